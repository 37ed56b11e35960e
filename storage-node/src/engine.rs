//! The node's one RocksDB. Every key of a shard starts with the shard's id.

use std::mem::take;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, io};

use parking_lot::Mutex;
use rocksdb::properties::ESTIMATE_NUM_KEYS;
use rocksdb::{
    BlockBasedOptions, Cache, ColumnFamily, ColumnFamilyDescriptor, DB, DBCompressionType,
    DBRawIterator, IngestExternalFileOptions, IteratorMode, Options, Range, ReadOptions, Snapshot,
    SstFileWriter, WriteBatch,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use unnestdb_common::ids::ShardId;
use unnestdb_common::{Code, Error, Result, protocol};

use crate::pace::Pace;

const BLOCK_CACHE_BYTES: usize = 256 << 20;
const BLOCK_BYTES: usize = 16 << 10;
/// Bounds the log that a restart replays.
const MAX_LOG_BYTES: u64 = 256 << 20;
/// A shard up to this size is measured by reading it.
const SMALL_SHARD_BYTES: u64 = 256 << 10;
/// A log entry or a record of this size is written once, and not again by each compaction.
const BLOB_BYTES: u64 = 16 << 10;
/// Readers step over deleted versions until a compaction, so this many bring one about.
const MAX_TOMBSTONES: usize = 4096;
/// That may rewrite all the versions, so it also waits until one in so many has been deleted.
const VERSIONS_PER_TOMBSTONE: usize = 16;

/// A column family.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    /// What belongs to the node and to none of its shards.
    Node,
    /// The shards' locks, transaction outcomes and epochs, and the cluster's own state.
    Records,
    /// The committed versions of the shards' keys.
    Versions,
    /// The shards' Raft logs and votes.
    Log,
}

impl Family {
    fn name(self) -> &'static str {
        match self {
            Self::Node => rocksdb::DEFAULT_COLUMN_FAMILY_NAME,
            Self::Records => "records",
            Self::Versions => "versions",
            Self::Log => "log",
        }
    }

    fn descriptor(self, cache: &Cache) -> ColumnFamilyDescriptor {
        ColumnFamilyDescriptor::new(self.name(), self.options(cache))
    }

    fn options(self, cache: &Cache) -> Options {
        let mut blocks = BlockBasedOptions::default();
        blocks.set_block_cache(cache);
        blocks.set_block_size(BLOCK_BYTES);
        if let Self::Records = self {
            // Every prewrite looks for an outcome that is almost never there.
            blocks.set_bloom_filter(10.0, false);
        }
        let mut options = Options::default();
        options.set_block_based_table_factory(&blocks);
        options.set_compression_type(DBCompressionType::Lz4);
        match self {
            Self::Node => {}
            Self::Records | Self::Log => {
                options.set_enable_blob_files(true);
                options.set_min_blob_size(BLOB_BYTES);
                options.set_blob_compression_type(DBCompressionType::Lz4);
            }
            Self::Versions => {
                let (window, deletions) = (MAX_TOMBSTONES, MAX_TOMBSTONES / 2);
                options.add_compact_on_deletion_collector_factory(window, deletions, 0.0);
            }
        }
        options
    }
}

/// The first key of a range, and the first after it.
pub type Keys = (Vec<u8>, Vec<u8>);

pub struct Engine {
    db: DB,
    pub pace: Pace,
    /// Deleted ranges that may still take much room.
    hollow: Mutex<Vec<(Family, Keys)>>,
    /// The versions that were deleted since their family was last flushed.
    tombstones: AtomicUsize,
}

impl Engine {
    pub fn open(path: &Path) -> Result<Self> {
        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_max_total_wal_size(MAX_LOG_BYTES);
        options.set_keep_log_file_num(4);
        // What is not synced can be applied again, so it is not worth a system call of its own.
        options.set_manual_wal_flush(true);
        let cache = Cache::new_lru_cache(BLOCK_CACHE_BYTES);
        let families = [Family::Node, Family::Records, Family::Versions, Family::Log];
        let families = families.map(|family| family.descriptor(&cache));
        let db = DB::open_cf_descriptors(&options, path, families).map_err(failure)?;
        Ok(Self {
            db,
            pace: Pace::default(),
            hollow: Mutex::default(),
            tombstones: AtomicUsize::new(0),
        })
    }

