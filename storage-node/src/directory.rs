//! The data directory, whose format version is checked before RocksDB touches anything in it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use unnestdb_common::protocol::{self, Place};
use unnestdb_common::{Code, Result};

use crate::engine::{SYNC_POINT_FILE, disk_failure};

/// Raise this with any change to keys, rows, records, commands or the hash that chooses shards.
const FORMAT_VERSION: &str = "3";
const FORMAT_FILE: &str = "FORMAT";
const DATABASE_FOLDER: &str = "rocksdb";
/// A copy of the node's place, by which it is known when the database does not open.
const PLACE_FILE: &str = "PLACE";
/// Has the reason, if another member has found that the directory lacks acknowledged writes.
const FENCE_FILE: &str = "QUARANTINE";
/// Where a database lies while it is being deleted.
const DISCARDED_FOLDER: &str = "discarded";

/// Creates or checks the directory, and gives the folder for RocksDB within it.
pub fn prepare(directory: &Path) -> io::Result<PathBuf> {
    let database = directory.join(DATABASE_FOLDER);
    match fs::read_to_string(directory.join(FORMAT_FILE)) {
        Ok(version) if version.trim() == FORMAT_VERSION => {}
        Ok(version) => {
            return Err(io::Error::other(format!(
                "it has format version {}, and this program reads version {FORMAT_VERSION}",
                version.trim()
            )));
        }
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        Err(_) if database.exists() => {
            return Err(io::Error::other(format!("it has data but no {FORMAT_FILE} file")));
        }
        Err(_) => create(directory, &database)?,
    }
    unless_missing(fs::remove_dir_all(directory.join(DISCARDED_FOLDER)))?;
    Ok(database)
}

fn create(directory: &Path, database: &Path) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    replace(&directory.join(FORMAT_FILE), format!("{FORMAT_VERSION}\n").as_bytes())?;
    fs::create_dir(database)?;
    File::open(directory)?.sync_all()
}

/// Makes the directory a new one. After a crash in between it is still a damaged one.
pub fn discard(directory: &Path) -> io::Result<()> {
    unless_missing(fs::rename(directory.join(DATABASE_FOLDER), directory.join(DISCARDED_FOLDER)))?;
    File::open(directory)?.sync_all()?;
    for name in [PLACE_FILE, SYNC_POINT_FILE, FENCE_FILE] {
        unless_missing(fs::remove_file(directory.join(name)))?;
    }
    File::open(directory)?.sync_all()
}

pub fn fence(directory: &Path, cause: &str) -> io::Result<()> {
    replace(&directory.join(FENCE_FILE), format!("{cause}\n").as_bytes())?;
    File::open(directory)?.sync_all()
}

pub fn check_unfenced(directory: &Path) -> Result<()> {
    match unless_missing(fs::read(directory.join(FENCE_FILE))).map_err(disk_failure)? {
        Some(cause) => Err(Code::Damaged.error(String::from_utf8_lossy(&cause).trim())),
        None => Ok(()),
    }
}

pub fn store_place(directory: &Path, place: &Place) -> Result<()> {
    store_checked(&directory.join(PLACE_FILE), place)
}

pub fn stored_place(directory: &Path) -> Option<Place> {
    read_checked(&directory.join(PLACE_FILE)).ok()?
}

pub fn store_checked(path: &Path, value: &impl Serialize) -> Result<()> {
    replace(path, &with_checksum(value)?).map_err(disk_failure)
}

/// A small file's content, for [`read_checked`].
pub fn with_checksum(value: &impl Serialize) -> Result<bytes::Bytes> {
    let content = protocol::encode(value)?;
    protocol::encode(&(crc32fast::hash(&content), content))
}

/// Reads a file that only describes the database, so that the node can do without a damaged one.
pub fn read_checked<T: DeserializeOwned>(path: &Path) -> io::Result<Option<T>> {
    let Some(bytes) = unless_missing(fs::read(path))?.filter(|bytes| !bytes.is_empty()) else {
        return Ok(None);
    };
    let checked = protocol::decode::<(u32, Vec<u8>)>(&bytes).ok();
    let checked = checked.filter(|(checksum, content)| *checksum == crc32fast::hash(content));
    let value = checked.and_then(|(_, content)| protocol::decode(&content).ok());
    if value.is_none() {
        tracing::warn!("passing over {}, which is damaged", path.display());
    }
    Ok(value)
}

fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = File::create(&draft)?;
    file.write_all(content)?;
    file.sync_all()?;
    fs::rename(draft, path)
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_format_version_is_opened() {
        let parent = tempfile::tempdir().unwrap();
        let directory = parent.path().join("node");
        assert_eq!(prepare(&directory).unwrap(), prepare(&directory).unwrap());

        fs::write(directory.join(FORMAT_FILE), "99\n").unwrap();
        assert!(prepare(&directory).unwrap_err().to_string().contains("format version 99"));
        fs::remove_file(directory.join(FORMAT_FILE)).unwrap();
        assert!(prepare(&directory).unwrap_err().to_string().contains("no FORMAT file"));
    }
}
