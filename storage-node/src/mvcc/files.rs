//! Writes many versions straight to SST files, which RocksDB later takes in whole.

use std::mem::take;
use std::path::{Path, PathBuf};

use rocksdb::SstFileWriter;
use tempfile::TempDir;
use unnestdb_common::Result;
use unnestdb_common::ids::{ShardId, Timestamp};

use super::{PRESENT, set_version_key};
use crate::engine::{Engine, disk_failure, failure, file_writer};

/// A file ends once it holds this many bytes of keys and values, before compression.
const FILE_BYTES: usize = 128 << 20;

/// Takes versions in ascending order. Dropping it deletes the files that were not ingested.
pub struct VersionFiles {
    writer: Option<SstFileWriter<'static>>,
    folder: TempDir,
    files: Vec<PathBuf>,
    /// In the file that is being written.
    bytes: usize,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl VersionFiles {
    pub fn new(parent: &Path) -> Result<Self> {
        let folder = tempfile::tempdir_in(parent).map_err(disk_failure)?;
        let (key, value) = (Vec::new(), vec![PRESENT]);
        Ok(Self { writer: None, folder, files: Vec::new(), bytes: 0, key, value })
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
        let writer = match &mut self.writer {
            Some(writer) => writer,
            None => {
                let path = self.folder.path().join(format!("{}.sst", self.files.len()));
                self.writer.insert(file_writer(self.files.push_mut(path))?)
            }
        };
        writer.put(key, value).map_err(failure)?;
        self.bytes += key.len() + value.len();
        if self.bytes >= FILE_BYTES { self.end_file() } else { Ok(()) }
    }

    /// Ends the current file, so that it spans no keys that lie between this key and the next.
    pub fn end_file(&mut self) -> Result<()> {
        self.bytes = 0;
        self.writer.take().map_or(Ok(()), |mut writer| writer.finish().map_err(failure))
    }

    /// Ingestion is durable at once, so all that was written before it is made durable first.
    pub fn ingest(mut self, engine: &Engine) -> Result<()> {
        self.end_file()?;
        engine.sync()?;
        engine.ingest(self.files)
    }
}
