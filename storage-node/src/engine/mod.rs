//! The node's one RocksDB. Every key of a shard starts with the shard's id.

mod damage;
mod log_headers;
mod options;
mod pace;
mod reclaim;
mod scrub;
mod sync_point;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::fs;
use std::mem::take;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use prost::Message;
use rocksdb::{
    ColumnFamily, DB, DBRawIterator, DBRecoveryMode, ErrorKind, IngestExternalFileOptions,
    IteratorMode, Range, ReadOptions, Snapshot, WriteBatch,
};
use unnestdb_common::ids::ShardId;
use unnestdb_common::wire::{malformed, parse};
use unnestdb_common::{Code, Error, Result};

use damage::Damage;
use options::{BlockCache, Settings};
pub use options::{Family, file_writer};
pub use pace::Pace;
use reclaim::Deletions;
use sync_point::{Expected, SyncPoint};
pub use sync_point::{FILE as SYNC_POINT_FILE, encode as encode_sync_point};

/// A shard up to this size is measured by reading it.
const SMALL_SHARD_BYTES: u64 = 256 << 10;
/// In [`Family::Node`], which is RocksDB's default family. The value is a bare varint, since it is
/// read before a directory of an earlier format has been migrated.
const SYNCS: &[u8] = b"syncs";

/// The first key of a range, and the first after it.
pub type Keys = (Vec<u8>, Vec<u8>);

pub struct Engine {
    db: DB,
    pub pace: Pace,
    deletions: Deletions,
    /// Locked during a sync.
    sync_point: Mutex<SyncPoint>,
    syncs: AtomicU64,
    pub damage: Damage,
    block_cache: BlockCache,
}

impl Engine {
    /// Fails with `Code::Damaged` if any write that was synced may be missing.
    pub fn open(path: &Path, memory: usize) -> Result<Self> {
        let (expected, block_cache) = (Expected::read(path)?, BlockCache::new(memory / 2));
        if let Some(log) = log_headers::find_recycled_record(path).map_err(disk_failure)? {
            return Err(damaged(format!("a record in {} has a wrong type", log.display())));
        }
        let settings = Settings { path, block_cache: &block_cache, buffer_bytes: memory / 2 };
        let db = match settings.open(DBRecoveryMode::TolerateCorruptedTailRecords) {
            // A power failure can leave garbage in the last write. A bad record is forgiven if all
            // that was synced comes before it, and otherwise the files stay as they are.
            Err(error) if error.kind() == ErrorKind::Corruption && expected.is_known() => {
                let recovered = settings.preview(DBRecoveryMode::PointInTime).map_err(failure);
                let checked = recovered.and_then(|db| expected.check(stored_syncs(&db)?));
                checked.map_err(|_| failure(error))?;
                settings.open(DBRecoveryMode::PointInTime)
            }
            opened => opened,
        };
        let db = db.map_err(failure)?;
        let syncs = stored_syncs(&db)?;
        let sync_point = SyncPoint::open(path, expected, syncs)?.into();
        let (pace, deletions, damage) = Default::default();
        Ok(Self { db, pace, deletions, sync_point, syncs: syncs.into(), damage, block_cache })
    }

    #[cfg(test)]
    pub fn for_tests(directory: &Path) -> Self {
        Self::open(&directory.join("rocksdb"), 64 << 20).unwrap()
    }

    /// Every result of the database goes through here, so that no damage is missed. `shard` is the
    /// one that was being read, if it was only one.
    pub fn check<T>(&self, shard: Option<ShardId>, result: Result<T, rocksdb::Error>) -> Result<T> {
        result.map_err(failure).inspect_err(|error| {
            if error.code == Code::Damaged {
                self.damage.note(shard, &error.message);
            }
        })
    }

    pub fn record<T: Message + Default>(&self, family: Family, key: &[u8]) -> Result<Option<T>> {
        let bytes =
            self.check(family.shard_of(key), self.db.get_pinned_cf(self.handle(family), key))?;
        bytes.map(|bytes| parse(&*bytes)).transpose()
    }

    /// The records from the start of `keys` to their end, with their keys.
    pub fn records<T: Message + Default>(
        &self,
        family: Family,
        (start, end): Keys,
    ) -> impl Iterator<Item = Result<(Vec<u8>, T)>> {
        let (mut options, shard) = (ReadOptions::default(), family.shard_of(&start));
        options.set_iterate_range(start..end);
        options.fill_cache(false);
        let records = self.db.iterator_cf_opt(self.handle(family), options, IteratorMode::Start);
        records.map(move |record| {
            let (key, value) = self.check(shard, record)?;
            Ok((key.into(), parse(&*value)?))
        })
    }

    /// The lowest key among `keys` that has a record.
    pub fn first_key(&self, family: Family, keys: Keys) -> Result<Option<Vec<u8>>> {
        Ok(self.records::<()>(family, keys).next().transpose()?.map(|(key, ())| key))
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
        Edit { engine: self, batch: WriteBatch::default(), large: Vec::new() }
    }

