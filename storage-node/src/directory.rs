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
/// Where a database lies while it is being deleted. It marks a rebuild that has begun.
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
    let discarded = directory.join(DISCARDED_FOLDER);
    if discarded.try_exists()? && !database.try_exists()? {
        forget_database(directory)?;
    }
    unless_missing(fs::remove_dir_all(discarded))?;
    Ok(database)
}

fn create(directory: &Path, database: &Path) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    replace(&directory.join(FORMAT_FILE), format!("{FORMAT_VERSION}\n").as_bytes())?;
    fs::create_dir(database)?;
    File::open(directory)?.sync_all()
}

/// Makes the directory a new one. After a crash in between, [`prepare`] finishes the work.
pub fn discard(directory: &Path) -> io::Result<()> {
    unless_missing(fs::rename(directory.join(DATABASE_FOLDER), directory.join(DISCARDED_FOLDER)))?;
    // The database may have been lost whole.
    fs::create_dir_all(directory.join(DISCARDED_FOLDER))?;
    File::open(directory)?.sync_all()?;
    forget_database(directory)
}

/// Deletes the files that describe the database.
fn forget_database(directory: &Path) -> io::Result<()> {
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

/// Whether the node has ever had a place, even if the file is no longer readable.
pub fn has_place_file(directory: &Path) -> Result<bool> {
    directory.join(PLACE_FILE).try_exists().map_err(disk_failure)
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

/// Gives `None` for a file that is missing, empty or damaged. Padding at its end is ignored.
pub fn read_checked<T: DeserializeOwned>(path: &Path) -> io::Result<Option<T>> {
    let Some(bytes) = unless_missing(fs::read(path))?.filter(|bytes| !bytes.is_empty()) else {
        return Ok(None);
    };
    let checked = protocol::decode::<(u32, Vec<u8>)>(&bytes).ok();
    let checked = checked.filter(|(checksum, content)| *checksum == crc32fast::hash(content));
    let value = checked.and_then(|(_, content)| protocol::decode(&content).ok());
    if value.is_none() {
        tracing::warn!("{} is damaged", path.display());
    }
    Ok(value)
}

/// A crash leaves the old content or the new, and never a part.
pub fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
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
    use tempfile::TempDir;
    use unnestdb_common::ids::{ClusterId, NodeId};
    use unnestdb_common::protocol::{Addresses, Identity};

    use super::*;
    use crate::cache::Limits;
    use crate::engine::Engine;
    use crate::node::Node;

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

    fn open(directory: &Path) -> Result<Node> {
        Node::open(directory, Limits::new(0), 1 << 24)
    }

    /// The directory of a node that has joined a cluster.
    fn joined() -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        let place = Place {
            identity: Identity { cluster: ClusterId(1), node: NodeId(1) },
            data_shards: 1,
            first_replicas: 1,
            is_founded: true,
            addresses: Addresses::new(),
        };
        open(folder.path()).unwrap().settle_in(place).unwrap();
        folder
    }

    fn remove(directory: &Path, names: &[&str]) {
        for path in names.iter().map(|name| directory.join(name)) {
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
        }
    }

    #[test]
    fn a_lost_sync_point_is_damage_while_anything_shows_that_there_was_one() {
        for content in [None, Some(""), Some("garbage")] {
            for also_lost in [&[][..], &[PLACE_FILE], &[DATABASE_FOLDER]] {
                let folder = joined();
                remove(folder.path(), &[also_lost, &[SYNC_POINT_FILE]].concat());
                content.inspect(|it| fs::write(folder.path().join(SYNC_POINT_FILE), it).unwrap());
                for _ in 0..2 {
                    let code = open(folder.path()).err().map(|error| error.code);
                    assert_eq!(code, Some(Code::Damaged), "{content:?} without {also_lost:?}");
                }
            }
        }
    }

    #[test]
    fn a_first_start_that_was_cut_short_opens() {
        let (folder, open_engine) = (tempfile::tempdir().unwrap(), Engine::for_tests);
        prepare(folder.path()).unwrap();
        drop(open_engine(folder.path()));
        // Before the sync point had its name.
        let sync_point = folder.path().join(SYNC_POINT_FILE);
        fs::rename(&sync_point, sync_point.with_extension("new")).unwrap();
        drop(open_engine(folder.path()));
        // A power failure takes every later write to the sync point.
        let first = fs::read(&sync_point).unwrap();
        drop(open(folder.path()).unwrap());
        fs::write(&sync_point, first).unwrap();
        open(folder.path()).unwrap();
    }

    #[test]
    fn a_rebuild_that_was_cut_short_is_finished() {
        for gone in [&[][..], &[PLACE_FILE], &[SYNC_POINT_FILE], &[PLACE_FILE, SYNC_POINT_FILE]] {
            let folder = joined();
            let directory = folder.path();
            fence(directory, "an old copy").unwrap();
            fs::rename(directory.join(DATABASE_FOLDER), directory.join(DISCARDED_FOLDER)).unwrap();
            remove(directory, gone);
            assert_eq!(open(directory).unwrap().place(), None);
        }
    }
}
