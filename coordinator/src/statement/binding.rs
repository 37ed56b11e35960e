//! CREATE and DROP BINDING, and the use of a binding by a statement that matches it.

use unnestdb_common::interrupt::interruptible;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Error, Result};

use super::system_tables::SystemTables;
use super::{Outcome, Request};
use crate::catalog::text_row;
use crate::parser::ast::{DataStatement, Scope, Statement};
use crate::parser::parse;
use crate::state::{Binding, Pattern, SessionState};

/// Has `execute` take a statement, whose text is `sql`, with the hints of its binding if it has one.
pub(super) fn with_bound_hints(
    statement: &DataStatement,
    sql: &str,
    request: &mut Request,
    execute: impl Fn(&DataStatement, &mut Request) -> Result<Outcome>,
) -> Result<Outcome> {
    if let Some(hinted) = hinted(request.state, statement, sql)? {
        request.plans = None;
        match execute(&hinted, request) {
            // Dropping an index must not break a statement that never named it.
            Err(Error { code: code @ Code::KeyDoesNotExist, message }) => {
                request.context.warn(code.error(format!("The binding is ignored: {message}")));
            }
            outcome => {
                request.state.this_statement.from_binding = true;
                return outcome;
            }
        }
    }
    execute(statement, request)
}

fn hinted(
    state: &SessionState,
    statement: &DataStatement,
    sql: &str,
) -> Result<Option<DataStatement>> {
    if state.bindings.is_empty() && state.globals.bindings.read().is_empty() {
        return Ok(None);
    }
    let pattern = interruptible(&state.canceller(), || Pattern::of(sql, state.database()))?;
    let global = state.globals.bindings.read();
    let binding = state.bindings.get(&pattern).or_else(|| global.get(&pattern));
    Ok(binding.map(|binding| statement.clone().with_hints(&binding.hints)))
}

/// Replaces any binding of that scope for the same statements.
pub fn create(
    state: &mut SessionState,
    scope: Scope,
    original: &str,
    hinted: &str,
    context: &Context,
) -> Result<()> {
    state.parse(original)?;
    let (statement, parameters) = data_statement(hinted, context)?;
    let pattern = Pattern::of(original, state.database())?;
    let other = Pattern::of(hinted, state.database())?;
    if pattern != other {
        return Err(Code::Unknown.error(format!(
            "The statements of a binding don't match apart from hints: '{:.200}' and '{:.200}'",
            pattern.normalized, other.normalized
        )));
    }
    super::query::check(state, &statement, parameters)?;
    let created = Value::DateTime { micros: context.settings.now, fsp: 6 };
    let binding = Binding { sql: hinted.to_owned(), hints: statement.into_hints(), created };
    match scope {
        Scope::Session => _ = state.bindings.insert(pattern, binding),
        Scope::Global => store_global(&SystemTables::of(state), pattern, binding)?,
    }
    Ok(())
}

/// As in TiDB, it is no error if there is none.
pub fn remove(state: &mut SessionState, scope: Scope, original: &str) -> Result<()> {
    state.parse(original)?;
    let pattern = Pattern::of(original, state.database())?;
    match scope {
        Scope::Session => _ = state.bindings.remove(&pattern),
        Scope::Global => remove_global(&SystemTables::of(state), &pattern)?,
    }
    Ok(())
}

fn store_global(tables: &SystemTables, pattern: Pattern, binding: Binding) -> Result<()> {
    let _changing = tables.lock()?;
    let mut row =
        text_row([&pattern.normalized, &binding.sql, &pattern.database, &pattern.digest()]);
    row.push(binding.created.clone());
    let columns = "original_sql, bind_sql, default_db, sql_digest, create_time";
    tables
        .write(&format!("REPLACE INTO mysql.bind_info ({columns}) VALUES (?, ?, ?, ?, ?)"), &row)?;
    tables.globals.bindings.write().insert(pattern, binding);
    Ok(())
}

fn remove_global(tables: &SystemTables, pattern: &Pattern) -> Result<()> {
    let _changing = tables.lock()?;
    tables.write(
        "DELETE FROM mysql.bind_info WHERE sql_digest = ? AND default_db = ?",
        &text_row([&pattern.digest(), &pattern.database]),
    )?;
    tables.globals.bindings.write().remove(pattern);
    Ok(())
}

/// Warns of each row that is no binding.
pub(super) fn load_globals(tables: &SystemTables, context: &Context) -> Result<()> {
    let load = |[sql, database, created]: [Value; 3]| {
        let sql = sql.to_string();
        let pattern = Pattern::of(&sql, Some(&database.to_string()))?;
        let hints = data_statement(&sql, &Context::default())?.0.into_hints();
        Ok((pattern, Binding { sql, hints, created }))
    };
    let _changing = tables.lock()?;
    let rows = tables.read(
        "SELECT bind_sql, default_db, CAST(create_time AS DATETIME(6)) FROM mysql.bind_info",
    )?;
    let loaded =
        rows.into_iter().filter_map(|row| load(row).map_err(|error| context.warn(error)).ok());
    *tables.globals.bindings.write() = loaded.collect();
    Ok(())
}

/// The statement, and the number of its parameters.
fn data_statement(sql: &str, context: &Context) -> Result<(DataStatement, usize)> {
    let parsed = interruptible(context.canceller(), || parse(sql))?;
    parsed.warnings.into_iter().for_each(|warning| context.warn(warning));
    match parsed.statement {
        Statement::Data(statement) => Ok((statement, parsed.parameters)),
        _ => Err(Error::unsupported("a binding for a statement that has no plan")),
    }
}
