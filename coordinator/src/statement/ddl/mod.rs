//! CREATE, ALTER and DROP.
//!
//! [`plan`] checks a statement against the catalog and describes the change, without I/O. The
//! store then holds back the commits to the tables concerned, a new index is filled or the table is
//! copied, and one commit makes the whole change visible. The rows of what is dropped stay, under
//! ids that are never used again, until no snapshot can read them.

mod alter;
mod backfill;
mod commit;
mod constraint;
mod copy;
mod draft;
mod field;
mod from_query;
mod index;
mod name;
mod plan;
mod query_columns;
mod references;
mod table;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

use unnestdb_common::Result;

use super::{Outcome, Request};
use crate::parser::ast::{CreateTable, Ddl};
pub(super) use from_query::as_table;
pub(crate) use plan::plan;

/// As in MySQL, DDL first commits the open transaction.
pub fn execute(ddl: &Ddl, request: &mut Request) -> Result<Outcome> {
    request.commit()?;
    match ddl {
        Ddl::CreateTable(create @ CreateTable { rows: Some(rows), .. }) => {
            return from_query::create_filled_table(create, rows, request);
        }
        Ddl::CreateView(create) => from_query::create_view(create, request)?,
        _ => {
            let Request { state, context, .. } = request;
            commit::commit_ddl(&state.globals.store, ddl, state.database(), context)?;
        }
    }
    request.state.database.take_if(|current| ddl.drops_database(current));
    request.state.note_database_collation();
    Ok(Outcome::default())
}
