//! SHOW, and the virtual tables of `information_schema`. Each is made as a [`Listing`] when it is read.

mod catalog;
mod cluster;
mod columns;
mod create_table;
mod fixed;
mod indexes;
mod keys;
mod overview;
mod schema;
mod session;
#[cfg(test)]
mod tests;

use unnestdb_common::Result;
use unnestdb_common::expr::is_like;
use unnestdb_common::types::Value;

use super::Request;
use crate::catalog::Listing;
use crate::parser::ast::{Expr, Query, SelectItem, Show, TableRef};
use crate::state::SessionState;
pub use cluster::{nodes, shards};
pub use overview::overview;
pub(super) use overview::virtual_table;
pub use session::{bindings, diagnostics, grants, variables};

const CHARACTER_SET: &str = "utf8mb4";

pub fn catalog(state: &SessionState, show: &Show) -> Result<Listing> {
    let (catalog, time_zone) = (state.globals.store.catalog(), state.variables.time_zone());
    catalog::list_catalog(&catalog, show, state.database(), &state.access(), time_zone)
}

/// Keeps the rows of a SHOW statement that pass its WHERE.
pub fn filter(
    Listing { names, rows }: Listing,
    condition: &Expr,
    request: &mut Request,
) -> Result<Listing> {
    let from = Some(TableRef::Rows { names, rows });
    super::query::collect(
        Query::plain(SelectItem::Wildcard(None), from, Some(condition.clone())),
        request,
    )
}

/// Whether a name passes the LIKE clause of a SHOW statement, if there is one.
fn is_shown(name: &str, like: Option<&str>) -> bool {
    like.is_none_or(|pattern| is_like(name, pattern))
}

fn listing<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [Value; N]>,
) -> Listing {
    Listing {
        names: header.map(String::from).into(),
        rows: rows.into_iter().map(Vec::from).collect(),
    }
}

fn text(text: impl Into<String>) -> Value {
    Value::Text(text.into())
}

fn number(number: Option<impl TryInto<u64>>) -> Value {
    number.and_then(|number| number.try_into().ok()).map_or(Value::Null, Value::UInt)
}
