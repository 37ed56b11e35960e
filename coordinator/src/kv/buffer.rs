//! A transaction's uncommitted writes, sorted within each shard. The newest are in a map, and those
//! of a large transaction in packed `runs` beneath it.

use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use itertools::{EitherOrBoth, Itertools};
use unnestdb_common::codec::{Key, Span};
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Mutation, Writes};
use unnestdb_common::{Context, Result};

use super::runs::{ENTRY_BYTES, Entry, Runs, UNPACKED_BYTES, check_size};

/// A prewrite ends once it reaches this size, so that a node's other writes get a turn.
const CHUNK_BYTES: usize = 1 << 20;
/// A large transaction has one prewrite for each shard in memory at a time, of about this size together.
pub(super) const ROUND_BYTES: usize = 16 << 20;

pub struct Buffer {
    data_shards: u16,
    recent: Recent,
    runs: Runs,
    /// Values that lie between the snapshot and the writes, and are never committed.
    pretences: BTreeMap<ShardId, BTreeMap<Bytes, Option<Bytes>>>,
    pretended_memory: usize,
    /// The way back, from the first savepoint on.
    undo: Option<Vec<Undo>>,
    /// Of the keys and values that only `undo` has. They count toward the transaction's limit.
    undo_bytes: usize,
    /// The entries of the maps in `undo`.
    undo_entries: usize,
    /// How many runs there were at the last savepoint.
    pinned_runs: usize,
}

#[derive(Default)]
struct Recent {
    shards: BTreeMap<ShardId, BTreeMap<Bytes, Write>>,
    entries: usize,
    /// Of the keys and values.
    bytes: usize,
}

struct Write {
    value: Option<Bytes>,
    /// The snapshot from which the key was first written.
    base: Timestamp,
}

enum Undo {
    /// What a write replaced in the map.
    Write(ShardId, Bytes, Option<Write>),
    /// The map, and the number of runs, when runs were first added after a savepoint. It undoes
    /// everything up to the next savepoint.
    Packed(Recent, usize),
    Savepoint,
}

impl Buffer {
    pub fn new(data_shards: u16) -> Self {
        Self {
            data_shards,
            recent: Recent::default(),
            runs: Runs::default(),
            pretences: BTreeMap::new(),
            pretended_memory: 0,
            undo: None,
            undo_bytes: 0,
            undo_entries: 0,
            pinned_runs: 0,
        }
    }

    /// What it holds beside its runs, which count for themselves.
    pub fn memory(&self) -> usize {
        let undo_entries = self.undo_entries + self.undo.as_ref().map_or(0, Vec::len);
        self.recent.memory() + self.pretended_memory + self.undo_bytes + undo_entries * ENTRY_BYTES
    }

    pub fn runs(&self) -> &Runs {
        &self.runs
    }

    /// Adds one statement's writes, whole or not at all. `runs` are earlier than `writes`.
    pub fn add(
        &mut self,
        (runs, writes): (Runs, Vec<(Key, Option<Bytes>)>),
        base: Timestamp,
        context: &Context,
    ) -> Result<()> {
        if !runs.is_empty() || self.recent.memory() >= UNPACKED_BYTES {
            self.pack(context)?;
        }
        if !runs.is_empty() || !self.runs.is_empty() {
            let unpacked = self.recent.bytes + self.undo_bytes + total_size(&writes);
            self.runs.check_size(unpacked + runs.bytes(), context)?;
        }
        if !runs.is_empty() {
            self.runs.append(runs, context)?;
        }
        self.extend(writes, base)
    }

    pub fn extend(&mut self, writes: Vec<(Key, Option<Bytes>)>, base: Timestamp) -> Result<()> {
        let added = total_size(&writes);
        check_size(self.runs.bytes() + self.recent.bytes + self.undo_bytes + added)?;
        let (recent, mut undo) = (&mut self.recent, open_log(&mut self.undo));
        recent.bytes += added;
        for (key, value) in writes {
            let shard = key.shard(self.data_shards);
            let old = match recent.shards.entry(shard).or_default().entry(key.bytes().clone()) {
                btree_map::Entry::Vacant(new) => {
                    new.insert(Write { value, base });
                    recent.entries += 1;
                    None
                }
                btree_map::Entry::Occupied(mut old) => {
                    Some(old.insert(Write { value, base: old.get().base }))
                }
            };
            let replaced = old.as_ref().map_or(0, |old| size(key.bytes(), &old.value));
            recent.bytes -= replaced;
            if let Some(undo) = &mut undo {
                self.undo_bytes += replaced;
                undo.push(Undo::Write(shard, key.bytes().clone(), old));
            }
        }
        Ok(())
    }

