//! RocksDB's column families and settings.

use std::path::Path;
use std::sync::LazyLock;

use rocksdb::{
    BlockBasedOptions, Cache, ColumnFamilyDescriptor, DB, DBCompressionType, DBRecoveryMode,
    Options, SstFileWriter,
};
use unnestdb_common::ids::ShardId;
use unnestdb_common::{Result, open_files};

use super::disk_failure;

const BLOCK_BYTES: usize = 16 << 10;
/// Bounds the log that a restart replays.
const MAX_WAL_BYTES: u64 = 256 << 20;
/// RocksDB's log of events starts a new file at this size, and keeps four.
const MAX_EVENT_LOG_BYTES: usize = 8 << 20;
/// A log entry or a record of this size is written once, and not again by each compaction.
const BLOB_BYTES: u64 = 16 << 10;
/// Readers step over deleted versions until a compaction, so this many bring one about.
pub const MAX_TOMBSTONES: usize = 4096;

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
    pub const ALL: [Self; 4] = [Self::Node, Self::Records, Self::Versions, Self::Log];

    pub fn name(self) -> &'static str {
        match self {
            Self::Node => rocksdb::DEFAULT_COLUMN_FAMILY_NAME,
            Self::Records => "records",
            Self::Versions => "versions",
            Self::Log => "log",
        }
    }

    /// The shard that a key of this family belongs to.
    pub(super) fn shard_of(self, key: &[u8]) -> Option<ShardId> {
        let prefix = key.first_chunk().filter(|_| self != Self::Node)?;
        Some(ShardId(u16::from_be_bytes(*prefix)))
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

pub struct BlockCache {
    cache: Cache,
    capacity: usize,
}

impl BlockCache {
    pub fn new(capacity: usize) -> Self {
        Self { cache: Cache::new_lru_cache(capacity), capacity }
    }

    /// Drops every block that no reader holds.
    pub fn clear(&self) {
        let mut cache = self.cache.clone();
        cache.set_capacity(0);
        cache.set_capacity(self.capacity);
    }
}

pub struct Settings<'a> {
    pub path: &'a Path,
    pub block_cache: &'a BlockCache,
    /// For all the write buffers together.
    pub buffer_bytes: usize,
}

impl Settings<'_> {
    pub fn open(&self, recovery: DBRecoveryMode) -> Result<DB, rocksdb::Error> {
        DB::open_cf_descriptors(&self.options(recovery)?, self.path, self.families())
    }

    /// What [`Self::open`] would recover, without a change to any file.
    pub fn preview(&self, recovery: DBRecoveryMode) -> Result<DB, rocksdb::Error> {
        DB::open_cf_descriptors_read_only(
            &self.options(recovery)?,
            self.path,
            self.families(),
            false,
        )
    }

    fn options(&self, recovery: DBRecoveryMode) -> Result<Options, rocksdb::Error> {
        // Each WAL names the one before it and its size, so that none can go missing in between.
        let mut options =
            Options::default().get_options_from_string("track_and_verify_wals=true")?;
        options.set_track_and_verify_wals_in_manifest(true);
        options.set_wal_recovery_mode(recovery);
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_max_total_wal_size(MAX_WAL_BYTES);
        options.set_db_write_buffer_size(self.buffer_bytes);
        // The rest are for sockets, spill files, and the files that running scans and loads hold.
        options.set_max_open_files((open_files::limit() / 4).try_into().unwrap_or(i32::MAX));
        options.set_keep_log_file_num(4);
        options.set_max_log_file_size(MAX_EVENT_LOG_BYTES);
        // What is not synced can be applied again, so it is not worth a system call of its own.
        options.set_manual_wal_flush(true);
        Ok(options)
    }

    fn families(&self) -> [ColumnFamilyDescriptor; 4] {
        let cache = &self.block_cache.cache;
        Family::ALL.map(|family| ColumnFamilyDescriptor::new(family.name(), family.options(cache)))
    }
}

/// Begins a file of versions outside the database.
pub fn file_writer(path: &Path) -> Result<SstFileWriter<'static>> {
    static OPTIONS: LazyLock<Options> =
        LazyLock::new(|| Family::Versions.options(&Cache::new_lru_cache(0)));
    let writer = SstFileWriter::create(&OPTIONS);
    writer.open(path).map_err(disk_failure)?;
    Ok(writer)
}