    pub fn record<T: DeserializeOwned>(&self, family: Family, key: &[u8]) -> Result<Option<T>> {
        let bytes = self.db.get_pinned_cf(self.handle(family), key).map_err(failure)?;
        bytes.map(|bytes| protocol::decode(&bytes)).transpose()
    }

    /// The records from the start of `keys` to their end, with their keys.
    pub fn records<T: DeserializeOwned>(
        &self,
        family: Family,
        (start, end): Keys,
    ) -> impl Iterator<Item = Result<(Vec<u8>, T)>> {
        let mut options = ReadOptions::default();
        options.set_iterate_range(start..end);
        options.fill_cache(false);
        let records = self.db.iterator_cf_opt(self.handle(family), options, IteratorMode::Start);
        records.map(|record| {
            let (key, value) = record.map_err(failure)?;
            Ok((key.into(), protocol::decode(&value)?))
        })
    }

    pub fn has_any(&self, family: Family, keys: Keys) -> Result<bool> {
        Ok(self.records::<()>(family, keys).next().transpose()?.is_some())
    }

    /// The database as it is now, whatever is written later.
    pub fn freeze(&self) -> Frozen<'_> {
        Frozen { engine: self, snapshot: self.db.snapshot() }
    }

    /// An iterator that sees only the keys that start with `prefix`.
    pub fn iterator(&self, family: Family, prefix: &[u8]) -> DBRawIterator<'_> {
        let mut options = ReadOptions::default();
        options.set_iterate_range(rocksdb::PrefixRange(prefix));
        self.db.raw_iterator_cf_opt(self.handle(family), options)
    }

    /// As [`Self::iterator`], for one long pass that should leave the block cache as it is.
    pub fn passing_iterator(&self, family: Family, prefix: &[u8]) -> DBRawIterator<'_> {
        self.db.raw_iterator_cf_opt(self.handle(family), passing(prefix))
    }

    pub fn edit(&self) -> Edit<'_> {
        Edit { engine: self, batch: WriteBatch::default(), hollow: Vec::new() }
    }

    /// Makes every edit so far durable.
    pub fn sync(&self) -> Result<()> {
        self.db.flush_wal(true).map_err(failure)
    }

    /// Where a shard keeps the files that are on their way into the database.
    pub fn folder(&self, shard: ShardId) -> PathBuf {
        self.db.path().join(format!("shard-{shard}"))
    }

    /// Gives the room of what was deleted back to the file system. It may take long.
    pub fn reclaim(&self) -> Result<()> {
        let hollow = take(&mut *self.hollow.lock());
        for (family, (start, end)) in hollow {
            self.db.compact_range_cf(self.handle(family), Some(start), Some(end));
        }
        let versions = self.handle(Family::Versions);
        let stored = self.db.property_int_value_cf(versions, ESTIMATE_NUM_KEYS).map_err(failure)?;
        let worth_it = stored.unwrap_or(0) as usize / VERSIONS_PER_TOMBSTONE;
        if self.tombstones.load(Ordering::Relaxed) < MAX_TOMBSTONES.max(worth_it) {
            return Ok(());
        }
        self.tombstones.store(0, Ordering::Relaxed);
        self.db.flush_cf(versions).map_err(failure)
    }

    /// Moves files from [`file_writer`] in among the versions, durably and all at once. Every edit
    /// so far is made durable first, even if there are no files.
    pub fn ingest(&self, files: Vec<PathBuf>) -> Result<()> {
        self.sync()?;
        if files.is_empty() {
            return Ok(());
        }
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        let versions = self.handle(Family::Versions);
        let ingest = || self.db.ingest_external_file_cf_opts(versions, &options, files);
        self.pace.obstruct(ingest).map_err(failure)
    }

    /// The size of all the files.
    pub fn disk_bytes(&self) -> u64 {
        folder_bytes(self.db.path())
    }

    /// An estimate. RocksDB's own leaves out what is still in memory, which may be all of a small shard.
    pub fn shard_bytes(&self, shard: ShardId) -> u64 {
        let (start, end) = shard_keys(shard);
        let range = [Range::new(&start, &end)];
        let in_files = self.db.get_approximate_sizes_cf(self.handle(Family::Versions), &range);
        let (mut versions, mut read) = (self.passing_iterator(Family::Versions, &start), 0);
        versions.seek_to_first();
        while read < SMALL_SHARD_BYTES
            && let Some((key, value)) = versions.item()
        {
            read += (key.len() + value.len()) as u64;
            versions.next();
        }
        in_files.into_iter().fold(read, u64::max)
    }

    fn handle(&self, family: Family) -> &ColumnFamily {
        self.db.cf_handle(family.name()).expect("`open` creates every family")
    }
}

