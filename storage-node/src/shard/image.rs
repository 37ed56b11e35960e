//! All of a shard's stored state as a stream of chunks, which fills another replica.
//!
//! A chunk is a byte that names a family, and some of that family's entries. The receiver keeps the
//! chunks in a file until the last has come. That file outlasts a crash in the middle of installing
//! it, so a replica never stays half replaced.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::mem::replace;
use std::path::PathBuf;

use bytes::Bytes;
use crc32fast::Hasher;
use tempfile::NamedTempFile;
use unnestdb_common::codec::{EntryPlace, push_entry};
use unnestdb_common::{Error, Result};

use super::{Memory, Record, Shard};
use crate::directory::{read_checked, store_checked};
use crate::engine::{Family, Frozen, damaged, disk_failure, shard_prefix};
use crate::mvcc::VersionFiles;

const CHUNK_BYTES: usize = 1 << 20;
/// A chunk's first byte is a position here.
const FAMILIES: [Family; 2] = [Family::Records, Family::Versions];
const IMAGE_FILE: &str = "image";
const CHECKSUM_EXTENSION: &str = "crc";

/// The shard at one moment.
pub struct Image<'a> {
    shard: &'a Shard,
    frozen: Frozen<'a>,
}

impl Image<'_> {
    /// As [`Shard::mark`], still encoded.
    pub fn mark(&self) -> Result<Option<Vec<u8>>> {
        self.frozen.get(Family::Records, &Record::Mark.key(self.shard.id))
    }

    pub fn send(&self, mut send: impl FnMut(Bytes) -> Result<()>) -> Result<()> {
        for (number, family) in (0..).zip(FAMILIES) {
            let mut entries = self.frozen.iterator(family, &shard_prefix(self.shard.id));
            let mut chunk = vec![number];
            entries.seek_to_first();
            while let Some((key, value)) = entries.item() {
                push_entry(&mut chunk, key, value);
                if chunk.len() >= CHUNK_BYTES {
                    send(replace(&mut chunk, vec![number]).into())?;
                }
                entries.next();
            }
            self.shard.engine.check(Some(self.shard.id), entries.status())?;
            send(chunk.into())?;
        }
        Ok(())
    }
}

/// The chunks that have come so far.
pub struct Inbox {
    file: NamedTempFile,
    checksum: Hasher,
}

impl Inbox {
    pub fn add(&mut self, chunk: &[u8]) -> Result<()> {
        let length = (chunk.len() as u64).to_le_bytes();
        self.checksum.update(chunk);
        self.file.write_all(&length).and_then(|()| self.file.write_all(chunk)).map_err(disk_failure)
    }
}

impl Shard {
    /// Only between two commands.
    pub fn image(&self) -> Image<'_> {
        Image { shard: self, frozen: self.engine.freeze() }
    }

    pub fn inbox(&self) -> Result<Inbox> {
        let file = NamedTempFile::new_in(self.engine.folder(self.id)).map_err(disk_failure)?;
        Ok(Inbox { file, checksum: Hasher::new() })
    }

    /// Replaces all that the shard has. It then serves no read until told what it has reached.
    pub fn install(&self, inbox: Inbox) -> Result<()> {
        let _changing = self.changing()?;
        self.keep(inbox)?;
        self.install_kept()
    }

    pub(super) fn keep(&self, Inbox { file, checksum }: Inbox) -> Result<()> {
        let path = self.image_path();
        store_checked(&path.with_extension(CHECKSUM_EXTENSION), &checksum.finalize())?;
        file.as_file().sync_all().and_then(|()| self.sync_folder()).map_err(disk_failure)?;
        file.persist(path).map_err(disk_failure)?;
        self.sync_folder().map_err(disk_failure)
    }

    /// Finishes an install that a crash cut short, and deletes whatever else it left.
    pub(super) fn recover_folder(&self) -> Result<()> {
        if self.image_path().exists() {
            self.check_kept()?;
            self.install_kept()?;
        }
        let folder = self.engine.folder(self.id);
        if folder.exists() {
            fs::remove_dir_all(&folder).map_err(disk_failure)?;
        }
        fs::create_dir(&folder).map_err(disk_failure)
    }

    fn check_kept(&self) -> Result<()> {
        let (path, mut found) = (self.image_path(), Hasher::new());
        let mut image = BufReader::new(File::open(&path).map_err(disk_failure)?);
        let fault = || damaged(format!("{} differs from what was received", path.display()));
        while let Some(chunk) = next_chunk(&mut image).map_err(|_| fault())? {
            found.update(&chunk);
        }
        let expected = read_checked::<u32>(&path.with_extension(CHECKSUM_EXTENSION));
        match expected.map_err(disk_failure)? {
            Some(expected) if expected != found.finalize() => Err(fault()),
            _ => Ok(()),
        }
    }

    fn install_kept(&self) -> Result<()> {
        let mut image = BufReader::new(File::open(self.image_path()).map_err(disk_failure)?);
        let mut files = VersionFiles::new(&self.engine.folder(self.id))?;
        let mut edit = self.engine.edit();
        self.wipe(&mut edit)?;
        while let Some(chunk) = next_chunk(&mut image).map_err(disk_failure)? {
            let family = chunk.first().and_then(|&number| FAMILIES.get(usize::from(number)));
            let family = *family.ok_or_else(|| Error::internal("an image has a bad chunk"))?;
            let mut end = 1;
            while let Some(EntryPlace { key, value }) = EntryPlace::at(&chunk, end) {
                end = value.end;
                match family {
                    Family::Versions => files.put_stored(&chunk[key], &chunk[value])?,
                    _ => edit.put(family, &chunk[key], &chunk[value]),
                }
            }
            edit.write()?;
        }
        files.ingest(&self.engine)?;
        self.engine.sync()?;
        fs::remove_file(self.image_path())
            .and_then(|()| self.sync_folder())
            .map_err(disk_failure)?;
        // An image that was kept by an earlier release has none.
        fs::remove_file(self.image_path().with_extension(CHECKSUM_EXTENSION)).ok();
        self.cache.invalidate_shard(self.id);
        let wipes = self.memory.lock().wipes;
        *self.memory.lock() = Memory::load(&self.engine, self.id, wipes)?;
        Ok(())
    }

    fn image_path(&self) -> PathBuf {
        self.engine.folder(self.id).join(IMAGE_FILE)
    }

    fn sync_folder(&self) -> io::Result<()> {
        let folder = self.engine.folder(self.id);
        folder.ancestors().take(2).try_for_each(|folder| File::open(folder)?.sync_all())
    }
}

fn next_chunk(image: &mut BufReader<File>) -> io::Result<Option<Vec<u8>>> {
    if image.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut length = [0; size_of::<u64>()];
    image.read_exact(&mut length)?;
    let (length, mut chunk) = (u64::from_le_bytes(length), Vec::new());
    let read = image.take(length).read_to_end(&mut chunk)?;
    if read as u64 == length { Ok(Some(chunk)) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
