//! Collects the rows that one statement inserts, updates and deletes.

use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::budget::Buffers;
use unnestdb_common::codec::Key;
use unnestdb_common::{Code, Context, Error, Result};

use super::buffer::{Buffer, RowChange};
use super::editor::{Editor, Proposed, Tally};
use super::{
    Changes, Failure, ModifyCount, OnDuplicate, Row, SqlTransaction, WrittenTables, generate,
};
use crate::catalog::Table;
use crate::kv::{Entry, Runs, UNPACKED_BYTES};

/// The number of rows whose unique keys are fetched together.
const ROWS_PER_FETCH: usize = 8192;

/// After an error, a writer is good only for [`Self::failure`].
pub struct Writer<'a> {
    transaction: &'a SqlTransaction,
    context: Context,
    buffer: Buffer,
    /// For `buffer`.
    buffers: Buffers,
    /// The writes from before those in `buffer`.
    runs: Runs,
    tables: WrittenTables,
    /// Of all the tables.
    total: Tally,
}

impl<'a> Writer<'a> {
    pub fn new(transaction: &'a SqlTransaction, context: &Context) -> Self {
        Self {
            transaction,
            context: context.clone(),
            buffer: Buffer::default(),
            buffers: context.buffers(),
            runs: Runs::default(),
            tables: WrittenTables::default(),
            total: Tally::default(),
        }
    }

    /// Generates the hidden row id, and an AUTO_INCREMENT value in place of NULL or 0.
    pub fn insert(
        &mut self,
        table: &Arc<Table>,
        rows: Vec<Row>,
        mut on_duplicate: OnDuplicate,
    ) -> Result<()> {
        for chunk in &self.propose(table, rows)?.into_iter().chunks(ROWS_PER_FETCH) {
            self.edit(table, |editor| editor.insert(chunk.collect(), &mut on_duplicate))?;
        }
        Ok(())
    }

    /// Takes each row as it was read, and as it shall be. Those that differ get the statement's
    /// time in the fields at the positions `touched`.
    pub fn update(
        &mut self,
        table: &Arc<Table>,
        rows: Vec<(Row, Row)>,
        touched: &[usize],
    ) -> Result<()> {
        for chunk in &rows.into_iter().chunks(ROWS_PER_FETCH) {
            self.edit(table, |editor| editor.update(chunk.collect(), touched))?;
        }
        Ok(())
    }

    pub fn delete(&mut self, table: &Arc<Table>, rows: Vec<Row>) -> Result<()> {
        rows.iter().try_for_each(|row| self.buffer.apply(RowChange::delete(table, row)))?;
        let (affected_rows, growth) = (rows.len() as u64, -(rows.len() as i64));
        self.count(table, Tally { affected_rows, growth, ..Tally::default() });
        self.pack_if_full()
    }

    pub(crate) fn failure(&self, error: Error) -> Failure {
        let taken = self.buffer.taken.clone().filter(|_| error.code == Code::DuplicateEntry);
        Failure { error, taken }
    }

    pub fn finish(mut self) -> Result<Changes> {
        if !self.runs.is_empty() {
            self.pack()?;
        }
        let Self { buffer, runs, tables, .. } = self;
        let Tally { affected_rows, unchanged_rows, generated_id, last_id, .. } = self.total;
        let (insert_id, writes) = (generated_id.or(last_id).unwrap_or(0), buffer.into_writes());
        Ok(Changes { affected_rows, unchanged_rows, generated_id, insert_id, runs, writes, tables })
    }

    fn pack_if_full(&mut self) -> Result<()> {
        if self.buffer.memory() >= UNPACKED_BYTES {
            self.pack()?;
        }
        self.buffers.set(self.buffer.memory());
        Ok(())
    }

    /// Turns the buffer into a run.
    fn pack(&mut self) -> Result<()> {
        let snapshot = self.transaction.snapshot();
        let (data_shards, base) = (snapshot.cluster().data_shards(), snapshot.read_view().at);
        let writes = std::mem::take(&mut self.buffer).into_writes().into_iter();
        let entries = writes.map(|(key, value)| {
            (key.shard(data_shards), Entry { key: key.bytes().clone(), value, base })
        });
        let mut entries = entries.collect_vec();
        entries.sort_unstable_by(|left, right| (left.0, &left.1.key).cmp(&(right.0, &right.1.key)));
        self.runs.push(entries, &self.context)?;
        self.runs.check_size(0, &self.context)
    }

    /// Gives the rows their generated values.
    fn propose(&self, table: &Table, rows: Vec<Row>) -> Result<Vec<Proposed>> {
        let automatic = table.auto_increment_field();
        let proposed = rows.into_iter().enumerate().map(|(position, mut row)| {
            let generated = automatic
                .is_some_and(|(field, _)| generate::is_wanted(&mut row[field], &self.context));
            Proposed { position, row, generated }
        });
        let mut proposed = proposed.collect_vec();
        for (position, field) in table.counted_fields() {
            self.transaction.advance_counter(table, field, |last| {
                let values = proposed.iter_mut().map(|new| &mut new.row[position]);
                generate::fill(field, values, last)
            })?;
        }
        Ok(proposed)
    }

    fn edit(
        &mut self,
        table: &Arc<Table>,
        edit: impl FnOnce(Editor) -> Result<Tally>,
    ) -> Result<()> {
        self.context.check_cancelled()?;
        let get = |keys: &[Key]| look_for(keys, &self.runs, self.transaction, &self.context);
        let tally = edit(Editor::new(table, &mut self.buffer, &get, &self.context))?;
        // After the checks, so that a refused row with a huge value does not use up the range.
        if let Some((_, field)) = table.auto_increment_field() {
            self.transaction.advance_counter(table, field, |_| Ok(tally.highest_id))?;
        }
        self.count(table, tally);
        self.pack_if_full()
    }

    fn count(&mut self, table: &Arc<Table>, tally: Tally) {
        self.tables.add(table, ModifyCount { growth: tally.growth, written: tally.affected_rows });
        self.total.affected_rows += tally.affected_rows;
        self.total.unchanged_rows += tally.unchanged_rows;
        self.total.generated_id = self.total.generated_id.or(tally.generated_id);
        self.total.last_id = tally.last_id.or(self.total.last_id);
    }
}

/// Reads keys from the statement's `runs`, and those that are not there from its transaction.
fn look_for(
    keys: &[Key],
    runs: &Runs,
    transaction: &SqlTransaction,
    context: &Context,
) -> Result<Vec<Option<Bytes>>> {
    if runs.is_empty() {
        return transaction.look_for(keys, context);
    }
    let data_shards = transaction.snapshot().cluster().data_shards();
    let written: Vec<_> =
        keys.iter().map(|key| runs.get(key.shard(data_shards), key.bytes())).try_collect()?;
    let others = keys.iter().zip(&written).filter(|(_, written)| written.is_none());
    let others = others.map(|(key, _)| key.clone()).collect_vec();
    let mut stored = transaction.look_for(&others, context)?.into_iter();
    Ok(written.into_iter().map(|written| written.or_else(|| stored.next()).flatten()).collect())
}
