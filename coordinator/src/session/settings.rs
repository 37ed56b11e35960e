//! SET and SHOW VARIABLES.

use std::sync::Arc;

use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Result};

use super::listing::{is_like, send_table, text_row};
use super::system_tables::Caller;
use super::variables::{AUTO_ANALYZE, CHARACTER_SET, COLLATION, GLOBAL_ONLY, Variables};
use super::{Engine, Request, Session};
use crate::parser::ast::{self, Scope, Setting};
use crate::table::waits;

impl Session {
    /// Sets all of the variables, or none. As in MySQL, no value sees an earlier assignment.
    pub(super) fn set(&mut self, settings: &[Setting], request: &Request) -> Result<()> {
        let (mut session, mut global, mut user) = (self.variables.clone(), Vec::new(), Vec::new());
        let (mut upcoming, mut values) = (self.upcoming.clone(), request.context.charge());
        for setting in settings {
            match setting {
                Setting::NextTransaction { .. } if self.in_transaction() => {
                    return Err(Code::TransactionInProgress.error(
                        "Transaction characteristics can't be changed while a transaction is in progress",
                    ));
                }
                Setting::NextTransaction { name, value } => {
                    upcoming.set(name, value, &request.context)?
                }
                Setting::User { name, value } => {
                    let value = self.evaluate(value, request)?.for_variable();
                    values.require_more(value.string_bytes(), "the values that it sets")?;
                    user.push((name, value));
                }
                Setting::System { scope, name, value } => {
                    let value = match (value, scope) {
                        (ast::Expr::Default, Scope::Session) => {
                            self.engine.variables.read().get(name)?
                        }
                        (ast::Expr::Default, Scope::Global) => Variables::default().get(name)?,
                        _ => self.evaluate(value, request)?,
                    };
                    self.check_character_set(*scope, name, &value)?;
                    match scope {
                        Scope::Session if GLOBAL_ONLY.contains(&name.as_str()) => {
                            return Err(Code::GlobalVariable.error(format!(
                                "Variable '{name}' is a GLOBAL variable and should be set with SET GLOBAL"
                            )));
                        }
                        Scope::Session => {
                            session.set(name, &value, &request.context)?;
                            upcoming.unset(name);
                        }
                        Scope::Global => global.push((name.as_str(), value)),
                    }
                }
            }
        }
        let before = self.user_variables.lock().clone();
        let assign = || {
            for (name, value) in user {
                self.user_variables.lock().set(name, value)?;
            }
            if global.is_empty() {
                return Ok(());
            }
            self.engine.set_variables(&global, &self.caller(), &request.context)
        };
        assign().inspect_err(|_| self.user_variables.lock().return_to(&before))?;
        let was_autocommit = self.autocommit();
        (self.variables, self.upcoming) = (session, upcoming);
        if self.autocommit() && !was_autocommit { self.commit() } else { Ok(()) }
    }

    /// The value of `SELECT expr`.
    fn evaluate(&mut self, expr: &ast::Expr, request: &Request) -> Result<Value> {
        if let ast::Expr::Literal(value) = expr {
            return Ok(value.clone());
        }
        let item =
            ast::SelectItem::Expr { expr: expr.clone(), name: String::new(), aliased: false };
        let listing = self.list(ast::Query::plain(item, None, None), request)?;
        Ok(listing.rows.into_iter().flatten().next().unwrap_or(Value::Null))
    }

    pub(super) fn show_variables(
        &self,
        scope: Scope,
        like: Option<&str>,
        request: &mut Request,
    ) -> Result<()> {
        let (global, mut rows) = (self.engine.variables.read().clone(), Vec::new());
        for ((name, own), (_, shared)) in self.variables.shown().zip(global.shown()) {
            if is_like(name, like) {
                let is_shared = scope == Scope::Global || GLOBAL_ONLY.contains(&name);
                rows.push(text_row([name, if is_shared { &shared } else { &own }]));
            }
        }
        send_table(request.sink, &["Variable_name", "Value"], &rows)
    }
}

impl Engine {
    fn set_variables(
        self: &Arc<Self>,
        settings: &[(&str, Value)],
        caller: &Caller,
        context: &Context,
    ) -> Result<()> {
        let _changing = waits::lock(&self.changing)?;
        let mut variables = self.variables.read().clone();
        let (mut cells, mut names) = (Vec::new(), Vec::new());
        for (name, value) in settings {
            variables.set(name, value, context)?;
            names.push(*name);
            names.extend((*name == CHARACTER_SET).then_some(COLLATION));
        }
        for name in &names {
            cells.extend(text_row([*name, &variables.get(name)?.to_string()]));
        }
        let rows = vec!["(?, ?)"; names.len()].join(", ");
        self.system_write(
            caller,
            &format!("REPLACE INTO mysql.global_variables VALUES {rows}"),
            &cells,
        )?;
        *self.variables.write() = variables;
        if !self.variables.read().is_on(AUTO_ANALYZE) {
            self.refreshing.cancel();
        }
        Ok(())
    }

    /// Warns of each row that SET would refuse.
    pub(super) fn load_variables(self: &Arc<Self>, context: &Context) -> Result<()> {
        let (_changing, mut variables) = (waits::lock(&self.changing)?, Variables::default());
        // In this order, the character set does not undo the collation.
        let rows = self.system_read(
            &Caller::default(),
            "SELECT variable_name, variable_value FROM mysql.global_variables ORDER BY 1",
        )?;
        for [name, value] in rows {
            let value = value.to_string().parse().map_or(value, Value::UInt);
            if let Err(error) = variables.set(&name.to_string(), &value, context) {
                context.warn(error);
            }
        }
        *self.variables.write() = variables;
        Ok(())
    }
}
