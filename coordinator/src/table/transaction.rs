//! A transaction on tables, as opposed to one on keys.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::budget::Charge;
use unnestdb_common::codec::Key;
use unnestdb_common::{Code, Context, Error, Result};

use super::entry::entries_of;
use super::store::{Record, schema_changed};
use super::{Changes, LiveCatalog, ModifyCount, Store, WrittenTables, waits};
use crate::catalog::{Field, Table, same_name};
use crate::kv::{ENTRY_BYTES, KeysToLock, LockWait, ReadView, Runs, Transaction, Watch};

/// The rows whose index entries are mended together.
const MENDED_ROWS: usize = 8192;
/// A transaction that holds less is not worth charging to the budget.
const UNCHARGED_BYTES: usize = 64 << 10;

/// A transaction, with the catalog of its snapshot.
pub struct SqlTransaction {
    store: Arc<Store>,
    catalog: Arc<LiveCatalog>,
    transaction: Transaction,
    written: WrittenTables,
    /// The snapshot that plain queries read.
    snapshot: Option<ReadView>,
    /// The rows of indexed tables that it has written from a later snapshot than that.
    overtaken: Vec<(Arc<Table>, Key)>,
    /// How many rows of `overtaken` have had their index entries mended.
    mended: usize,
    /// Oldest first.
    savepoints: Vec<Savepoint>,
    has_unlocked_writes: bool,
    /// The unique keys that the running statement wanted and found taken, if it locks its rows.
    taken: Mutex<KeysToLock>,
    /// The memory of the transaction, except for its runs and sets of locks, which are charged apart.
    charge: Option<Charge>,
}

struct Savepoint {
    name: String,
    mark: usize,
    overtaken: usize,
    written: WrittenTables,
}

impl SqlTransaction {
    pub(crate) fn new(
        store: Arc<Store>,
        catalog: Arc<LiveCatalog>,
        transaction: Transaction,
    ) -> Self {
        Self {
            store,
            catalog,
            snapshot: Some(transaction.read_view().clone()),
            transaction,
            written: WrittenTables::default(),
            overtaken: Vec::new(),
            mended: 0,
            savepoints: Vec::new(),
            has_unlocked_writes: false,
            taken: Mutex::default(),
            charge: None,
        }
    }

    pub fn catalog(&self) -> &Arc<LiveCatalog> {
        &self.catalog
    }

    pub fn snapshot(&self) -> &Transaction {
        &self.transaction
    }

    pub(crate) fn has_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Leaves it to the next plain query to take the snapshot.
    pub(crate) fn forget_snapshot(&mut self) {
        self.snapshot = None;
    }

    /// For a new transaction whose first statement locks rows: its start has the latest commits.
    pub(crate) fn begun_by_locking(mut self) -> Self {
        if let Some(start) = self.snapshot.take() {
            self.transaction.read_from(ReadView { is_latest: true, ..start });
        }
        self
    }

    pub(crate) fn read_latest(&mut self) -> Result<()> {
        *self.taken.get_mut() = KeysToLock::default();
        self.follow_catalog();
        self.store.read_view(&self.catalog, true).map(|latest| self.transaction.read_from(latest))
    }

    pub(crate) fn read_snapshot(&mut self, context: &Context) -> Result<()> {
        self.follow_catalog();
        let snapshot =
            self.snapshot.take().map_or_else(|| self.store.read_view(&self.catalog, false), Ok)?;
        self.transaction.read_from(self.snapshot.insert(snapshot).clone());
        self.mend_indexes(context)
    }

    /// Only a snapshot or a locked row ties it to an old catalog.
    fn follow_catalog(&mut self) {
        if self.snapshot.is_none() && !self.transaction.has_locks() {
            self.catalog = self.store.catalog();
        }
    }

    /// A write changes only the entries in which its row differs from the latest one. The snapshot
    /// may have an older row, whose entries must then be hidden, and lack some of the written row's.
    fn mend_indexes(&mut self, context: &Context) -> Result<()> {
        while self.mended < self.overtaken.len() {
            let end = self.overtaken.len().min(self.mended + MENDED_ROWS);
            self.mend_up_to(end, context)?;
            self.require_memory(0, context)?;
        }
        Ok(())
    }

