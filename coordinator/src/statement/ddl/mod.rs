//! CREATE, ALTER and DROP.
//!
//! [`plan`] checks a statement against the catalog and describes the change, without I/O. The
//! store then holds back the commits to the tables concerned, a new index is filled or the
//! table is copied, and one commit makes the whole change visible. The rows of what is dropped stay, under ids that are never
//! used again, until no snapshot can read them.

mod alter;
mod backfill;
mod constraint;
mod copy;
mod draft;
mod field;
mod index;
mod name;
mod query_columns;
mod references;
mod statement;
mod table;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use unnestdb_common::{Code, Context, Error, Result};

use crate::catalog::Table;
use crate::parser::ast::Ddl;
use crate::table::{Edit, LiveCatalog, ModifyCount, SchemaChange, Store};
pub(crate) use query_columns::{QueryColumn, as_table, table_columns, view_columns};
pub(crate) use statement::plan;

impl Store {
    /// Gives the table that it created, if any. Notes, such as for `IF EXISTS`, go to the context's
    /// warnings. Queries are the caller's part: `ddl` must already list the columns that they give.
    pub fn run_ddl(
        &self,
        ddl: &Ddl,
        current_database: Option<&str>,
        context: &Context,
    ) -> Result<Option<Arc<Table>>> {
        let (mut created, mut copied) = (None, 0);
        self.change_schema(
            context,
            |catalog| {
                plan(catalog, ddl, current_database, context)
                    .inspect(|change| created = change.created_tables().next().cloned())
            },
            |catalog, change| {
                copied = copy::copy_rows(self, catalog, change, context)?;
                backfill::fill_new_indexes(self, change, context)
            },
        )?;
        if let Some(table) = &created {
            let modified = ModifyCount { growth: copied.cast_signed(), written: copied };
            // It fails only if the table has been dropped already.
            self.catalog().count_writes_to(table, modified).ok();
        }
        Ok(created)
    }

    /// Drops this very table, and not one that has taken its name since. If the statement
    /// may not wait for that, it happens in the background.
    pub(crate) fn discard(self: &Arc<Self>, table: Arc<Table>) -> Result<()> {
        match self.drop_table(&table) {
            Err(error) if matches!(error.code, Code::Interrupted | Code::LockWaitTimeout) => {}
            outcome => return outcome,
        }
        let store = self.clone();
        let finish = move || {
            if let Err(error) = store.drop_table(&table) {
                tracing::warn!("{}.{} was left behind: {error}", table.database, table.name);
            }
        };
        std::thread::Builder::new()
            .name("discard".into())
            .spawn(finish)
            .map(drop)
            .map_err(Error::internal)
    }

    fn drop_table(&self, table: &Table) -> Result<()> {
        let plan = |catalog: &LiveCatalog| {
            let current = catalog.find(&table.database, &table.name);
            let current = current.filter(|current| current.id == table.id);
            let mut change = SchemaChange::new(catalog);
            change.edits.extend(current.cloned().map(Edit::DropTable));
            Ok(change)
        };
        self.change_schema(&Context::default(), plan, |_, _| self.begin_raw())
    }
}
