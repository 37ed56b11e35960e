//! Writes many versions straight to SST files, which RocksDB later takes in whole.

use std::fs::File;
use std::path::PathBuf;

use rocksdb::SstFileWriter;
use unnestdb_common::Result;
use unnestdb_common::ids::{ShardId, Timestamp};

use super::{PRESENT, set_version_key};
use crate::engine::{disk_failure, failure, file_writer};

/// A file ends once it holds this many bytes of keys and values, before compression.
const FILE_BYTES: usize = 128 << 20;

/// The versions that one commit makes in one shard.
pub struct VersionFiles {
    folder: PathBuf,
    shard: ShardId,
    commit: Timestamp,
    files: usize,
    writer: Option<SstFileWriter<'static>>,
    /// In the file that is being written.
    bytes: usize,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl VersionFiles {
    pub fn new(folder: PathBuf, shard: ShardId, commit: Timestamp) -> Self {
        let (key, value) = (Vec::new(), vec![PRESENT]);
        Self { folder, shard, commit, files: 0, writer: None, bytes: 0, key, value }
    }

    /// Keys must come in ascending order.
    pub fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let writer = match &mut self.writer {
            Some(writer) => writer,
            None => {
                self.files += 1;
                self.writer.insert(file_writer(&self.folder.join(format!("{}.sst", self.files)))?)
            }
        };
        set_version_key(&mut self.key, self.shard, key, self.commit);
        self.value.truncate(size_of_val(&PRESENT));
        self.value.extend_from_slice(value);
        writer.put(&self.key, &self.value).map_err(failure)?;
        self.bytes += self.key.len() + self.value.len();
        if self.bytes >= FILE_BYTES { self.end_file() } else { Ok(()) }
    }

    /// Ends the current file, so that it spans no keys that lie between this key and the next.
    pub fn end_file(&mut self) -> Result<()> {
        self.bytes = 0;
        self.writer.take().map_or(Ok(()), |mut writer| writer.finish().map_err(failure))
    }

    /// Makes the files durable, and the folders between them and the database.
    pub fn finish(mut self) -> Result<()> {
        self.end_file()?;
        let mut folders = self.folder.ancestors().take(3);
        folders.try_for_each(|folder| File::open(folder)?.sync_all()).map_err(disk_failure)
    }
}