    /// Turns the map into a run.
    fn pack(&mut self, context: &Context) -> Result<()> {
        let entries = self.recent.shards.iter().flat_map(|(&shard, writes)| {
            writes.iter().map(move |(key, write)| (shard, write.entry(key)))
        });
        self.runs.push(entries.collect(), context)?;
        let packed = take(&mut self.recent);
        if let Some(undo) = open_log(&mut self.undo) {
            self.undo_entries += packed.memory().div_ceil(ENTRY_BYTES);
            undo.push(Undo::Packed(packed, self.pinned_runs));
        }
        Ok(())
    }

    /// A point that [`Self::roll_back_to`] can return to.
    pub fn mark(&mut self) -> usize {
        self.pinned_runs = self.runs.pin();
        let undo = self.undo.get_or_insert_default();
        if matches!(undo.last(), Some(Undo::Packed(..))) {
            undo.push(Undo::Savepoint);
        }
        undo.len()
    }

    /// Also forgets all the pretences.
    pub fn roll_back_to(&mut self, mark: usize) {
        let recent = &mut self.recent;
        for step in self.undo.get_or_insert_default().drain(mark..).rev() {
            match step {
                Undo::Write(shard, key, old) => {
                    let restored = old.as_ref().map_or(0, |old| size(&key, &old.value));
                    let writes = recent.shards.entry(shard).or_default();
                    recent.entries -= usize::from(old.is_none());
                    let undone = match old {
                        Some(old) => writes.insert(key.clone(), old),
                        None => writes.remove(&key),
                    };
                    self.undo_bytes -= restored;
                    recent.bytes += restored;
                    recent.bytes -= undone.map_or(0, |undone| size(&key, &undone.value));
                }
                Undo::Packed(packed, runs) => {
                    self.undo_entries -= packed.memory().div_ceil(ENTRY_BYTES);
                    *recent = packed;
                    self.runs.truncate(runs);
                }
                Undo::Savepoint => {}
            }
        }
        recent.shards.retain(|_, writes| !writes.is_empty());
        self.pinned_runs = self.runs.pin();
        (self.pretences, self.pretended_memory) = (BTreeMap::new(), 0);
    }

    /// Of a value and a deletion for one key, the value stays.
    pub fn pretend(&mut self, key: &Key, value: Option<Bytes>) {
        self.pretended_memory += ENTRY_BYTES + size(key.bytes(), &value);
        let shard = self.pretences.entry(key.shard(self.data_shards)).or_default();
        let pretence = shard.entry(key.bytes().clone()).or_default();
        *pretence = value.or(pretence.take());
    }

    /// The written keys that have not been packed into [`Self::runs`].
    pub fn recent_keys(&self) -> impl Iterator<Item = &Bytes> {
        self.recent.shards.values().flat_map(BTreeMap::keys)
    }

    /// What was written to `key`, if anything was.
    pub fn get(&self, key: &Key) -> Result<Option<Option<Bytes>>> {
        let shard = key.shard(self.data_shards);
        match self.recent.shards.get(&shard).and_then(|writes| writes.get(key.bytes())) {
            Some(write) => Ok(Some(write.value.clone())),
            None => self.runs.get(shard, key.bytes()),
        }
    }

    /// The writes to `shard` that lie in `spans`, which are ascending, disjoint and not empty.
    /// The latest snapshot needs no pretences. `count` is told of each, and may refuse it.
    pub fn within(
        &self,
        (shard, spans): (ShardId, &[Span]),
        is_latest: bool,
        mut count: impl FnMut(&Mutation) -> Result<()>,
    ) -> Result<Vec<Mutation>> {
        let recent = in_spans(self.recent.shards.get(&shard), spans);
        let recent = recent.map(|(key, write)| write.entry(key));
        let pretences = in_spans(self.pretences.get(&shard).filter(|_| !is_latest), spans);
        let pretences =
            pretences.map(|(key, value)| Mutation { key: key.clone(), value: value.clone() });
        let overlay = |writes: &mut dyn Iterator<Item = Entry>| {
            let writes = writes.map(|Entry { key, value, .. }| Mutation { key, value });
            let both =
                writes.merge_join_by(pretences, |write, pretence| write.key.cmp(&pretence.key));
            both.map(EitherOrBoth::into_left).map(|it| count(&it).map(|()| it)).collect()
        };
        if self.runs.is_empty() {
            return overlay(&mut { recent });
        }
        self.runs.scan(shard, Some(spans), recent).process_results(|mut all| overlay(&mut all))?
    }

