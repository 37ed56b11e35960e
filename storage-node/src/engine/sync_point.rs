//! The file `SYNCED`, which says how far the database had got at its last sync.
//!
//! RocksDB cannot tell a WAL or a manifest that was cut short from one whose last write was torn by
//! a crash, and opens both. So each sync stores a count in the database, and then writes that count
//! and the manifest's checksum here, before anything is acknowledged. The file itself is synced only
//! now and then: after a power failure it may be behind, but it is never ahead of a sound database.
//!
//! The file is durable before the first count is stored, and so before `PLACE` is written. A
//! directory that has either of those and no readable `SYNCED` has therefore lost it.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use unnestdb_common::wire::pb::{ManifestPrefix, SyncPoint as Point};
use unnestdb_common::{Error, Result};

use super::{Engine, damaged, disk_failure};
use crate::directory::{has_place_file, read_checked, replace, sync_folder, with_checksum};

/// Beside RocksDB's folder, so that it also notices the loss of that.
pub const FILE: &str = "SYNCED";
/// The file keeps one length within one sector, so that a power failure cannot tear a write to it.
const FILE_BYTES: usize = 64;

/// The whole content of the file.
pub fn encode(point: &Point) -> Vec<u8> {
    let mut bytes = with_checksum(point);
    bytes.resize(FILE_BYTES, 0);
    bytes
}

pub struct SyncPoint {
    database: PathBuf,
    file: File,
    last: Point,
}

/// What the file said at the start, which the database must live up to.
pub struct Expected(Option<Point>);

impl Expected {
    /// Checks the manifest, which RocksDB replaces as it opens.
    pub fn read(database: &Path) -> Result<Self> {
        let point: Option<Point> =
            read_checked(&database.with_file_name(FILE)).map_err(disk_failure)?;
        match point.map(|point| point.manifest.unwrap_or_default()) {
            Some(manifest) if manifest.number > 0 => check_manifest(database, manifest)?,
            None if has_place_file(directory_of(database))? => return Err(lost()),
            _ => {}
        }
        Ok(Self(point))
    }

    /// False until this program has opened the database once, which moves all that an earlier
    /// program wrote from the write-ahead log into table files.
    pub fn is_known(&self) -> bool {
        self.0.is_some()
    }

    /// Checks the count that RocksDB has recovered.
    pub fn check(&self, syncs: u64) -> Result<()> {
        match self.0.map(|point| point.syncs.saturating_sub(syncs)) {
            None if syncs > 0 => Err(lost()),
            None | Some(0) => Ok(()),
            Some(lost) => Err(damaged(format!(
                "the write-ahead log has lost its end, with {lost} acknowledged groups of writes"
            ))),
        }
    }
}

impl SyncPoint {
    /// Creates the file if need be, but only for a database that passes the check with `syncs`.
    pub fn open(database: &Path, expected: Expected, syncs: u64) -> Result<Self> {
        expected.check(syncs)?;
        let (path, last) = (database.with_file_name(FILE), expected.0.unwrap_or_default());
        if expected.0.is_none() {
            replace(&path, &encode(&last))
                .and_then(|()| sync_folder(directory_of(database)))
                .map_err(disk_failure)?;
        }
        let file = File::options().write(true).open(path).map_err(disk_failure)?;
        Ok(Self { database: database.to_owned(), file, last })
    }

    /// Call it once the database has made `syncs` durable.
    pub fn advance(&mut self, syncs: u64) -> Result<()> {
        // A manifest that is being replaced cannot be read, and the next sync finds its successor.
        let manifest = self.manifest_now().ok().or(self.last.manifest);
        self.last = Point { syncs, manifest };
        self.file.write_all_at(&encode(&self.last), 0).map_err(disk_failure)
    }

    /// Reads only what has been appended since the last call.
    fn manifest_now(&self) -> io::Result<ManifestPrefix> {
        let (number, path) = current_manifest(&self.database)?;
        let mut known = self.last.manifest.unwrap_or_default();
        if number != known.number {
            known = ManifestPrefix { number, ..ManifestPrefix::default() };
        }
        if fs::metadata(&path)?.len() > known.bytes {
            let (mut file, mut appended) = (File::open(path)?, Vec::new());
            file.seek(SeekFrom::Start(known.bytes))?;
            known.bytes += file.read_to_end(&mut appended)? as u64;
            // RocksDB may not have got to that yet.
            file.sync_data()?;
            let mut hasher = Hasher::new_with_initial(known.checksum);
            hasher.update(&appended);
            known.checksum = hasher.finalize();
        }
        Ok(known)
    }
}

impl Engine {
    /// Bounds how far behind a power failure leaves the file. It holds up no commit.
    pub fn persist_sync_point(&self) -> Result<()> {
        let file = self.sync_point.lock().file.try_clone();
        file.and_then(|file| file.sync_data()).map_err(disk_failure)
    }
}

fn directory_of(database: &Path) -> &Path {
    database.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn lost() -> Error {
    damaged(format!("{FILE} is missing or unreadable, so a loss of writes cannot be ruled out"))
}

fn check_manifest(database: &Path, synced: ManifestPrefix) -> Result<()> {
    let read = current_manifest(database).and_then(|(number, path)| Ok((number, fs::read(path)?)));
    let (number, content) = read.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::InvalidData => {
            damaged(format!("CURRENT names no manifest that is there: {error}"))
        }
        _ => disk_failure(error),
    })?;
    let checksum = content.get(..synced.bytes as usize).map(crc32fast::hash);
    if number > synced.number || (number == synced.number && checksum == Some(synced.checksum)) {
        return Ok(());
    }
    Err(damaged(format!("MANIFEST-{number:06} is cut short, or differs from what was synced")))
}

fn current_manifest(database: &Path) -> io::Result<(u64, PathBuf)> {
    let current = fs::read_to_string(database.join("CURRENT"))?;
    let number = current.trim_end().strip_prefix("MANIFEST-").and_then(|it| it.parse().ok());
    Ok((number.ok_or(io::ErrorKind::InvalidData)?, database.join(current.trim_end())))
}
