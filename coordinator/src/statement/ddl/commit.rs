//! Commits a change of the schema, with the rows and entries that it needs.

use std::sync::Arc;

use unnestdb_common::{Code, Context, Error, Result};

use super::{backfill, copy, plan};
use crate::catalog::Table;
use crate::parser::ast::Ddl;
use crate::table::{Edit, ModifyCount, Store};

/// Gives the table that it created, if any. Notes, such as for `IF EXISTS`, go to the context's
/// warnings. Queries are the caller's part: `ddl` must already list the columns that they give.
pub(super) fn commit_ddl(
    store: &Store,
    ddl: &Ddl,
    current_database: Option<&str>,
    context: &Context,
) -> Result<Option<Arc<Table>>> {
    let (mut created, mut copied) = (None, 0);
    store.change_schema(
        context,
        |catalog| {
            plan(catalog, ddl, current_database, context)
                .inspect(|change| created = change.created_tables().next().cloned())
        },
        |catalog, change| {
            copied = copy::copy_rows(store, catalog, change, context)?;
            backfill::fill_new_indexes(store, change, context)
        },
    )?;
    if let Some(table) = &created {
        let modified = ModifyCount { growth: copied.cast_signed(), written: copied };
        // It fails only if the table has been dropped already.
        store.catalog().count_writes_to(table, modified).ok();
    }
    Ok(created)
}

/// Drops this very table, and not one that has taken its name since. If the statement
/// may not wait for that, it happens in the background.
pub(super) fn discard(store: &Arc<Store>, table: Arc<Table>) -> Result<()> {
    match drop_table(store, &table) {
        Err(error) if matches!(error.code, Code::Interrupted | Code::LockWaitTimeout) => {}
        outcome => return outcome,
    }
    let store = store.clone();
    let finish = move || {
        if let Err(error) = drop_table(&store, &table) {
            tracing::warn!("{}.{} was left behind: {error}", table.database, table.name);
        }
    };
    std::thread::Builder::new()
        .name("discard".into())
        .spawn(finish)
        .map(drop)
        .map_err(Error::internal)
}

fn drop_table(store: &Store, table: &Table) -> Result<()> {
    store.edit_catalog(&Context::default(), |catalog| {
        let current = catalog.find(&table.database, &table.name);
        Ok(current.filter(|current| current.id == table.id).cloned().map(Edit::DropTable))
    })
}
