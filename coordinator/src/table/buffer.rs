//! A statement's writes, and the duplicate check against them and against what is stored.

use std::collections::HashMap;

use bytes::Bytes;
use unnestdb_common::codec::Key;
use unnestdb_common::types::Value;
use unnestdb_common::{Context, Result};

use super::Row;
use super::entry::Entry;
use crate::catalog::{Index, Table};
use crate::kv::{self, Transaction};

/// Reads the stored values of keys, in their order.
pub(super) type Get<'a> = dyn Fn(&[Key]) -> Result<Vec<Option<Bytes>>> + 'a;

/// The entries that one row loses and gains.
pub(super) struct RowChange<'a> {
    removed: Vec<Key>,
    added: Vec<(Key, Entry<'a>)>,
}

impl<'a> RowChange<'a> {
    pub fn insert(table: &'a Table, row: &'a [Value]) -> Self {
        Self::adding(Entry::all(table, row))
    }

    /// Leaves alone the entries that are the same for both rows.
    pub fn update(table: &'a Table, old: &'a [Value], new: &'a [Value]) -> Self {
        let removed = Entry::all(table, old).filter(|entry| entry.differs_for(new));
        let added = Entry::all(table, new).filter(|entry| entry.differs_for(old));
        Self { removed: removed.map(Entry::key).collect(), ..Self::adding(added) }
    }

    pub fn delete(table: &'a Table, row: &'a [Value]) -> Self {
        Self { removed: Entry::all(table, row).map(Entry::key).collect(), added: Vec::new() }
    }

    fn adding(entries: impl IntoIterator<Item = Entry<'a>>) -> Self {
        let added = entries.into_iter().map(|entry| (entry.key(), entry)).collect();
        Self { removed: Vec::new(), added }
    }

    /// The new entries whose keys no other row may have.
    pub fn claims(&self) -> impl Iterator<Item = &(Key, Entry<'a>)> {
        self.added.iter().filter(|(key, entry)| entry.can_collide() && !self.removed.contains(key))
    }
}

#[derive(Default)]
pub(crate) struct Buffer {
    /// `None` deletes.
    writes: HashMap<Key, Option<Bytes>>,
    /// The size of the keys and values in `writes`.
    bytes: usize,
    /// What has been fetched since the last [`Self::prefetch`] began. `None` if there is no entry.
    stored: HashMap<Key, Option<Bytes>>,
    /// The last key that a change wanted, and another row had.
    pub(super) taken: Option<Bytes>,
}

impl Buffer {
    pub fn into_writes(self) -> Vec<(Key, Option<Bytes>)> {
        self.writes.into_iter().collect()
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes + self.writes.len() * kv::ENTRY_BYTES
    }

    /// Reads, in one call of `get`, what [`Self::apply`] needs to know to check `changes`.
    pub(super) fn prefetch(&mut self, changes: &[RowChange], get: &Get) -> Result<()> {
        self.stored.clear();
        self.fetch(changes.iter().flat_map(RowChange::claims).map(|(key, _)| key), get)
    }

    /// Reads those of `keys` that are not known yet, in at most one call of `get`.
    pub(super) fn fetch<'k>(
        &mut self,
        keys: impl IntoIterator<Item = &'k Key>,
        get: &Get,
    ) -> Result<()> {
        let unknown = |key: &&Key| !self.writes.contains_key(key) && !self.stored.contains_key(key);
        let keys: Vec<_> = keys.into_iter().filter(unknown).cloned().collect();
        if !keys.is_empty() {
            let values = get(&keys)?;
            self.stored.extend(keys.into_iter().zip(values));
        }
        Ok(())
    }

    /// Buffers a change whose claims were fetched, or nothing of it if it makes a duplicate.
    pub(super) fn apply(&mut self, change: RowChange) -> Result<()> {
        if let Some((key, entry)) = change.claims().find(|(key, _)| self.holder(key).is_some()) {
            self.taken = Some(key.bytes().clone());
            return Err(entry.duplicate());
        }
        change.removed.into_iter().for_each(|key| self.write(key, None));
        change.added.into_iter().for_each(|(key, entry)| self.write(key, Some(entry.value())));
        // A statement that could never commit stops here, before it takes all the memory.
        kv::check_size(self.bytes)
    }

    /// Writes a row again as it is. A statement that sets a row to the values it has must still
    /// conflict with one that changes it, or each of the two could take effect for some rows only.
    pub(super) fn claim(&mut self, table: &Table, row: &[Value]) {
        if let Some(entry) = Entry::all(table, row).next() {
            self.write(entry.key(), Some(entry.value()));
        }
    }

    /// The value of the entry that has a fetched key now. It holds its row's primary key.
    pub(super) fn holder(&self, key: &Key) -> Option<&Bytes> {
        self.writes.get(key).or_else(|| self.stored.get(key))?.as_ref()
    }

    fn write(&mut self, key: Key, value: Option<Bytes>) {
        let key_bytes = key.bytes().len();
        let size = |value: &Option<Bytes>| key_bytes + value.as_ref().map_or(0, Bytes::len);
        self.bytes += size(&value);
        self.bytes -= self.writes.insert(key, value).as_ref().map_or(0, size);
    }
}

/// The entries of existing rows in an index that is being filled. Error 1062.
///
/// The rows need values only for the index's parts and the primary key.
pub(crate) fn new_entries(
    transaction: &Transaction,
    table: &Table,
    index: &Index,
    rows: &[Row],
    context: &Context,
) -> Result<Buffer> {
    context.check_cancelled()?;
    let changes: Vec<_> =
        rows.iter().map(|row| RowChange::adding([Entry { table, index, row }])).collect();
    let mut buffer = Buffer::default();
    buffer.prefetch(&changes, &|keys| transaction.get(keys, context))?;
    changes.into_iter().try_for_each(|change| buffer.apply(change))?;
    Ok(buffer)
}
