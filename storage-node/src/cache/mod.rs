//! The column cache: the newest rows of scanned keyspaces, column by column, in bounded memory.
//!
//! A scan's `reader` looks in the `store` for the `segment` that holds its next key, and loads it if
//! the scan is wide enough to pay for that. A segment has its rows' `keys`, and a packed `column` for
//! each field that has been read. It never changes: later commits go into its `delta`, until there
//! are so many that it is dropped. docs/internals/storage.md says why a snapshot then
//! gets exactly its rows.

mod column;
mod delta;
mod integers;
mod keys;
mod offsets;
mod reader;
mod segment;
mod selection;
mod space;
mod store;

use parking_lot::Mutex;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::Mutation;

pub use column::Packed;
pub use delta::Delta;
pub use keys::Keys;
pub use reader::{Found, Reader};
pub use segment::Block;
pub use selection::Selection;
use store::{SpaceId, Store, Tick};

/// How much of something there may be. Whichever is reached first counts.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub rows: usize,
    pub bytes: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The bytes of the whole cache.
    pub capacity: usize,
    /// The stored rows of one segment.
    pub segment: Size,
    /// The stored rows of a keyspace's first segment, which is so small that any read may load it.
    pub head: Size,
    /// The changes at which a segment is dropped.
    pub delta: Size,
}

impl Limits {
    pub fn new(capacity: usize) -> Self {
        let bytes = |most: usize| most.min(capacity / 8);
        Self {
            capacity,
            segment: Size { rows: 32 << 10, bytes: bytes(8 << 20) },
            head: Size { rows: 1 << 10, bytes: bytes(256 << 10) },
            delta: Size { rows: 512, bytes: bytes(1 << 20) },
        }
    }
}

pub struct Cache {
    limits: Limits,
    /// Never held while RocksDB is read.
    store: Mutex<Store>,
}

impl Cache {
    pub fn new(limits: Limits) -> Self {
        Self { limits, store: Mutex::new(Store::new(limits)) }
    }

    /// Marks the start of a scan, unless the cache is switched off.
    pub fn begin_scan(&self) -> Option<Tick> {
        (self.limits.capacity > 0).then(|| self.store.lock().tick())
    }

    /// Takes note of new versions. It must be called after RocksDB has them, so that a load either
    /// reads them or is told of them, and before their locks are released.
    pub fn record(&self, shard: ShardId, mutations: &[Mutation], commit: Timestamp) {
        let space = |mutation: &Mutation| SpaceId::of_key(shard, &mutation.key);
        for run in mutations.chunk_by(|left, right| space(left) == space(right)) {
            self.store.lock().record(space(&run[0]), run, commit);
        }
    }

    /// Forgets a keyspace whose versions have changed without [`Self::record`]. As that, it must be
    /// called after the change, and before a snapshot that sees the change can be admitted.
    pub fn invalidate(&self, shard: ShardId, space: Keyspace) {
        self.store.lock().remove(SpaceId::of_key(shard, &space.prefix()));
    }

    /// As [`Self::invalidate`], for all of a shard's keyspaces.
    pub fn invalidate_shard(&self, shard: ShardId) {
        self.store.lock().remove_where(shard, |_| true);
    }

    /// As [`Self::invalidate`], for those of a shard's keyspaces that have been dropped. A scan
    /// leaves a segment even in a shard that has none of the keyspace's rows.
    pub fn invalidate_dead(&self, shard: ShardId, is_dead: impl Fn(Keyspace) -> bool) {
        self.store.lock().remove_where(shard, |space| space.is_some_and(&is_dead));
    }

    pub fn bytes(&self) -> u64 {
        self.store.lock().memory() as u64
    }

    #[cfg(test)]
    pub fn memory(&self) -> usize {
        self.store.lock().checked_memory()
    }
}
