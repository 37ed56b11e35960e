//! The steps of a bulk load: stage, claim, seal, and the end that its outcome brings.
//!
//! Until it is sealed a load lives in memory and in a temporary file, and a restart fails it. Its
//! claim is stored, with a folder for the files that sealing writes, and both last until its end.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::{Answer, Applied, Claim, Duplicate, Outcome, Refusal};
use unnestdb_common::{Code, Result};

use super::{Record, Shard};
use crate::engine::disk_failure;
use crate::mvcc::{LATEST, VersionFiles, Versions};
use crate::staging::Staging;

impl Shard {
    pub(super) fn stage(&self, start: Timestamp, space: Keyspace, entries: &[u8]) -> Result<()> {
        let staging = match self.stagings.lock().entry(start) {
            Entry::Occupied(entry) => entry.get().clone(),
            Entry::Vacant(entry) => {
                let staging = Staging::new(&self.engine.loads_folder(self.id))?;
                entry.insert(Arc::new(Mutex::new(staging))).clone()
            }
        };
        staging.lock().add(space, entries)
    }

    pub(super) fn claim(&self, claim: Arc<Claim>) -> Answer<()> {
        self.check_running(claim.start)?;
        self.check_claimable(&claim)?;
        fs::create_dir_all(self.folder_of(claim.start)).map_err(disk_failure)?;
        self.store(Record::Claim(claim.start), &claim)?;
        self.memory.lock().claims.push(claim);
        Ok(())
    }

    /// The claim keeps other writers out, so the newest versions stay the newest meanwhile.
    pub(super) fn seal(&self, start: Timestamp, commit: Timestamp, bytes: u64) -> Answer<Applied> {
        let lost = || {
            let cause = "it has lost part of the load, perhaps in a restart";
            Refusal::Rejected(Code::NodeUnavailable.error(cause))
        };
        let staging = self.stagings.lock().remove(&start).ok_or_else(lost)?;
        let staging = staging.lock();
        if staging.bytes() != bytes || self.claimed_by(start).is_none() {
            return Err(lost());
        }
        let mut stored = Versions::new(&self.engine, self.id);
        let mut files = VersionFiles::new(self.folder_of(start), self.id, commit);
        let mut previous = Vec::new();
        for sorted in staging.sorted() {
            let (space, mut entries) = sorted?;
            while let Some((key, value)) = entries.entry() {
                let newest = stored.find(key, LATEST)?;
                if key == previous || newest.is_some_and(|version| version.value.is_some()) {
                    let (key, value) = (Bytes::copy_from_slice(key), Bytes::copy_from_slice(value));
                    return Ok(Applied::Duplicate(Duplicate { space, key, value }));
                }
                files.put(key, value)?;
                key.clone_into(&mut previous);
                entries.advance()?;
            }
            files.end_file()?;
        }
        files.finish()?;
        Ok(Applied::Done)
    }

    /// Ingests or deletes the files of a load, if `start` is one. A crash may make this run again,
    /// which does no harm: a file leaves its folder only once RocksDB has it.
    pub(super) fn end_load(&self, start: Timestamp, outcome: Outcome) -> Result<()> {
        let staging = self.stagings.lock().remove(&start);
        drop(staging);
        let Some(claim) = self.claimed_by(start) else { return Ok(()) };
        let folder = self.folder_of(start);
        if let Outcome::Committed(_) = outcome {
            // Ingestion is durable at once, so the decision must be too.
            self.engine.sync()?;
            self.engine.ingest(contents(&folder).map_err(disk_failure)?)?;
            claim.spaces.iter().for_each(|&space| self.cache.invalidate(self.id, space));
        }
        if folder.exists() {
            fs::remove_dir_all(folder).map_err(disk_failure)?;
        }
        let mut edit = self.engine.edit();
        Record::Claim(start).delete(&mut edit, self.id);
        edit.write()
    }

    pub(super) fn sweep(&self) -> Applied {
        self.stagings.lock().clear();
        Applied::Claims(self.claims_where(|_| true))
    }

    /// Makes the shard's folder for loads, and deletes what a crash left there without a claim.
    pub(super) fn tidy_folder(&self) -> io::Result<()> {
        let folder = self.engine.loads_folder(self.id);
        fs::create_dir_all(&folder)?;
        let claims = self.claims_where(|_| true);
        for path in contents(&folder)? {
            if path.is_dir() && claims.iter().all(|claim| self.folder_of(claim.start) != path) {
                fs::remove_dir_all(path)?;
            }
        }
        Ok(())
    }

    fn folder_of(&self, start: Timestamp) -> PathBuf {
        self.engine.loads_folder(self.id).join(start.to_string())
    }
}

/// A folder that does not exist has none.
fn contents(folder: &Path) -> io::Result<Vec<PathBuf>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.map(|entry| Ok(entry?.path())).collect(),
    }
}
