//! SET, of user variables and of system variables.

use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Result};

use super::Request;
use super::system_tables::SystemTables;
use crate::catalog::text_row;
use crate::parser::ast::{self, Scope, Setting};
use crate::state::variables::{AUTO_ANALYZE, CHARACTER_SET, COLLATION, GLOBAL_ONLY, Variables};

/// Sets all of the variables, or none. As in MySQL, no value sees an earlier assignment.
pub fn execute(settings: &[Setting], request: &mut Request) -> Result<()> {
    let (mut session, mut global, mut user) =
        (request.state.variables.clone(), Vec::new(), Vec::new());
    let (mut upcoming, mut values) =
        (request.transaction.upcoming.clone(), request.context.charge());
    for setting in settings {
        match setting {
            Setting::NextTransaction { .. } if request.transaction.has_begun() => {
                return Err(Code::TransactionInProgress.error(
                    "Transaction characteristics can't be changed while a transaction is in progress",
                ));
            }
            Setting::NextTransaction { name, value } => {
                upcoming.set(name, value, &request.context)?
            }
            Setting::User { name, value } => {
                let value = evaluate(value, request)?.for_variable();
                values.require_more(value.string_bytes(), "the values that it sets")?;
                user.push((name, value));
            }
            Setting::System { scope, name, value } => {
                let value = match (value, scope) {
                    (ast::Expr::Default, Scope::Session) => {
                        request.state.globals.variables.read().get(name)?
                    }
                    (ast::Expr::Default, Scope::Global) => Variables::default().get(name)?,
                    _ => evaluate(value, request)?,
                };
                request.state.check_character_set(*scope, name, &value)?;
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
    let before = request.state.user_variables.lock().clone();
    let assign = || {
        for (name, value) in user {
            request.state.user_variables.lock().set(name, value)?;
        }
        if global.is_empty() {
            return Ok(());
        }
        set_globals(&global, &SystemTables::of(request.state), &request.context)
    };
    assign().inspect_err(|_| request.state.user_variables.lock().return_to(&before))?;
    let was_autocommit = request.state.autocommit();
    (request.state.variables, request.transaction.upcoming) = (session, upcoming);
    if request.state.autocommit() && !was_autocommit { request.commit() } else { Ok(()) }
}

/// The value of `SELECT expr`.
fn evaluate(expr: &ast::Expr, request: &mut Request) -> Result<Value> {
    if let ast::Expr::Literal(value) = expr {
        return Ok(value.clone());
    }
    let item = ast::SelectItem::Expr { expr: expr.clone(), name: String::new(), aliased: false };
    let listing = super::query::collect(ast::Query::plain(item, None, None), request)?;
    Ok(listing.rows.into_iter().flatten().next().unwrap_or(Value::Null))
}

fn set_globals(settings: &[(&str, Value)], tables: &SystemTables, context: &Context) -> Result<()> {
    let _changing = tables.lock()?;
    let mut variables = tables.globals.variables.read().clone();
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
    tables.write(&format!("REPLACE INTO mysql.global_variables VALUES {rows}"), &cells)?;
    *tables.globals.variables.write() = variables;
    if !tables.globals.variables.read().is_on(AUTO_ANALYZE) {
        tables.globals.auto_analyze.cancel();
    }
    Ok(())
}

/// Warns of each row that SET would refuse.
pub(super) fn load_globals(tables: &SystemTables, context: &Context) -> Result<()> {
    let (_changing, mut variables) = (tables.lock()?, Variables::default());
    // In this order, the character set does not undo the collation.
    let rows = tables
        .read("SELECT variable_name, variable_value FROM mysql.global_variables ORDER BY 1")?;
    for [name, value] in rows {
        let value = value.to_string().parse().map_or(value, Value::UInt);
        if let Err(error) = variables.set(&name.to_string(), &value, context) {
            context.warn(error);
        }
    }
    *tables.globals.variables.write() = variables;
    Ok(())
}
