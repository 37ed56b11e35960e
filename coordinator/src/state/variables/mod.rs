//! The values of the system variables in `table`.

mod resolved;
pub mod sql_mode;
mod table;

use std::collections::BTreeMap;
use std::sync::OnceLock;

use itertools::Itertools;
use unnestdb_common::types::{Collation, TimeZone, Value};
use unnestdb_common::{Code, Context, Error, Result};

use crate::planner::optimizer::rule_names;
pub use resolved::Resolved;
pub use table::*;

/// The variables that have been set; the rest have their defaults.
#[derive(Clone, Default)]
pub struct Variables {
    values: BTreeMap<&'static str, Value>,
    resolved: OnceLock<Resolved>,
}

impl Variables {
    pub fn resolved(&self) -> &Resolved {
        self.resolved.get_or_init(|| Resolved::of(self))
    }

    pub fn get(&self, name: &str) -> Result<Value> {
        let (name, domain) = Domain::of(name)?;
        Ok(self.values.get(name).cloned().unwrap_or_else(|| domain.default_value()))
    }

    pub fn is_set(&self, name: &str) -> bool {
        self.values.contains_key(name)
    }

    pub fn unset(&mut self, name: &str) {
        self.values.remove(name);
        self.resolved.take();
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.get(name) == Ok(Value::Int(1))
    }

    pub fn is(&self, name: &str, value: &str) -> bool {
        matches!(self.values.get(name), Some(Value::Text(set)) if set == value)
    }

    /// 0 unless the variable is a number.
    pub fn number(&self, name: &str) -> u64 {
        if let Ok(Value::UInt(number)) = self.get(name) { number } else { 0 }
    }

    pub fn disabled_rules(&self) -> impl Iterator<Item = String> {
        let list = match self.values.get(DISABLED_RULES) {
            Some(Value::Text(list)) => list.as_str(),
            _ => "",
        };
        listed_names(list)
    }

    pub fn has_mode(&self, mode: &str) -> bool {
        let modes = match self.values.get(SQL_MODE) {
            Some(Value::Text(modes)) => modes,
            _ => sql_mode::DEFAULT,
        };
        modes.split(',').contains(&mode)
    }

    /// The connection's collation.
    pub fn collation(&self) -> Collation {
        match self.values.get(COLLATION) {
            Some(Value::Text(name)) => Collation::named(name).unwrap_or_default(),
            _ => Collation::default(),
        }
    }

    pub fn time_zone(&self) -> TimeZone {
        let name = self.values.get(TIME_ZONE).and_then(Value::as_bytes);
        name.and_then(|name| TimeZone::parse(name).ok()).unwrap_or_default()
    }

    pub fn set_database_collation(&mut self, collation: Collation) {
        self.values.insert(DATABASE_COLLATION, Value::Text(collation.name().to_owned()));
    }

    pub fn set_last_plan(&mut self, from_binding: bool, from_cache: bool) {
        self.values.insert(FROM_BINDING, Value::UInt(from_binding.into()));
        self.values.insert(FROM_CACHE, Value::UInt(from_cache.into()));
    }

    pub fn set(&mut self, name: &str, value: &Value, context: &Context) -> Result<()> {
        let (name, domain) = Domain::of(name)?;
        let text = value.to_string();
        let value = match domain {
            Domain::Stuck(on) if switch(name, &text)? != on => {
                return Err(unsupported(name, &text));
            }
            Domain::Switch(_) | Domain::Stuck(_) => Value::Int(switch(name, &text)?.into()),
            Domain::Modes => Value::Text(sql_mode::resolve(&text, context)?),
            Domain::Collations if Collation::named(&text).is_none() => {
                return Err(unsupported(name, &text));
            }
            Domain::Collations => Value::Text(text.to_lowercase()),
            Domain::TimeZones => {
                let usual = TimeZone::parse(text.as_bytes())?.name();
                Value::Text(usual.map_or_else(|| text.to_uppercase(), str::to_owned))
            }
            Domain::Number { least, most, .. } => {
                let number = match *value {
                    Value::Bool(number) => i128::from(number),
                    Value::Int(number) => number.into(),
                    Value::UInt(number) => number.into(),
                    _ => {
                        let message = format!("Incorrect argument type to variable '{name}'");
                        return Err(Code::WrongTypeForVariable.error(message));
                    }
                };
                let nearest = u64::try_from(number).unwrap_or(0).clamp(least, most);
                if number != i128::from(nearest) {
                    let message = format!("Truncated incorrect {name} value: '{text}'");
                    context.warn(Code::TruncatedValue.error(message));
                }
                Value::UInt(nearest)
            }
            Domain::Rules => {
                let is_unknown = |rule: &String| rule_names().all(|known| known != rule);
                match listed_names(&text).find(is_unknown) {
                    Some(unknown) => return Err(wrong_value(name, &unknown)),
                    None => Value::Text(listed_names(&text).unique().join(",")),
                }
            }
            Domain::OneOf(names) => {
                match names.iter().find(|known| known.eq_ignore_ascii_case(&text)) {
                    Some(&"NULL") => Value::Null,
                    Some(known) => Value::Text((*known).to_owned()),
                    None => return Err(unsupported(name, &text)),
                }
            }
            Domain::Unheeded => {
                if !text.is_empty() {
                    context.warn(
                        Code::NotSupported.error(format!("'{name}' has no effect in UnnestDB")),
                    );
                }
                domain.default_value()
            }
            Domain::ReadOnlyText(_) | Domain::ReadOnlyNumber(_) => {
                return Err(Code::ReadOnlyVariable
                    .error(format!("Variable '{name}' is a read only variable")));
            }
        };
        if name == CHARACTER_SET {
            self.values.remove(COLLATION);
        }
        self.values.insert(name, value);
        self.resolved.take();
        Ok(())
    }

    /// Each name and value, as SHOW VARIABLES prints them.
    pub fn shown(&self) -> impl Iterator<Item = (&'static str, String)> {
        VARIABLES.iter().map(|(name, domain)| match domain {
            Domain::Switch(_) | Domain::Stuck(_) => {
                (*name, (if self.is_on(name) { "ON" } else { "OFF" }).to_owned())
            }
            _ => (*name, self.values.get(name).unwrap_or(&domain.default_value()).to_string()),
        })
    }
}

fn listed_names(list: &str) -> impl Iterator<Item = String> {
    list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_lowercase)
}

fn switch(name: &str, text: &str) -> Result<bool> {
    match text.to_uppercase().as_str() {
        "1" | "ON" | "TRUE" => Ok(true),
        "0" | "OFF" | "FALSE" => Ok(false),
        _ => Err(wrong_value(name, text)),
    }
}

fn unsupported(name: &str, text: &str) -> Error {
    Error::unsupported(format!("{name} = {text}"))
}

fn wrong_value(name: &str, text: &str) -> Error {
    Code::WrongValueForVariable
        .error(format!("Variable '{name}' can't be set to the value of '{text:.200}'"))
}