    pub fn shards(&self) -> BTreeSet<ShardId> {
        let mut shards = self.runs.shards();
        shards.extend(self.recent.shards.keys());
        shards
    }

    /// Each written shard's writes, in chunks like `empty`. It must have no runs.
    pub fn into_chunks(self, empty: &Writes) -> BTreeMap<ShardId, Vec<Arc<Writes>>> {
        let chunks_of = |writes: BTreeMap<Bytes, Write>| {
            let mut entries =
                writes.into_iter().map(|(key, Write { value, base })| Entry { key, value, base });
            std::iter::from_fn(|| next_chunk(&mut entries, empty, CHUNK_BYTES, 0)).collect()
        };
        self.recent.shards.into_iter().map(|(shard, writes)| (shard, chunks_of(writes))).collect()
    }

    /// A shard's writes, in chunks like `empty` that are unpacked only as they are asked for.
    pub fn chunks<'a>(
        &'a self,
        shard: ShardId,
        empty: &'a Writes,
    ) -> impl Iterator<Item = Result<Arc<Writes>>> {
        let recent = self.recent.shards.get(&shard).into_iter().flatten();
        let mut entries = self.runs.scan(shard, None, recent.map(|(key, write)| write.entry(key)));
        let bytes = (ROUND_BYTES / usize::from(self.data_shards)).min(CHUNK_BYTES);
        std::iter::from_fn(move || {
            let chunk = entries.by_ref().process_results(|mut entries| {
                next_chunk(&mut entries, empty, bytes, size_of::<Mutation>())
            });
            chunk.transpose()
        })
    }
}

impl Recent {
    fn memory(&self) -> usize {
        self.bytes + self.entries * ENTRY_BYTES
    }
}

impl Write {
    fn entry(&self, key: &Bytes) -> Entry {
        Entry { key: key.clone(), value: self.value.clone(), base: self.base }
    }
}

/// The log, unless it needs no more entries to return to the last savepoint.
fn open_log(undo: &mut Option<Vec<Undo>>) -> Option<&mut Vec<Undo>> {
    undo.as_mut().filter(|undo| !matches!(undo.last(), Some(Undo::Packed(..))))
}

/// Takes entries until they have `most_bytes`, where each counts `overhead` bytes more than it has.
fn next_chunk(
    entries: &mut impl Iterator<Item = Entry>,
    empty: &Writes,
    most_bytes: usize,
    overhead: usize,
) -> Option<Arc<Writes>> {
    let (mut chunk, mut bytes) = (empty.clone(), 0);
    while bytes < most_bytes
        && let Some(entry) = entries.next()
    {
        bytes += entry.bytes() + overhead;
        chunk.mutations.push(Mutation { key: entry.key, value: entry.value });
        chunk.bases.push(entry.base);
    }
    if chunk.bases.iter().all(|base| *base == chunk.start) {
        chunk.bases = Vec::new();
    }
    (bytes > 0).then(|| Arc::new(chunk))
}

fn in_spans<'a, V>(
    entries: Option<&'a BTreeMap<Bytes, V>>,
    spans: &'a [Span],
) -> impl Iterator<Item = (&'a Bytes, &'a V)> {
    entries.into_iter().flat_map(move |entries| {
        spans.iter().flat_map(move |span| entries.range::<Bytes, _>(&span.start..&span.end))
    })
}

fn size(key: &Bytes, value: &Option<Bytes>) -> usize {
    key.len() + value.as_ref().map_or(0, Bytes::len)
}

fn total_size(writes: &[(Key, Option<Bytes>)]) -> usize {
    writes.iter().map(|(key, value)| size(key.bytes(), value)).sum()
}
