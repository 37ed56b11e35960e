//! Writes many versions straight to SST files, which RocksDB later takes in whole. Those that are too
//! few for a file of their own go through its write buffer.

use std::mem::take;
use std::path::{Path, PathBuf};

use rocksdb::SstFileWriter;
use tempfile::TempDir;
use unnestdb_common::Result;
use unnestdb_common::codec::{packed_entries, push_entry};
use unnestdb_common::ids::{ShardId, Timestamp};

use super::{PRESENT, set_version_key};
use crate::engine::{Engine, Family, disk_failure, file_writer};

/// A file ends once it holds this many bytes of keys and values, before compression.
const FILE_BYTES: usize = 128 << 20;
/// Fewer bytes get no file: each costs a descriptor and a sync, and RocksDB may never merge it.
const MIN_FILE_BYTES: usize = 1 << 20;

/// Takes versions in ascending order. Dropping it deletes the files that were not ingested.
pub struct VersionFiles {
    writer: Option<SstFileWriter<'static>>,
    folder: TempDir,
    files: Vec<PathBuf>,
    /// In the file that is being written.
    bytes: usize,
    /// The entries that begin the next file, if enough follow.
    pending: Vec<u8>,
    /// The entries that got no file.
    loose: Vec<u8>,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl VersionFiles {
    pub fn new(parent: &Path) -> Result<Self> {
        let folder = tempfile::tempdir_in(parent).map_err(disk_failure)?;
        let (files, pending, loose, key) = Default::default();
        let value = vec![PRESENT];
        Ok(Self { writer: None, folder, files, bytes: 0, pending, loose, key, value })
    }

    pub fn put(&mut self, shard: ShardId, key: &[u8], commit: Timestamp, row: &[u8]) -> Result<()> {
        let (mut stored_key, mut value) = (take(&mut self.key), take(&mut self.value));
        set_version_key(&mut stored_key, shard, key, commit);
        value.truncate(size_of_val(&PRESENT));
        value.extend_from_slice(row);
        let put = self.put_stored(&stored_key, &value);
        (self.key, self.value) = (stored_key, value);
        put
    }

    /// Takes a version as RocksDB holds it.
    pub fn put_stored(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.bytes += key.len() + value.len();
        let Some(writer) = &mut self.writer else {
            push_entry(&mut self.pending, key, value);
            return if self.bytes >= MIN_FILE_BYTES { self.begin_file() } else { Ok(()) };
        };
        writer.put(key, value).map_err(disk_failure)?;
        if self.bytes >= FILE_BYTES { self.end_file() } else { Ok(()) }
    }

    fn begin_file(&mut self) -> Result<()> {
        let path = self.folder.path().join(format!("{}.sst", self.files.len()));
        let writer = self.writer.insert(file_writer(self.files.push_mut(path))?);
        let pending = take(&mut self.pending);
        packed_entries(&pending)
            .try_for_each(|(key, value)| writer.put(key, value))
            .map_err(disk_failure)
    }

    /// Ends the current file, so that it spans no keys that lie between this key and the next.
    pub fn end_file(&mut self) -> Result<()> {
        self.bytes = 0;
        self.loose.append(&mut self.pending);
        self.writer.take().map_or(Ok(()), |mut writer| writer.finish().map_err(disk_failure))
    }

    /// Makes the versions visible. They are all durable only after [`Engine::sync`].
    pub fn ingest(mut self, engine: &Engine) -> Result<()> {
        self.end_file()?;
        if !self.files.is_empty() {
            engine.ingest(self.files)?;
        }
        let mut edit = engine.edit();
        packed_entries(&self.loose).for_each(|(key, value)| edit.put(Family::Versions, key, value));
        edit.write()
    }
}
