//! The SHOW statements about a session's own settings, account and warnings.

use std::sync::Arc;

use unnestdb_common::Result;
use unnestdb_common::types::Value;

use super::is_shown;
use crate::accounts::Level;
use crate::catalog::{Listing, text_row};
use crate::parser::ast::{Scope, User};
use crate::state::SessionState;
use crate::state::variables::GLOBAL_ONLY;
use crate::statement::Request;
use crate::statement::account::no_such_grant;

pub fn variables(state: &SessionState, scope: Scope, like: Option<&str>) -> Listing {
    let (global, mut rows) = (state.globals.variables.read().clone(), Vec::new());
    let like = like.map(str::to_lowercase);
    for ((name, own), (_, shared)) in state.variables.shown().zip(global.shown()) {
        if is_shown(name, like.as_deref()) {
            let is_shared = scope == Scope::Global || GLOBAL_ONLY.contains(&name);
            rows.push(text_row([name, if is_shared { &shared } else { &own }]));
        }
    }
    Listing::new("Variable_name Value", rows)
}

/// The columns are TiDB's.
pub fn bindings(state: &SessionState, scope: Scope, like: Option<&str>) -> Listing {
    let (global, mut rows) = (state.globals.bindings.read(), Vec::new());
    let like = like.map(str::to_lowercase);
    for (pattern, binding) in if scope == Scope::Global { &*global } else { &state.bindings } {
        if is_shown(&pattern.normalized, like.as_deref()) {
            let mut row =
                text_row([&pattern.normalized, &binding.sql, &pattern.database, "enabled"]);
            row.extend([binding.created.clone(), binding.created.clone()]);
            row.extend(text_row(["utf8mb4", "utf8mb4_bin", "manual", &pattern.digest(), ""]));
            rows.push(row);
        }
    }
    let names = "Original_sql Bind_sql Default_db Status Create_time Update_time Charset Collation \
                 Source Sql_digest Plan_digest";
    Listing::new(names, rows)
}

pub fn grants(state: &SessionState, user: &User) -> Result<Listing> {
    let (catalog, access) = (state.globals.store.catalog(), state.access());
    let name = user.as_ref().unwrap_or(access.name());
    let account = if name == access.name() {
        access.account()
    } else {
        catalog.accounts().get(name).map(Arc::as_ref)
    };
    let account = account.ok_or_else(|| no_such_grant(name, &Level::Global))?;
    let rows = account.grants.statements(name).into_iter().map(|grant| text_row([grant]));
    Ok(Listing { names: vec![format!("Grants for {}", name.plain())], rows: rows.collect() })
}

/// SHOW WARNINGS and SHOW ERRORS.
pub fn diagnostics(levels: &[&str], request: &mut Request) -> Result<()> {
    request.state.this_statement.keeps_diagnostics = true;
    let rows = request.state.diagnostics(levels).map(|(level, error)| {
        let number = Value::Int(error.code.number().into());
        [Value::Text((*level).to_owned()), number, Value::Text(error.message.clone())]
    });
    let listing = Listing::new("Level Code Message", rows);
    request.send(&listing)
}