    fn mend_up_to(&mut self, end: usize, context: &Context) -> Result<()> {
        let rows = &self.overtaken[self.mended..end];
        let keys: Vec<_> = rows.iter().map(|(_, key)| key.clone()).collect();
        let old = self.transaction.get_stored(&keys, context)?;
        let new = self.transaction.get(&keys, context)?;
        for (((table, _), old), new) in rows.iter().zip(old).zip(new) {
            let entries =
                |row: Option<Bytes>| row.map_or(Ok(Vec::new()), |row| entries_of(table, &row));
            self.transaction.pretend(entries(old)?.into_iter().map(|(key, _)| (key, None)));
            self.transaction
                .pretend(entries(new)?.into_iter().map(|(key, value)| (key, Some(value))));
        }
        self.mended = end;
        Ok(())
    }

    /// Charges what it holds, and `more` bytes, under the statement of `context`.
    fn require_memory(&mut self, more: usize, context: &Context) -> Result<()> {
        let bytes = self.transaction.memory() + self.overtaken.len() * ENTRY_BYTES + more;
        let earlier = self.charge.take();
        if bytes < UNCHARGED_BYTES {
            return Ok(());
        }
        let charge = self.charge.insert(context.charge());
        charge.set(earlier.map_or(0, |earlier| earlier.bytes()));
        charge.require(bytes, "the transaction's locks and savepoints")
    }

    /// Reads the keys that a write must not duplicate.
    pub(crate) fn look_for(&self, keys: &[Key], context: &Context) -> Result<Vec<Option<Bytes>>> {
        let values = self.transaction.get(keys, context)?;
        if self.transaction.read_view().is_latest {
            let found = keys.iter().zip(&values).filter(|(_, value)| value.is_some());
            let mut taken = self.taken.lock();
            taken.keys.extend(found.map(|(key, _)| key.clone()));
            taken.pack_if_full(&self.transaction, context)?;
        }
        Ok(values)
    }

    /// The keys that [`Self::look_for`] has found. An open transaction may be about to free them.
    pub(crate) fn taken_keys(&mut self) -> KeysToLock {
        std::mem::take(self.taken.get_mut())
    }

    /// As [`Transaction::keep_locks`].
    pub(crate) fn keep_locks(&mut self, count: usize) {
        self.transaction.keep_locks(count);
    }

