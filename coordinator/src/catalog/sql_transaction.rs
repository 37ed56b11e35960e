//! A transaction on tables, as opposed to one on keys.

use std::sync::Arc;

use unnestdb_common::Result;

use super::meta::Record;
use super::{Catalog, Field, Store, Table, Turnover, schema_changed};
use crate::transaction::Transaction;
use crate::write::{Changes, WrittenTables};

/// A transaction, with the catalog that matches its snapshot.
pub struct SqlTransaction {
    store: Arc<Store>,
    catalog: Arc<Catalog>,
    transaction: Transaction,
    written: WrittenTables,
}

impl SqlTransaction {
    pub(super) fn new(store: Arc<Store>, catalog: Arc<Catalog>, transaction: Transaction) -> Self {
        Self { store, catalog, transaction, written: WrittenTables::default() }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    pub fn snapshot(&self) -> &Transaction {
        &self.transaction
    }

    /// Adds one statement's changes, whole or not at all.
    pub fn apply(&mut self, changes: Changes) -> Result<()> {
        self.transaction.write(changes.writes)?;
        changes.tables.iter().for_each(|(table, turnover)| self.written.add(table, turnover));
        Ok(())
    }

    /// Fails with `Code::SchemaChanged` if DDL changed or dropped a table that it wrote. Waits for
    /// such DDL that is still running.
    pub fn commit(self) -> Result<()> {
        self.commit_by(Transaction::commit)
    }

    /// As [`Self::commit`], where `commit` adds `rows` to `table` and nothing else is written.
    pub(crate) fn commit_load(
        mut self,
        table: &Arc<Table>,
        rows: u64,
        commit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.written.add(table, Turnover { growth: rows.cast_signed(), written: rows });
        let catalog = self.catalog.clone();
        let _turn = catalog.live(table)?.load_turn.lock();
        self.commit_by(|_| commit())
    }

    fn commit_by(self, commit: impl FnOnce(Transaction) -> Result<()>) -> Result<()> {
        let gates = self.written.iter().map(|(table, _)| Ok(self.catalog.live(table)?.gate.read()));
        let gates = gates.collect::<Result<Vec<_>>>()?;
        if !gates.is_empty() {
            self.store.settle()?;
        }
        let current = self.store.catalog();
        for (table, _) in self.written.iter() {
            let now = current.find(&table.database, &table.name);
            if !now.is_some_and(|now| Arc::ptr_eq(now, table) || now == table) {
                return Err(schema_changed(table));
            }
        }
        commit(self.transaction)?;
        for (table, turnover) in self.written.iter() {
            self.catalog.live(table)?.figures.lock().turnover += turnover;
        }
        Ok(())
    }

    /// Raises a field's counter to what `advance` makes of its last value. No other statement
    /// uses the counter meanwhile, and a rollback does not undo the move.
    pub(crate) fn advance_counter(
        &self,
        table: &Table,
        field: &Field,
        advance: impl FnOnce(u64) -> Result<u64>,
    ) -> Result<()> {
        let mut counters = self.catalog.live(table)?.counters.lock();
        let last = advance(counters.last(field.id))?;
        counters.raise(field, last, |reserved| {
            self.store.put(&Record::Counter { table: table.id, field: field.id, reserved })
        })
    }
}
