//! A Raft snapshot: all of a shard's stored state as a stream of chunks, which fills another replica.
//!
//! The receiver keeps the chunks in a file until the last has come. That file outlasts a crash in the
//! middle of installing it, so a replica never stays half replaced.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::mem::take;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use crc32fast::Hasher;
use prost::Message;
use tempfile::NamedTempFile;
use unnestdb_common::Result;
use unnestdb_common::codec::{packed_entries, push_entry};
use unnestdb_common::wire::parse;
use unnestdb_common::wire::pb::SnapshotChunk;

use super::{Memory, Record, Shard};
use crate::directory::{read_checked, store_checked, sync_folder};
use crate::engine::{Family, Frozen, damaged, disk_failure, shard_prefix};
use crate::mvcc::VersionFiles;

const CHUNK_BYTES: usize = 1 << 20;
/// In the shard's folder. Each chunk follows its length, which is a little-endian `u64`.
const SNAPSHOT_FILE: &str = "snapshot";
const CHECKSUM_FILE: &str = "snapshot.crc";

/// The shard at one moment.
pub struct RaftSnapshot<'a> {
    shard: &'a Shard,
    frozen: Frozen<'a>,
}

impl RaftSnapshot<'_> {
    /// As [`Shard::apply_state`].
    pub fn apply_state<M: Message + Default>(&self) -> Result<Option<M>> {
        let stored = self.frozen.get(Family::Records, &Record::ApplyState.key(self.shard.id))?;
        stored.map(|stored| parse(&stored[..])).transpose()
    }

    pub fn send(&self, mut send: impl FnMut(SnapshotChunk) -> Result<()>) -> Result<()> {
        let empty = SnapshotChunk::default;
        self.read(Family::Records, |records| send(SnapshotChunk { records, ..empty() }))?;
        self.read(Family::Versions, |versions| send(SnapshotChunk { versions, ..empty() }))?;
        send(SnapshotChunk { is_last: true, ..empty() })
    }

    fn read(&self, family: Family, mut send: impl FnMut(Bytes) -> Result<()>) -> Result<()> {
        let mut entries = self.frozen.iterator(family, &shard_prefix(self.shard.id));
        let mut packed = Vec::new();
        entries.seek_to_first();
        while let Some((key, value)) = entries.item() {
            push_entry(&mut packed, key, value);
            if packed.len() >= CHUNK_BYTES {
                send(take(&mut packed).into())?;
            }
            entries.next();
        }
        self.shard.engine.check(Some(self.shard.id), entries.status())?;
        send(packed.into())
    }
}

/// The chunks that have come so far.
pub struct Inbox {
    folder: PathBuf,
    file: NamedTempFile,
    checksum: Hasher,
}

impl Inbox {
    /// `folder` is the shard's.
    pub fn new(folder: &Path) -> Result<Self> {
        let file = NamedTempFile::new_in(folder).map_err(disk_failure)?;
        Ok(Self { folder: folder.to_owned(), file, checksum: Hasher::new() })
    }

    pub fn add(&mut self, chunk: &SnapshotChunk) -> Result<()> {
        let chunk = chunk.encode_to_vec();
        let length = (chunk.len() as u64).to_le_bytes();
        self.checksum.update(&chunk);
        self.file
            .write_all(&length)
            .and_then(|()| self.file.write_all(&chunk))
            .map_err(disk_failure)
    }

    /// Makes the snapshot durable. From then on, a restart installs it.
    pub fn keep(self) -> Result<()> {
        let Self { folder, file, checksum } = self;
        let sync_folders = || folder.ancestors().take(2).try_for_each(sync_folder);
        store_checked(&folder.join(CHECKSUM_FILE), &checksum.finalize())?;
        file.as_file().sync_all().and_then(|()| sync_folders()).map_err(disk_failure)?;
        file.persist(folder.join(SNAPSHOT_FILE)).map_err(disk_failure)?;
        sync_folders().map_err(disk_failure)
    }
}

impl Shard {
    /// Only between two commands.
    pub fn raft_snapshot(&self) -> RaftSnapshot<'_> {
        RaftSnapshot { shard: self, frozen: self.engine.freeze() }
    }

    pub fn inbox(&self) -> Result<Inbox> {
        Inbox::new(&self.engine.folder(self.id))
    }

    /// Replaces all that the shard has. It then serves no read until told what it has reached.
    pub fn install(&self, inbox: Inbox) -> Result<()> {
        let _changing = self.changing()?;
        inbox.keep()?;
        self.install_kept()
    }

    /// Finishes an install that a crash cut short, and deletes whatever else it left.
    pub(super) fn recover_folder(&self) -> Result<()> {
        let folder = self.engine.folder(self.id);
        if folder.join(SNAPSHOT_FILE).exists() {
            check_kept(&folder)?;
            self.install_kept()?;
        }
        if folder.exists() {
            fs::remove_dir_all(&folder).map_err(disk_failure)?;
        }
        fs::create_dir(&folder).map_err(disk_failure)
    }

    fn install_kept(&self) -> Result<()> {
        let folder = self.engine.folder(self.id);
        let path = folder.join(SNAPSHOT_FILE);
        let mut kept = BufReader::new(File::open(&path).map_err(disk_failure)?);
        let (mut files, mut edit) = (VersionFiles::new(&folder)?, self.engine.edit());
        self.wipe(&mut edit)?;
        while let Some(chunk) = next_chunk(&mut kept).map_err(disk_failure)? {
            let SnapshotChunk { records, versions, .. } = parse(Bytes::from(chunk))?;
            packed_entries(&records).for_each(|(key, value)| edit.put(Family::Records, key, value));
            packed_entries(&versions).try_for_each(|(key, value)| files.put_stored(key, value))?;
            edit.write()?;
        }
        files.ingest(&self.engine)?;
        self.engine.sync()?;
        fs::remove_file(path)
            .and_then(|()| sync_folder(&folder))
            .and_then(|()| fs::remove_file(folder.join(CHECKSUM_FILE)))
            .map_err(disk_failure)?;
        self.cache.invalidate_shard(self.id);
        let wipes = self.memory.lock().wipes;
        *self.memory.lock() = Memory::load(&self.engine, self.id, wipes)?;
        Ok(())
    }
}

fn check_kept(folder: &Path) -> Result<()> {
    let (path, mut found) = (folder.join(SNAPSHOT_FILE), Hasher::new());
    let mut kept = BufReader::new(File::open(&path).map_err(disk_failure)?);
    let fault = || damaged(format!("{} differs from what was received", path.display()));
    while let Some(chunk) = next_chunk(&mut kept).map_err(|_| fault())? {
        found.update(&chunk);
    }
    let expected = read_checked::<u32>(&folder.join(CHECKSUM_FILE)).map_err(disk_failure)?;
    if expected == Some(found.finalize()) { Ok(()) } else { Err(fault()) }
}

/// The next chunk of a snapshot's file, still encoded.
pub fn next_chunk(file: &mut BufReader<File>) -> io::Result<Option<Vec<u8>>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut length = [0; size_of::<u64>()];
    file.read_exact(&mut length)?;
    let (length, mut chunk) = (u64::from_le_bytes(length), Vec::new());
    let read = file.take(length).read_to_end(&mut chunk)?;
    if read as u64 == length { Ok(Some(chunk)) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
