//! The committed versions of keys: `shard | key | inverted commit timestamp`, so newest first.
//!
//! A version never changes, so a reader needs no RocksDB snapshot: once its shard has found no lock
//! in its way, whatever is written later is newer than the reader's timestamp. Only `garbage` is
//! ever deleted.

mod cursor;
mod files;
mod garbage;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::ops::ControlFlow;

use rocksdb::DBRawIterator;
use unnestdb_common::Result;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::Mutation;

use crate::engine::{Edit, Engine, Family, shard_prefix};
pub use cursor::{Cursor, Direction};
pub use files::VersionFiles;
pub use garbage::{delete_keyspaces, delete_obsolete};

/// The timestamp that every version is visible to. A key's versions sort from here...
pub const LATEST: Timestamp = Timestamp(u64::MAX);
/// ...to just before here, since nothing commits at zero.
const EARLIEST: Timestamp = Timestamp(0);

/// Opens a stored value. A deletion is stored as no bytes at all.
const PRESENT: u8 = 1;

/// A seek costs about as much as this many steps.
const STEPS_BEFORE_SEEK: usize = 4;

/// Adds the versions that `mutations` make at `commit`.
pub fn put_versions(edit: &mut Edit, shard: ShardId, mutations: &[Mutation], commit: Timestamp) {
    let (mut key, mut value) = (Vec::new(), Vec::new());
    for mutation in mutations {
        set_version_key(&mut key, shard, &mutation.key, commit);
        value.clear();
        if let Some(bytes) = &mutation.value {
            value.push(PRESENT);
            value.extend_from_slice(bytes);
        }
        edit.put(Family::Versions, &key, &value);
    }
}

/// Visits, for each key in `span`, the version that `snapshot` sees, deletions too. Unlike a
/// [`Cursor`] it copies no row, and leaves RocksDB's block cache alone.
pub fn sweep(
    engine: &Engine,
    shard: ShardId,
    span: &Span,
    snapshot: Timestamp,
    mut visit: impl FnMut(Version) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let iterator = engine.passing_iterator(Family::Versions, &shard_prefix(shard));
    let mut versions = Versions { engine, shard, iterator, placed: false, target: Vec::new() };
    versions.seek(&span.start, LATEST)?;
    let mut visited = Vec::new();
    while let Some(version) = versions.current().filter(|version| *version.key < *span.end) {
        if version.key == visited {
            versions.skip_to(&visited, EARLIEST)?;
            continue;
        }
        if version.commit <= snapshot {
            version.key.clone_into(&mut visited);
            if visit(version)?.is_break() {
                break;
            }
        }
        versions.iterator.next();
    }
    versions.status()
}

fn set_version_key(out: &mut Vec<u8>, shard: ShardId, key: &[u8], commit: Timestamp) {
    out.clear();
    out.extend(shard_prefix(shard));
    out.extend(key);
    out.extend((!commit.0).to_be_bytes());
}

pub struct Version<'a> {
    pub key: &'a [u8],
    pub commit: Timestamp,
    /// `None` if this version deletes the key.
    pub value: Option<&'a [u8]>,
}

impl<'a> Version<'a> {
    fn parse((stored_key, stored_value): (&'a [u8], &'a [u8])) -> Option<Self> {
        let (key, inverted) = stored_key.get(size_of::<ShardId>()..)?.split_last_chunk()?;
        let commit = Timestamp(!u64::from_be_bytes(*inverted));
        Some(Self { key, commit, value: stored_value.get(1..) })
    }
}

/// A position among one shard's versions.
pub struct Versions<'a> {
    engine: &'a Engine,
    shard: ShardId,
    iterator: DBRawIterator<'a>,
    /// Whether the iterator has ever been placed.
    placed: bool,
    target: Vec<u8>,
}

impl<'a> Versions<'a> {
    pub fn new(engine: &'a Engine, shard: ShardId) -> Self {
        let iterator = engine.iterator(Family::Versions, &shard_prefix(shard));
        Self { engine, shard, iterator, placed: false, target: Vec::new() }
    }

    /// The version of `key` that `snapshot` sees. Keys must be asked for in ascending order.
    pub fn find(&mut self, key: &[u8], snapshot: Timestamp) -> Result<Option<Version<'_>>> {
        self.skip_to(key, snapshot)?;
        Ok(self.current().filter(|version| version.key == key))
    }

    fn current(&self) -> Option<Version<'_>> {
        self.iterator.item().and_then(Version::parse)
    }

    /// Moves forward, never back, to the first version that is not before `key` at `commit`.
    /// Targets that lie close together, as a batch of lookups' often do, cost no seek.
    fn skip_to(&mut self, key: &[u8], commit: Timestamp) -> Result<()> {
        if self.placed {
            for _ in 0..STEPS_BEFORE_SEEK {
                match self.current() {
                    None => return self.status(),
                    Some(at) if (at.key, Reverse(at.commit)) >= (key, Reverse(commit)) => {
                        return Ok(());
                    }
                    Some(_) => self.iterator.next(),
                }
            }
        }
        self.seek(key, commit)
    }

    fn seek(&mut self, key: &[u8], commit: Timestamp) -> Result<()> {
        set_version_key(&mut self.target, self.shard, key, commit);
        if commit == LATEST {
            // A span's edge is not a whole key, and a suffix would sort among the keys that it starts.
            self.target.truncate(self.target.len() - size_of::<Timestamp>());
        }
        self.iterator.seek(&self.target);
        self.placed = true;
        self.status()
    }

    /// Moves to the oldest version of the last key before `end`.
    fn seek_before(&mut self, end: &[u8]) -> Result<()> {
        self.iterator.seek_for_prev([&shard_prefix(self.shard), end].concat());
        self.placed = true;
        self.status()
    }

    fn step_back(&mut self) -> Result<()> {
        self.iterator.prev();
        self.status()
    }

    /// Tells a failed read from the end of the shard.
    fn status(&self) -> Result<()> {
        if self.iterator.valid() {
            return Ok(());
        }
        self.engine.check(Some(self.shard), self.iterator.status())
    }
}
