//! System variables. One can be set only to a value that UnnestDB then follows.

use std::collections::BTreeMap;

use itertools::Itertools;
use unnestdb_common::types::{Collation, Value, time_zone};
use unnestdb_common::{Code, Context, Error, Result};

use super::prepared::MAX_PREPARED;
use super::{LOGIN_TIMEOUT, MAX_CONNECTIONS, SERVER_VERSION, sql_mode};
use crate::optimizer::rule_names;

pub(super) const AUTO_ANALYZE: &str = "tidb_enable_auto_analyze";
/// In milliseconds.
pub(super) const SLOW_THRESHOLD: &str = "tidb_slow_log_threshold";
/// In seconds.
pub(super) const GC_INTERVAL: &str = "unnest_gc_interval";
/// In seconds.
pub(super) const LOCK_WAIT_TIMEOUT: &str = "innodb_lock_wait_timeout";
/// In bytes.
pub(super) const MEMORY_QUOTA: &str = "tidb_mem_quota_query";
/// In bytes.
pub(super) const SPILL_QUOTA: &str = "unnest_spill_quota";
pub(super) const TRANSACTION_MODE: &str = "tidb_txn_mode";
pub(super) const ISOLATION: &str = "transaction_isolation";
pub(super) const READ_ONLY: &str = "transaction_read_only";
/// These have no value of a session's own.
pub(super) const GLOBAL_ONLY: [&str; 3] = [AUTO_ANALYZE, GC_INTERVAL, SLOW_THRESHOLD];
const COLLATION: &str = "collation_connection";
const DATABASE_COLLATION: &str = "collation_database";
const DISABLED_RULES: &str = "unnest_disabled_rules";
const FROM_BINDING: &str = "last_plan_from_binding";
const FROM_CACHE: &str = "last_plan_from_cache";
const SQL_MODE: &str = "sql_mode";
const TIME_ZONE: &str = "time_zone";
const YEAR_SECONDS: u64 = 365 * 86_400;
const UTF8: &[&str] = &["utf8mb4", "utf8", "utf8mb3"];

/// The values that a variable takes, starting with its default.
#[derive(Clone, Copy)]
enum Domain {
    Switch(bool),
    /// A switch whose other position is not implemented.
    Stuck(bool),
    Number {
        default: u64,
        least: u64,
        most: u64,
    },
    /// Names of the optimizer's rules, with commas between; none by default.
    Rules,
    Modes,
    Collations,
    TimeZones,
    /// The names that are implemented.
    OneOf(&'static [&'static str]),
    ReadOnlyText(&'static str),
    ReadOnlyNumber(u64),
}

