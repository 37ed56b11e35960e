//! Fills a new index from the rows that its table already has.
//!
//! Commits to the table are held back meanwhile, so one snapshot has all the rows. A small table's
//! entries commit with the definition. A larger one's stream to the nodes as a bulk load, which
//! commits first: a failure or a crash in between leaves entries under an id that no index will have.

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::codec::Key;
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Context, Result};

use crate::catalog::{Index, Table};
use crate::kv::Transaction;
use crate::table::{self, Edit, Row, SchemaChange, Store, read_all};

/// Up to this many rows cost less in a transaction than a load's files would.
const FEW_ROWS: usize = 4096;

/// Fills the indexes that `change` adds, and gives the transaction that it must commit in.
pub(super) fn fill_new_indexes(
    store: &Store,
    change: &SchemaChange,
    context: &Context,
) -> Result<Transaction> {
    let mut backfill = Backfill { store, change, context, small_entries: Vec::new() };
    for edit in &change.edits {
        let Edit::AlterTable { old, new: table } = edit else { continue };
        for index in
            table.indexes.iter().filter(|index| old.indexes.iter().all(|old| old.id != index.id))
        {
            backfill.fill(table, index)?;
        }
    }
    let mut transaction = store.begin_raw()?;
    transaction.write(backfill.small_entries)?;
    Ok(transaction)
}

struct Backfill<'a> {
    store: &'a Store,
    change: &'a SchemaChange,
    context: &'a Context,
    small_entries: Vec<(Key, Option<Bytes>)>,
}

impl Backfill<'_> {
    fn fill(&mut self, table: &Table, index: &Index) -> Result<()> {
        let parts = index.parts.iter().chain(&table.primary().parts);
        let positions: Vec<_> = parts.map(|part| part.field).unique().collect();
        let snapshot = self.store.begin_raw()?;
        let read = read_all(table, positions.iter().copied());
        let mut reader = snapshot.read(read, Default::default(), self.context);

        let mut first = Vec::new();
        while first.iter().map(Batch::rows).sum::<usize>() <= FEW_ROWS {
            let Some(batch) = reader.next()? else {
                let rows = first.iter().flat_map(|batch| sparse_rows(table, &positions, batch));
                let entries =
                    table::new_entries(&snapshot, table, index, &rows.collect_vec(), self.context)?;
                self.small_entries.extend(entries.into_writes());
                return Ok(());
            };
            first.push(batch);
        }

        self.store.commit_change(self.store.begin_raw()?, &self.change.ids_only())?;
        let mut load = snapshot.begin_load(vec![table::layout(table, index)])?;
        first.into_iter().try_for_each(|batch| load.add(&batch, self.context))?;
        while let Some(batch) = reader.next()? {
            load.add(&batch, self.context)?;
        }
        Ok(table::commit_entries(load, table)?)
    }
}

/// Rows of the table with the batch's values at `positions`, and NULL elsewhere.
fn sparse_rows(table: &Table, positions: &[usize], batch: &Batch) -> Vec<Row> {
    let rows = (0..batch.rows()).map(|row| {
        let mut values = vec![Value::Null; table.fields.len()];
        positions.iter().zip(batch.row(row)).for_each(|(&at, value)| values[at] = value);
        values
    });
    rows.collect()
}
