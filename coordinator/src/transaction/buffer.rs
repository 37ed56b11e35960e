//! A transaction's uncommitted writes, sorted within each shard.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use bytes::Bytes;
use itertools::{EitherOrBoth, Itertools};
use unnestdb_common::codec::{Key, Span};
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Mutation, Writes};
use unnestdb_common::{Code, Result};

const MAX_TRANSACTION_BYTES: usize = 1 << 30;
/// A prewrite ends once it reaches this size, so that a node's other writes get a turn.
const CHUNK_BYTES: usize = 1 << 20;

/// Error 8004 if one transaction cannot write this many bytes of keys and values.
pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_TRANSACTION_BYTES {
        return Err(Code::TransactionTooLarge.error(format!(
            "Transaction is too large: {bytes} bytes of keys and rows, and the limit is \
             {MAX_TRANSACTION_BYTES}"
        )));
    }
    Ok(())
}

pub struct Buffer {
    data_shards: u16,
    shards: BTreeMap<ShardId, BTreeMap<Bytes, Write>>,
    /// Values that lie between the snapshot and the writes, and are never committed.
    pretences: BTreeMap<ShardId, BTreeMap<Bytes, Option<Bytes>>>,
    /// Of the writes' keys and values.
    bytes: usize,
    /// What each write replaced, from the first savepoint on.
    undo: Option<Vec<(ShardId, Bytes, Option<Write>)>>,
}

struct Write {
    value: Option<Bytes>,
    /// The snapshot from which the key was first written.
    base: Timestamp,
}

impl Buffer {
    pub fn new(data_shards: u16) -> Self {
        Self {
            data_shards,
            shards: BTreeMap::new(),
            pretences: BTreeMap::new(),
            bytes: 0,
            undo: None,
        }
    }

    pub fn extend(&mut self, writes: Vec<(Key, Option<Bytes>)>, base: Timestamp) -> Result<()> {
        let added: usize = writes.iter().map(|(key, value)| size(key.bytes(), value)).sum();
        check_size(self.bytes + added)?;
        self.bytes += added;
        for (key, value) in writes {
            let shard = key.shard(self.data_shards);
            let old = match self.shards.entry(shard).or_default().entry(key.bytes().clone()) {
                Entry::Vacant(new) => {
                    new.insert(Write { value, base });
                    None
                }
                Entry::Occupied(mut old) => Some(old.insert(Write { value, base: old.get().base })),
            };
            match &mut self.undo {
                // What is kept counts toward the limit.
                Some(undo) => undo.push((shard, key.bytes().clone(), old)),
                None => self.bytes -= old.map_or(0, |old| size(key.bytes(), &old.value)),
            }
        }
        Ok(())
    }

    /// A point that [`Self::roll_back_to`] can return to.
    pub fn mark(&mut self) -> usize {
        self.undo.get_or_insert_default().len()
    }

    /// Also forgets all the pretences.
    pub fn roll_back_to(&mut self, mark: usize) {
        for (shard, key, old) in self.undo.get_or_insert_default().drain(mark..).rev() {
            let writes = self.shards.entry(shard).or_default();
            let undone = match old {
                Some(old) => writes.insert(key.clone(), old),
                None => writes.remove(&key),
            };
            self.bytes -= undone.map_or(0, |undone| size(&key, &undone.value));
        }
        self.shards.retain(|_, writes| !writes.is_empty());
        self.pretences.clear();
    }

    /// Of a value and a deletion for one key, the value stays.
    pub fn pretend(&mut self, key: &Key, value: Option<Bytes>) {
        let shard = self.pretences.entry(key.shard(self.data_shards)).or_default();
        let pretence = shard.entry(key.bytes().clone()).or_default();
        *pretence = value.or(pretence.take());
    }

    pub fn keys(&self) -> impl Iterator<Item = &Bytes> {
        self.shards.values().flat_map(BTreeMap::keys)
    }

    /// What was written to `key`, if anything was.
    pub fn get(&self, key: &Key) -> Option<&Option<Bytes>> {
        Some(&self.shards.get(&key.shard(self.data_shards))?.get(key.bytes())?.value)
    }

    /// The writes to `shard` that lie in `spans`, which are ascending, disjoint and not empty.
    /// The latest snapshot needs no pretences.
    pub fn within(&self, shard: ShardId, spans: &[Span], is_latest: bool) -> Vec<Mutation> {
        let writes =
            in_spans(self.shards.get(&shard), spans).map(|(key, write)| (key, &write.value));
        let pretences = in_spans(self.pretences.get(&shard).filter(|_| !is_latest), spans);
        let both = writes.merge_join_by(pretences, |write, pretence| write.0.cmp(pretence.0));
        let both = both.map(EitherOrBoth::into_left);
        both.map(|(key, value)| Mutation { key: key.clone(), value: value.clone() }).collect()
    }

    pub fn shards(&self) -> impl Iterator<Item = ShardId> + Clone {
        self.shards.keys().copied()
    }

    /// Each written shard's writes, in chunks.
    pub fn into_chunks(
        self,
        start: Timestamp,
        asked: Timestamp,
        primary: ShardId,
    ) -> BTreeMap<ShardId, Vec<Arc<Writes>>> {
        let chunks_of = |writes: BTreeMap<Bytes, Write>| {
            let mut writes = writes.into_iter();
            let chunks = std::iter::from_fn(|| {
                let (mut mutations, mut bases, mut bytes) = (Vec::new(), Vec::new(), 0);
                while bytes < CHUNK_BYTES
                    && let Some((key, Write { value, base })) = writes.next()
                {
                    bytes += size(&key, &value);
                    mutations.push(Mutation { key, value });
                    bases.push(base);
                }
                if bases.iter().all(|base| *base == start) {
                    bases = Vec::new();
                }
                (bytes > 0).then(|| Arc::new(Writes { start, asked, primary, mutations, bases }))
            });
            chunks.collect()
        };
        self.shards.into_iter().map(|(shard, writes)| (shard, chunks_of(writes))).collect()
    }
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
