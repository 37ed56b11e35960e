//! Tables, stored as keys. The [`Store`] keeps the catalog, and begins each [`SqlTransaction`].
//!
//! A [`Writer`] turns changed rows into changed keys, and enforces NOT NULL and unique keys.
//! A row has one entry in each index of its table. To change a row is to remove the entries that
//! it no longer has and to add its new ones. The keys that must be unique are fetched for many
//! rows at once, and the rows are then checked and applied one by one, as MySQL does. Two
//! transactions that add the same unique value write the same key, so only one of them commits.

mod buffer;
mod bulk;
mod check;
mod editor;
mod entry;
mod generate;
mod nulls;
mod row;
mod scan;
pub(crate) mod statistics;
mod store;
#[cfg(test)]
mod tests;
mod transaction;
mod writer;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use unnestdb_common::Error;
use unnestdb_common::codec::Key;
use unnestdb_common::ids::TableId;
use unnestdb_common::types::Value;

use crate::catalog::Table;
use crate::kv::Runs;
pub(crate) use buffer::new_entries;
pub(crate) use bulk::{BulkWriter, begin_load, commit_entries, layout, layouts};
pub(crate) use check::check_table;
pub(crate) use entry::{has_key, primary_key};
pub(crate) use generate::fill_array;
pub(crate) use nulls::{cannot_be_null, zero};
pub(crate) use row::{Input, default_value, has_volatile_default, new_row};
pub(crate) use scan::read_all;
pub(crate) use statistics::ModifyCount;
pub use statistics::{Analysis, FieldStatistics, Histogram, TableStatistics};
pub(crate) use store::{Collector, Copied, Counters, Edit, SchemaChange, waits};
pub use store::{LiveCatalog, Store};
pub use transaction::SqlTransaction;
pub(crate) use transaction::no_such_savepoint;
pub use writer::Writer;

/// A value for each of [`Table::fields`], NULL or of the field's type.
pub type Row = Vec<Value>;

/// Computes what an existing row becomes, from the position of the row that could not be inserted
/// among those given, the existing row, and that row with its generated values.
pub type Assign<'a> = dyn FnMut(usize, &Row, &Row) -> unnestdb_common::Result<Row> + 'a;

/// What an INSERT does with a row that has the unique key of an existing one.
pub enum OnDuplicate<'a> {
    /// Error 1062; under IGNORE, the row is skipped with a warning.
    Fail,
    /// Every row that it conflicts with is deleted first.
    Replace,
    /// The first row that it conflicts with is updated, as by [`Writer::update`].
    Update { assign: &'a mut Assign<'a>, touched: &'a [usize] },
}

/// Why rows were not written.
pub(crate) struct Failure {
    pub error: Error,
    /// For a duplicate, the key that another row has.
    pub taken: Option<Bytes>,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, taken: None }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.error
    }
}

/// One statement's writes. The statement's own reads do not see them, and if it fails they are dropped.
pub struct Changes {
    /// Rows inserted, deleted or really changed. One that an INSERT changes counts twice.
    pub affected_rows: u64,
    /// The rows that ON DUPLICATE KEY UPDATE met and left as they were.
    pub unchanged_rows: u64,
    /// The first AUTO_INCREMENT value that was generated for a row that was then inserted.
    pub generated_id: Option<u64>,
    /// What the client is told: `generated_id`, or else the AUTO_INCREMENT value of the last row
    /// that an INSERT wrote, or else 0.
    pub insert_id: u64,
    /// The writes of a large statement, which then has none in `writes`.
    pub(crate) runs: Runs,
    pub(crate) writes: Vec<(Key, Option<Bytes>)>,
    pub(crate) tables: WrittenTables,
}

impl Changes {
    /// The keys of `writes`, and not those of `runs`.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &Key> {
        self.writes.iter().map(|(key, _)| key)
    }
}

/// The tables that were written, and by how much.
#[derive(Clone, Default)]
pub(crate) struct WrittenTables(BTreeMap<TableId, (Arc<Table>, ModifyCount)>);

impl WrittenTables {
    pub fn add(&mut self, table: &Arc<Table>, modified: ModifyCount) {
        self.0.entry(table.id).or_insert_with(|| (table.clone(), <_>::default())).1 += modified;
    }

    /// In the order of the tables' ids.
    pub fn iter(&self) -> impl Iterator<Item = (&Arc<Table>, ModifyCount)> {
        self.0.values().map(|(table, modified)| (table, *modified))
    }
}