const VARIABLES: &[(&str, Domain)] = &[
    ("auto_increment_increment", Domain::ReadOnlyNumber(1)),
    ("auto_increment_offset", Domain::ReadOnlyNumber(1)),
    ("autocommit", Domain::Switch(true)),
    ("character_set_client", Domain::OneOf(UTF8)),
    ("character_set_connection", Domain::OneOf(UTF8)),
    ("character_set_database", Domain::ReadOnlyText("utf8mb4")),
    // NULL and `binary` ask for no conversion, and there never is one.
    ("character_set_results", Domain::OneOf(&["utf8mb4", "utf8", "utf8mb3", "binary", "NULL"])),
    ("character_set_server", Domain::ReadOnlyText("utf8mb4")),
    ("character_set_system", Domain::ReadOnlyText("utf8mb4")),
    (COLLATION, Domain::Collations),
    (DATABASE_COLLATION, Domain::ReadOnlyText("utf8mb4_bin")),
    ("collation_server", Domain::ReadOnlyText("utf8mb4_bin")),
    ("connect_timeout", Domain::ReadOnlyNumber(LOGIN_TIMEOUT.as_secs())),
    ("cte_max_recursion_depth", Domain::Number { default: 1000, least: 0, most: u32::MAX as u64 }),
    ("default_storage_engine", Domain::OneOf(&["InnoDB"])),
    ("div_precision_increment", Domain::ReadOnlyNumber(4)),
    ("explicit_defaults_for_timestamp", Domain::Stuck(true)),
    ("foreign_key_checks", Domain::Switch(true)),
    ("group_concat_max_len", Domain::Number { default: 1024, least: 4, most: u64::MAX }),
    ("init_connect", Domain::ReadOnlyText("")),
    (LOCK_WAIT_TIMEOUT, Domain::Number { default: 50, least: 1, most: 1 << 30 }),
    ("interactive_timeout", Domain::ReadOnlyNumber(28_800)),
    (FROM_BINDING, Domain::ReadOnlyNumber(0)),
    (FROM_CACHE, Domain::ReadOnlyNumber(0)),
    ("license", Domain::ReadOnlyText(env!("CARGO_PKG_LICENSE"))),
    ("local_infile", Domain::Stuck(true)),
    ("lower_case_table_names", Domain::ReadOnlyNumber(0)),
    ("max_allowed_packet", Domain::ReadOnlyNumber(64 << 20)),
    ("max_connections", Domain::ReadOnlyNumber(MAX_CONNECTIONS as u64)),
    ("max_execution_time", Domain::Number { default: 0, least: 0, most: u32::MAX as u64 }),
    ("max_prepared_stmt_count", Domain::ReadOnlyNumber(MAX_PREPARED as u64)),
    ("net_buffer_length", Domain::ReadOnlyNumber(16_384)),
    ("net_write_timeout", Domain::Number { default: 600, least: 1, most: YEAR_SECONDS }),
    ("performance_schema", Domain::Stuck(false)),
    ("protocol_version", Domain::ReadOnlyNumber(10)),
    ("read_only", Domain::Stuck(false)),
    ("sql_auto_is_null", Domain::Stuck(false)),
    (SQL_MODE, Domain::Modes),
    ("sql_notes", Domain::Switch(true)),
    ("sql_quote_show_create", Domain::Stuck(true)),
    ("sql_safe_updates", Domain::Stuck(false)),
    ("sql_select_limit", Domain::OneOf(&["18446744073709551615"])),
    ("system_time_zone", Domain::ReadOnlyText("UTC")),
    (AUTO_ANALYZE, Domain::Switch(true)),
    (MEMORY_QUOTA, Domain::Number { default: 1 << 30, least: 0, most: u64::MAX }),
    ("tidb_opt_insubq_to_join_and_agg", Domain::Switch(true)),
    (SLOW_THRESHOLD, Domain::Number { default: 300, least: 0, most: u64::MAX }),
    (TRANSACTION_MODE, Domain::OneOf(&["pessimistic", "optimistic"])),
    (TIME_ZONE, Domain::TimeZones),
    (ISOLATION, Domain::OneOf(&["REPEATABLE-READ", "READ-COMMITTED"])),
    (READ_ONLY, Domain::Switch(false)),
    ("unique_checks", Domain::Switch(true)),
    (DISABLED_RULES, Domain::Rules),
    (GC_INTERVAL, Domain::Number { default: 60, least: 1, most: u32::MAX as u64 }),
    ("unnest_large_rows", Domain::Number { default: 10_000, least: 0, most: u64::MAX }),
    (SPILL_QUOTA, Domain::Number { default: 16 << 30, least: 0, most: u64::MAX }),
    ("unnest_threads", Domain::Number { default: 0, least: 0, most: 1024 }),
    ("version", Domain::ReadOnlyText(SERVER_VERSION)),
    ("version_comment", Domain::ReadOnlyText("UnnestDB")),
    ("wait_timeout", Domain::Number { default: 28_800, least: 1, most: YEAR_SECONDS }),
];

impl Domain {
    fn of(name: &str) -> Result<(&'static str, Self)> {
        let found = VARIABLES.iter().find(|(known, _)| *known == name).copied();
        found.ok_or_else(|| {
            Code::UnknownSystemVariable.error(format!("Unknown system variable '{name}'"))
        })
    }