    /// Makes every edit so far durable.
    pub fn sync(&self) -> Result<()> {
        let mut sync_point = self.sync_point.lock();
        let (syncs, mut edit) = (self.syncs() + 1, self.edit());
        let mut count = Vec::new();
        prost::encoding::encode_varint(syncs, &mut count);
        edit.put(Family::Node, SYNCS, &count);
        edit.write()?;
        self.check(None, self.db.flush_wal(true))?;
        sync_point.advance(syncs)?;
        self.syncs.store(syncs, Ordering::SeqCst);
        Ok(())
    }

    /// How many the data directory has had. It never falls, unless the directory is an old copy.
    pub fn syncs(&self) -> u64 {
        self.syncs.load(Ordering::SeqCst)
    }

    /// Lets every edit so far outlast the process, though not a power failure.
    pub fn flush_wal(&self) -> Result<()> {
        self.check(None, self.db.flush_wal(false))
    }

    /// Where a shard keeps the files that are on their way into the database.
    pub fn folder(&self, shard: ShardId) -> PathBuf {
        self.db.path().join(format!("shard-{shard}"))
    }

    /// Moves files from [`file_writer`] in among the versions, durably and all at once. Every edit
    /// so far is made durable first.
    pub fn ingest(&self, files: Vec<PathBuf>) -> Result<()> {
        self.sync()?;
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        let versions = self.handle(Family::Versions);
        let ingest = || self.db.ingest_external_file_cf_opts(versions, &options, files);
        self.check(None, self.pace.obstruct(ingest))?;
        // Only the manifest knows of the files, so the sync point must cover it.
        self.sync()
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

fn stored_syncs(db: &DB) -> Result<u64> {
    let count = db.get_pinned(SYNCS).map_err(failure)?;
    count.map_or(Ok(0), |count| prost::encoding::decode_varint(&mut &*count).map_err(malformed))
}

pub struct Frozen<'a> {
    engine: &'a Engine,
    snapshot: Snapshot<'a>,
}

impl Frozen<'_> {
    pub fn get(&self, family: Family, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let value = self.snapshot.get_cf(self.engine.handle(family), key);
        self.engine.check(family.shard_of(key), value)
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
    large: Vec<(Family, Keys)>,
}

impl Edit<'_> {
    pub fn put(&mut self, family: Family, key: &[u8], value: &[u8]) {
        self.batch.put_cf(self.engine.handle(family), key, value);
    }

    pub fn put_record(&mut self, family: Family, key: &[u8], value: &impl Message) {
        self.put(family, key, &value.encode_to_vec());
    }

    pub fn delete(&mut self, family: Family, key: &[u8]) {
        self.batch.delete_cf(self.engine.handle(family), key);
        if family == Family::Versions {
            self.engine.deletions.versions.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Ranges that are deleted again and again must not overlap: n nested ones cost RocksDB n².
    pub fn delete_range(&mut self, family: Family, (start, end): &Keys) {
        self.engine.deletions.ranges[family as usize].fetch_add(1, Ordering::Relaxed);
        self.batch.delete_range_cf(self.engine.handle(family), start, end);
    }

    /// As [`Self::delete_range`], for a range that is worth a compaction of its own.
    pub fn delete_large_range(&mut self, family: Family, keys: Keys) {
        self.delete_range(family, &keys);
        self.large.push((family, keys));
    }

    /// Makes the changes so far visible. They are durable only after [`Engine::sync`].
    pub fn write(&mut self) -> Result<()> {
        if !self.batch.is_empty() {
            let Engine { db, pace, deletions, .. } = self.engine;
            self.engine.check(None, pace.time(|| db.write(take(&mut self.batch))))?;
            deletions.large.lock().append(&mut self.large);
        }
        Ok(())
    }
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

fn failure(error: rocksdb::Error) -> Error {
    let says = |words: &[&str]| words.iter().any(|word| error.as_ref().contains(word));
    let is_damage = match error.kind() {
        ErrorKind::Corruption | ErrorKind::NotFound => true,
        // A full disk or a lack of rights loses nothing.
        ErrorKind::IOError => says(&["No such file", "Input/output error"]),
        // A file's footer has no checksum before RocksDB has read its kind and version.
        ErrorKind::NotSupported | ErrorKind::InvalidArgument => says(&[".sst", ".blob"]),
        _ => false,
    };
    if is_damage { damaged(error) } else { Code::Unknown.error(format!("RocksDB: {error}")) }
}

pub fn damaged(cause: impl Display) -> Error {
    Code::Damaged.error(format!("its data directory is damaged: {cause}"))
}

pub fn disk_failure(error: impl Display) -> Error {
    Code::Unknown.error(format!("A storage node cannot use its files: {error}"))
}