pub struct Frozen<'a> {
    engine: &'a Engine,
    snapshot: Snapshot<'a>,
}

impl Frozen<'_> {
    pub fn get(&self, family: Family, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.snapshot.get_cf(self.engine.handle(family), key).map_err(failure)
    }

    /// As [`Engine::passing_iterator`].
    pub fn iterator(&self, family: Family, prefix: &[u8]) -> DBRawIterator<'_> {
        self.snapshot.raw_iterator_cf_opt(self.engine.handle(family), passing(prefix))
    }
}

fn passing(prefix: &[u8]) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.set_iterate_range(rocksdb::PrefixRange(prefix));
    options.fill_cache(false);
    options
}

/// Changes that take effect together.
pub struct Edit<'a> {
    engine: &'a Engine,
    batch: WriteBatch,
    hollow: Vec<(Family, Keys)>,
}

impl Edit<'_> {
    pub fn put(&mut self, family: Family, key: &[u8], value: &[u8]) {
        self.batch.put_cf(self.engine.handle(family), key, value);
    }

    pub fn put_record(&mut self, family: Family, key: &[u8], value: &impl Serialize) -> Result<()> {
        self.put(family, key, &protocol::encode(value)?);
        Ok(())
    }

    pub fn delete(&mut self, family: Family, key: &[u8]) {
        self.batch.delete_cf(self.engine.handle(family), key);
        if family == Family::Versions {
            self.engine.tombstones.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn delete_range(&mut self, family: Family, (start, end): &Keys) {
        self.batch.delete_range_cf(self.engine.handle(family), start, end);
    }

    /// As [`Self::delete_range`], for a range that is worth a compaction of its own.
    pub fn delete_large_range(&mut self, family: Family, keys: Keys) {
        self.delete_range(family, &keys);
        self.hollow.push((family, keys));
    }

    /// Makes the changes so far visible. They are durable only after [`Engine::sync`].
    pub fn write(&mut self) -> Result<()> {
        if !self.batch.is_empty() {
            self.engine
                .pace
                .time(|| self.engine.db.write(take(&mut self.batch)))
                .map_err(failure)?;
            self.engine.hollow.lock().append(&mut self.hollow);
        }
        Ok(())
    }
}

/// Begins a file of versions outside the database.
pub fn file_writer(path: &Path) -> Result<SstFileWriter<'static>> {
    static OPTIONS: LazyLock<Options> =
        LazyLock::new(|| Family::Versions.options(&Cache::new_lru_cache(0)));
    let writer = SstFileWriter::create(&OPTIONS);
    writer.open(path).map_err(failure)?;
    Ok(writer)
}

/// A file that is deleted meanwhile counts as nothing.
fn folder_bytes(folder: &Path) -> u64 {
    let bytes = |entry: fs::DirEntry| {
        let metadata = entry.metadata().ok()?;
        Some(if metadata.is_dir() { folder_bytes(&entry.path()) } else { metadata.len() })
    };
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(bytes).sum()
}

pub fn shard_prefix(shard: ShardId) -> [u8; 2] {
    shard.0.to_be_bytes()
}

pub fn shard_keys(shard: ShardId) -> Keys {
    (shard_prefix(shard).into(), shard_prefix(ShardId(shard.0 + 1)).into())
}

pub fn failure(error: rocksdb::Error) -> Error {
    Code::Unknown.error(format!("RocksDB: {error}"))
}

pub fn disk_failure(error: io::Error) -> Error {
    Code::Unknown.error(format!("A storage node cannot use its files: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deletions_bring_a_compaction_about_once_they_are_a_share_of_the_versions() {
        let folder = tempfile::tempdir().unwrap();
        let engine = Engine::open(folder.path()).unwrap();
        let mut edit = engine.edit();
        (0..200_000_u32).for_each(|key| edit.put(Family::Versions, &key.to_be_bytes(), b""));
        for (deleted, left_waiting) in [(0..5_000_u32, 5_000), (5_000..15_000, 0)] {
            deleted.for_each(|key| edit.delete(Family::Versions, &key.to_be_bytes()));
            edit.write().unwrap();
            engine.reclaim().unwrap();
            assert_eq!(engine.tombstones.load(Ordering::Relaxed), left_waiting);
        }
    }
}
