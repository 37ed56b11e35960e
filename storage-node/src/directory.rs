//! The data directory, whose format version is checked before RocksDB touches anything in it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use prost::Message;
use unnestdb_common::protocol::Place;
use unnestdb_common::wire::{Wire, pb};
use unnestdb_common::{Code, Result};

use crate::engine::{SYNC_POINT_FILE, disk_failure};

/// Raise this, and extend `migrate`, with any change to keys, rows or the hash that chooses shards, and
/// with any stored field that an earlier program must not ignore.
pub const FORMAT_VERSION: &str = "4";
const FORMAT_FILE: &str = "FORMAT";
const DATABASE_FOLDER: &str = "rocksdb";
/// A copy of the node's place, by which it is known when the database does not open.
pub const PLACE_FILE: &str = "PLACE";
/// Has the reason, if another member has found that the directory lacks acknowledged writes.
const FENCE_FILE: &str = "QUARANTINE";
/// Where a database lies while it is being deleted. It marks a rebuild that has begun.
const DISCARDED_FOLDER: &str = "discarded";

/// Creates or checks the directory, and gives the folder for RocksDB within it.
pub fn prepare(directory: &Path) -> io::Result<PathBuf> {
    match read_format(directory)? {
        Some(version) if version == FORMAT_VERSION => {}
        Some(version) => {
            return Err(io::Error::other(format!(
                "it has format version {version}, and this program reads version {FORMAT_VERSION}"
            )));
        }
        None if directory.join(DATABASE_FOLDER).exists() => {
            return Err(io::Error::other(format!("it has data but no {FORMAT_FILE} file")));
        }
        None => create(directory)?,
    }
    database_in(directory)
}

/// Gives `None` for a new directory.
pub fn read_format(directory: &Path) -> io::Result<Option<String>> {
    let content = unless_missing(fs::read_to_string(directory.join(FORMAT_FILE)))?;
    Ok(content.map(|version| version.trim().to_owned()))
}

pub fn write_format(directory: &Path, version: &str) -> io::Result<()> {
    replace(&directory.join(FORMAT_FILE), format!("{version}\n").as_bytes())?;
    sync_folder(directory)
}

/// Gives the folder for RocksDB, after finishing a [`discard`] that a crash cut short.
pub fn database_in(directory: &Path) -> io::Result<PathBuf> {
    let (database, discarded) = (directory.join(DATABASE_FOLDER), directory.join(DISCARDED_FOLDER));
    if discarded.try_exists()? && !database.try_exists()? {
        forget_database(directory)?;
    }
    unless_missing(fs::remove_dir_all(discarded))?;
    Ok(database)
}

fn create(directory: &Path) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    write_format(directory, FORMAT_VERSION)?;
    fs::create_dir(directory.join(DATABASE_FOLDER))?;
    sync_folder(directory)
}

/// Makes the directory a new one. After a crash in between, [`prepare`] finishes the work.
pub fn discard(directory: &Path) -> io::Result<()> {
    unless_missing(fs::rename(directory.join(DATABASE_FOLDER), directory.join(DISCARDED_FOLDER)))?;
    // The database may have been lost whole.
    fs::create_dir_all(directory.join(DISCARDED_FOLDER))?;
    sync_folder(directory)?;
    forget_database(directory)
}

/// Deletes the files that describe the database.
fn forget_database(directory: &Path) -> io::Result<()> {
    for name in [PLACE_FILE, SYNC_POINT_FILE, FENCE_FILE] {
        unless_missing(fs::remove_file(directory.join(name)))?;
    }
    sync_folder(directory)
}

pub fn fence(directory: &Path, cause: &str) -> io::Result<()> {
    replace(&directory.join(FENCE_FILE), format!("{cause}\n").as_bytes())?;
    sync_folder(directory)
}

pub fn check_unfenced(directory: &Path) -> Result<()> {
    match unless_missing(fs::read(directory.join(FENCE_FILE))).map_err(disk_failure)? {
        Some(cause) => Err(Code::Damaged.error(String::from_utf8_lossy(&cause).trim())),
        None => Ok(()),
    }
}

pub fn store_place(directory: &Path, place: &Place) -> Result<()> {
    store_checked(&directory.join(PLACE_FILE), &place.to_proto())
}

/// Whether the node has ever had a place, even if the file is no longer readable.
pub fn has_place_file(directory: &Path) -> Result<bool> {
    directory.join(PLACE_FILE).try_exists().map_err(disk_failure)
}

pub fn stored_place(directory: &Path) -> Option<Place> {
    Place::from_proto(read_checked(&directory.join(PLACE_FILE)).ok()??).ok()
}

pub fn store_checked(path: &Path, value: &impl Message) -> Result<()> {
    replace(path, &with_checksum(value)).map_err(disk_failure)
}

/// A small file's content, for [`read_checked`].
pub fn with_checksum(value: &impl Message) -> Vec<u8> {
    let content = value.encode_to_vec();
    pb::Checksummed { checksum: checksum_of(&content), content: content.into() }
        .encode_length_delimited_to_vec()
}

/// It does not start from zero, or a file of zeros would pass as an empty message.
fn checksum_of(content: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(1);
    hasher.update(content);
    hasher.finalize()
}

/// Gives `None` for a file that is missing, empty or damaged. Padding at its end is ignored.
pub fn read_checked<T: Message + Default>(path: &Path) -> io::Result<Option<T>> {
    let Some(bytes) = unless_missing(fs::read(path))?.filter(|bytes| !bytes.is_empty()) else {
        return Ok(None);
    };
    let checked = pb::Checksummed::decode_length_delimited(&bytes[..]).ok();
    let checked = checked.filter(|file| file.checksum == checksum_of(&file.content));
    let value = checked.and_then(|file| T::decode(file.content).ok());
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

/// Makes the folder's list of files durable.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

pub fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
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
        open(folder.path()).unwrap().store_place(place).unwrap();
        folder
    }

    fn remove(directory: &Path, names: &[&str]) {
        for path in names.iter().map(|name| directory.join(name)) {
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
        }
    }

    #[test]
    fn a_lost_sync_point_is_damage_while_anything_shows_that_there_was_one() {
        for content in [None, Some(""), Some("garbage"), Some("\0\0\0\0")] {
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