    fn default_value(self) -> Value {
        match self {
            Self::Modes => Value::Text(sql_mode::DEFAULT.to_owned()),
            Self::Switch(on) | Self::Stuck(on) => Value::Int(on.into()),
            Self::OneOf(names) => Value::Text(names[0].to_owned()),
            Self::ReadOnlyText(text) => Value::Text(text.to_owned()),
            Self::Collations => Value::Text(Collation::default().name().to_owned()),
            Self::TimeZones => Value::Text("+00:00".to_owned()),
            Self::Rules => Value::Text(String::new()),
            Self::Number { default: number, .. } | Self::ReadOnlyNumber(number) => {
                Value::UInt(number)
            }
        }
    }
}

/// The variables that have been set; the rest have their defaults.
#[derive(Clone, Default)]
pub struct Variables(BTreeMap<&'static str, Value>);

impl Variables {
    pub fn get(&self, name: &str) -> Result<Value> {
        let (name, domain) = Domain::of(name)?;
        Ok(self.0.get(name).cloned().unwrap_or_else(|| domain.default_value()))
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.get(name) == Ok(Value::Int(1))
    }

    pub fn is(&self, name: &str, value: &str) -> bool {
        matches!(self.0.get(name), Some(Value::Text(set)) if set == value)
    }

    /// 0 unless the variable is a number.
    pub fn number(&self, name: &str) -> u64 {
        if let Ok(Value::UInt(number)) = self.get(name) { number } else { 0 }
    }

    pub fn disabled_rules(&self) -> impl Iterator<Item = String> {
        let list = match self.0.get(DISABLED_RULES) {
            Some(Value::Text(list)) => list.as_str(),
            _ => "",
        };
        listed_names(list)
    }

    pub fn has_mode(&self, mode: &str) -> bool {
        let modes = match self.0.get(SQL_MODE) {
            Some(Value::Text(modes)) => modes,
            _ => sql_mode::DEFAULT,
        };
        modes.split(',').contains(&mode)
    }

    /// The connection's.
    pub fn collation(&self) -> Collation {
        match self.0.get(COLLATION) {
            Some(Value::Text(name)) => Collation::named(name).unwrap_or_default(),
            _ => Collation::default(),
        }
    }

    /// In microseconds ahead of UTC.
    pub fn time_zone(&self) -> i64 {
        let name = self.0.get(TIME_ZONE).and_then(Value::as_bytes);
        name.and_then(|name| time_zone(name).ok()).unwrap_or(0)
    }

    pub fn set_database_collation(&mut self, collation: Collation) {
        self.0.insert(DATABASE_COLLATION, Value::Text(collation.name().to_owned()));
    }

    pub fn set_last_plan(&mut self, from_binding: bool, from_cache: bool) {
        self.0.insert(FROM_BINDING, Value::UInt(from_binding.into()));
        self.0.insert(FROM_CACHE, Value::UInt(from_cache.into()));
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
                time_zone(text.as_bytes()).map(|_| Value::Text(text.to_uppercase()))?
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
            Domain::ReadOnlyText(_) | Domain::ReadOnlyNumber(_) => {
                return Err(Code::ReadOnlyVariable
                    .error(format!("Variable '{name}' is a read only variable")));
            }
        };
        if name == "character_set_connection" {
            self.0.remove(COLLATION);
        }
        self.0.insert(name, value);
        Ok(())
    }

    /// Each name and value, as SHOW VARIABLES prints them.
    pub fn shown(&self) -> impl Iterator<Item = (&'static str, String)> {
        VARIABLES.iter().map(|(name, domain)| match domain {
            Domain::Switch(_) | Domain::Stuck(_) => {
                (*name, (if self.is_on(name) { "ON" } else { "OFF" }).to_owned())
            }
            _ => (*name, self.0.get(name).unwrap_or(&domain.default_value()).to_string()),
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

pub(super) fn wrong_value(name: &str, text: &str) -> Error {
    Code::WrongValueForVariable
        .error(format!("Variable '{name}' can't be set to the value of '{text:.200}'"))
}