    /// As [`Transaction::lock`].
    pub(crate) fn lock<'k>(
        &mut self,
        keys: (impl Iterator<Item = &'k Key>, impl Iterator<Item = &'k Runs>),
        watch: &Watch,
        wait: LockWait,
        context: &Context,
    ) -> Result<bool> {
        self.transaction.lock(keys, watch, wait, context)
    }

    /// Adds one statement's changes, whole or not at all.
    pub(crate) fn apply(
        &mut self,
        changes: Changes,
        are_locked: bool,
        context: &Context,
    ) -> Result<()> {
        let at = self.transaction.read_view().at;
        let is_ahead = self.snapshot.as_ref().is_some_and(|snapshot| snapshot.at < at);
        let (mut overtaken, mut more) = (Vec::new(), changes.writes.len() * ENTRY_BYTES);
        for (table, modified) in
            changes.tables.iter().filter(|(table, _)| is_ahead && table.indexes.len() > 1)
        {
            more += modified.written as usize * ENTRY_BYTES;
            self.require_memory(more, context)?;
            let rows = table.keyspace(table.primary()).prefix();
            let keys = changes.keys().filter(|key| key.bytes().starts_with(&rows));
            overtaken.extend(keys.map(|key| (table.clone(), key.clone())));
            for packed in changes.runs.keys() {
                let (shard, key) = packed?;
                if key.starts_with(&rows) {
                    // A copy does not keep the key's block in memory.
                    let key = Key::in_shard(Bytes::copy_from_slice(&key), shard);
                    overtaken.push((table.clone(), key));
                }
            }
        }
        self.require_memory(more, context)?;
        self.transaction.add((changes.runs, changes.writes), context)?;
        self.overtaken.extend(overtaken);
        self.has_unlocked_writes |= !are_locked;
        changes.tables.iter().for_each(|(table, modified)| self.written.add(table, modified));
        Ok(())
    }

    /// The savepoint replaces an earlier one of the same name.
    pub(crate) fn set_savepoint(&mut self, name: &str) {
        self.savepoints.retain(|point| !same_name(&point.name, name));
        self.savepoints.push(Savepoint {
            name: name.to_owned(),
            mark: self.transaction.mark(),
            overtaken: self.overtaken.len(),
            written: self.written.clone(),
        });
    }

    /// Undoes the writes since a savepoint, and drops the later ones.
    pub(crate) fn roll_back_to(&mut self, name: &str) -> Result<()> {
        let position = self.savepoint(name)?;
        self.savepoints.truncate(position + 1);
        let point = &self.savepoints[position];
        self.transaction.roll_back_to(point.mark);
        self.overtaken.truncate(point.overtaken);
        (self.written, self.mended) = (point.written.clone(), 0);
        Ok(())
    }

    /// Drops a savepoint and the later ones.
    pub(crate) fn release(&mut self, name: &str) -> Result<()> {
        self.savepoint(name).map(|position| self.savepoints.truncate(position))
    }

    fn savepoint(&self, name: &str) -> Result<usize> {
        let position = self.savepoints.iter().rposition(|point| same_name(&point.name, name));
        position.ok_or_else(|| no_such_savepoint(name))
    }

    pub(crate) fn has_writes(&self) -> bool {
        self.written.iter().next().is_some()
    }

    /// Fails with `Code::SchemaChanged` if DDL changed or dropped a table that it wrote. Waits for
    /// such DDL that is still running.
    pub(crate) fn commit(mut self, wait: LockWait, context: &Context) -> Result<()> {
        // Before the gates, since the holder of a row may be waiting at one.
        if self.has_unlocked_writes {
            self.transaction.lock_writes(wait, context)?;
        }
        let _permit = self.transaction.await_commit_permit(context)?;
        self.commit_by(Transaction::commit)
    }

    /// As [`Self::commit`], where `commit` adds `rows` to `table` and nothing else is written.
    pub(crate) fn commit_load(
        mut self,
        table: &Arc<Table>,
        rows: u64,
        commit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.written.add(table, ModifyCount { growth: rows.cast_signed(), written: rows });
        let catalog = self.catalog.clone();
        let _turn = waits::lock(&catalog.live(table)?.load_turn)?;
        self.commit_by(|_| commit())
    }

    fn commit_by(self, commit: impl FnOnce(Transaction) -> Result<()>) -> Result<()> {
        let gates = self.written.iter().map(|(table, _)| self.catalog.live(table)?.gate.read());
        let gates = gates.collect::<Result<Vec<_>>>()?;
        if !gates.is_empty() {
            self.store.resolve_doubt()?;
        }
        let current = self.store.catalog();
        for (table, _) in self.written.iter() {
            let now = current.find(&table.database, &table.name);
            if !now.is_some_and(|now| Arc::ptr_eq(now, table) || now == table) {
                return Err(schema_changed(table));
            }
        }
        commit(self.transaction)?;
        for (table, modified) in self.written.iter() {
            self.catalog.count_writes_to(table, modified)?;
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
        let mut counters = waits::lock(&self.catalog.live(table)?.counters)?;
        let last = advance(counters.last(field.id))?;
        counters.raise(field, last, |reserved| {
            self.store.put(&Record::Counter { table: table.id, field: field.id, reserved })
        })
    }
}

/// MySQL has one number for a missing function and a missing savepoint.
pub(crate) fn no_such_savepoint(name: &str) -> Error {
    Code::UnknownFunction.error(format!("SAVEPOINT {name} does not exist"))
}
