//! Converts the files that lie beside the database and in the shards' folders.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;

use crc32fast::Hasher;
use unnestdb_common::Result;
use unnestdb_common::codec::{packed_entries, push_entry};
use unnestdb_common::wire::pb;

use super::format3;
use crate::directory::{PLACE_FILE, replace, store_checked, sync_folder, unless_missing};
use crate::engine::{Family, SYNC_POINT_FILE, damaged, disk_failure, encode_sync_point};
use crate::shard::{Inbox, next_chunk};

/// A Raft snapshot that was being installed, and its checksum if it has one.
const SNAPSHOT_FILE: &str = "image";
const CHECKSUM_FILE: &str = "image.crc";

/// A file that does not pass format 3's checksum is left alone. It has been converted already, or it
/// is damaged, which opening the directory then finds.
pub fn convert_small_files(directory: &Path, after_step: &mut dyn FnMut()) -> Result<()> {
    let path = directory.join(PLACE_FILE);
    if let Some(place) = read_checked::<format3::Place>(&path)? {
        store_checked(&path, &pb::Place::from(place))?;
        after_step();
    }
    let path = directory.join(SYNC_POINT_FILE);
    if let Some(point) = read_checked::<format3::SyncPoint>(&path)? {
        replace(&path, &encode_sync_point(&point.into())).map_err(disk_failure)?;
        after_step();
    }
    sync_folder(directory).map_err(disk_failure)
}

fn read_checked<T: serde::de::DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let bytes = unless_missing(fs::read(path)).map_err(disk_failure)?;
    Ok(bytes.and_then(|bytes| format3::checked_content(&bytes)))
}

/// Each shard installs its converted snapshot when it is opened.
pub fn convert_raft_snapshots(database: &Path, after_step: &mut dyn FnMut()) -> Result<()> {
    for entry in fs::read_dir(database).map_err(disk_failure)? {
        let folder = entry.map_err(disk_failure)?.path();
        let old = folder.join(SNAPSHOT_FILE);
        if folder.is_dir() && old.try_exists().map_err(disk_failure)? {
            convert_raft_snapshot(&folder)?;
            after_step();
            fs::remove_file(old).and_then(|()| sync_folder(&folder)).map_err(disk_failure)?;
            after_step();
        }
    }
    Ok(())
}

/// A chunk of format 3 is a byte that names the family, and then the entries.
fn convert_raft_snapshot(folder: &Path) -> Result<()> {
    const RECORDS: u8 = 0;
    const VERSIONS: u8 = 1;
    let path = folder.join(SNAPSHOT_FILE);
    let fault = || damaged(format!("{} differs from what was received", path.display()));
    let mut old = BufReader::new(File::open(&path).map_err(disk_failure)?);
    let (mut new, mut checksum) = (Inbox::new(folder)?, Hasher::new());
    while let Some(chunk) = next_chunk(&mut old).map_err(|_| fault())? {
        checksum.update(&chunk);
        let mut converted = pb::SnapshotChunk::default();
        match chunk.split_first() {
            Some((&RECORDS, entries)) => {
                let mut records = Vec::new();
                for (key, value) in packed_entries(entries) {
                    let value = format3::convert_record(Family::Records, key, value);
                    push_entry(&mut records, key, &value.map_err(|_| fault())?);
                }
                converted.records = records.into();
            }
            Some((&VERSIONS, entries)) => converted.versions = entries.to_vec().into(),
            _ => return Err(fault()),
        }
        new.add(&converted)?;
    }
    match read_checked::<u32>(&folder.join(CHECKSUM_FILE))? {
        Some(expected) if expected != checksum.finalize() => Err(fault()),
        _ => new.keep(),
    }
}
