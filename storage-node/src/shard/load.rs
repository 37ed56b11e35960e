//! The steps of a bulk load: stage, claim, seal, and the end that its outcome brings.
//!
//! The pieces and the claim are replicated. The sorted files are each replica's own: the leader
//! writes them before the decision, to find duplicates, and any other replica when it applies it.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::{Answer, Claim, Duplicate, Outcome, Refusal};
use unnestdb_common::wire::Wire;
use unnestdb_common::wire::pb::StagedPiece;
use unnestdb_common::{Error, Result};

use super::{Reader, Record, Shard, Tag};
use crate::engine::{Edit, Family};
use crate::mvcc::{LATEST, VersionFiles, Versions};
use crate::staging::Staging;

/// Pieces of this size together are worth a compaction once they are deleted.
const LARGE_LOAD_BYTES: usize = 4 << 20;

/// Locked while a load is being sealed, and then holds its commit and its files.
pub type Sealing = Arc<Mutex<Option<(Timestamp, VersionFiles)>>>;

impl Shard {
    pub(super) fn claim(&self, edit: &mut Edit, claim: Arc<Claim>) -> Answer<()> {
        if self.claimed_by(claim.start).is_some() {
            return Ok(());
        }
        self.check_running(claim.start)?;
        self.check_claimable(&claim)?;
        Record::Claim(claim.start).put(edit, self.id, &claim);
        self.memory.lock().claims.push(claim);
        Ok(())
    }

    /// Seals the load that began at the reader's snapshot, beside the shard's other commands. Its
    /// claim keeps other writers out, so the newest versions stay the newest meanwhile.
    pub fn seal(self: &Arc<Self>, reader: Reader, commit: Timestamp) -> Answer<Option<Duplicate>> {
        let (admission, start) = (self.admit_scan(reader, &[])?, reader.snapshot);
        let sealing = self.sealings.lock().entry(start).or_default().clone();
        if self.claimed_by(start).is_none() {
            self.sealings.lock().remove(&start);
            return Err(Refusal::Rejected(Error::write_conflict("the load has already ended")));
        }
        let mut sealed = sealing.lock();
        if sealed.as_ref().is_some_and(|(at, _)| *at == commit) {
            return Ok(None);
        }
        let (mut stored, mut previous) = (Versions::new(&self.engine, self.id), Vec::new());
        let is_duplicate = |key: &[u8]| {
            let is_stored = stored.find(key, LATEST)?.is_some_and(|newest| newest.value.is_some());
            let is_repeat = key == previous;
            key.clone_into(&mut previous);
            Ok(is_stored || is_repeat)
        };
        let files = self.write_files(start, commit, is_duplicate);
        admission.check_intact()?;
        Ok(files?.map(|files| *sealed = Some((commit, files))).err())
    }

    fn write_files(
        &self,
        start: Timestamp,
        commit: Timestamp,
        mut is_duplicate: impl FnMut(&[u8]) -> Result<bool>,
    ) -> Result<Result<VersionFiles, Duplicate>> {
        let folder = self.engine.folder(self.id);
        let (mut staging, mut files) = (Staging::new(&folder)?, VersionFiles::new(&folder)?);
        for piece in self.engine.records(Family::Records, Tag::PIECE.at(self.id, start)) {
            let (_, StagedPiece { space, entries }) = piece?;
            staging.add(Keyspace::from_field(space, "space")?, &entries)?;
        }
        for sorted in staging.sorted() {
            let (space, mut entries) = sorted?;
            while let Some((key, value)) = entries.entry() {
                if is_duplicate(key)? {
                    let (key, value) = (Bytes::copy_from_slice(key), Bytes::copy_from_slice(value));
                    return Ok(Err(Duplicate { space, key, value }));
                }
                files.put(self.id, key, commit, value)?;
                entries.advance()?;
            }
            files.end_file()?;
        }
        Ok(Ok(files))
    }

    /// Ingests or drops the pieces of a load, if `start` is one. A crash before `edit` is written
    /// makes this run again, which ingests the same versions.
    pub(super) fn end_load(
        &self,
        edit: &mut Edit,
        start: Timestamp,
        outcome: Outcome,
    ) -> Result<()> {
        let sealing = self.sealings.lock().remove(&start);
        if let (Some(claim), Outcome::Committed(commit)) = (self.claimed_by(start), outcome) {
            let files = match sealing.and_then(|sealing| sealing.lock().take()) {
                Some((at, files)) if at == commit => files,
                _ => (self.write_files(start, commit, |_| Ok(false))?)
                    .map_err(|_| Error::internal("a committed load has a duplicate"))?,
            };
            files.ingest(&self.engine)?;
            claim.spaces.iter().for_each(|&space| self.cache.invalidate(self.id, space));
        }
        Record::Claim(start).delete(edit, self.id);
        self.drop_pieces(edit, start)
    }

    fn drop_pieces(&self, edit: &mut Edit, start: Timestamp) -> Result<()> {
        let (pieces, mut bytes) = (Tag::PIECE.at(self.id, start), 0);
        for piece in self.engine.records(Family::Records, pieces.clone()) {
            let (_, StagedPiece { entries, .. }) = piece?;
            bytes += entries.len();
            if bytes >= LARGE_LOAD_BYTES {
                edit.delete_large_range(Family::Records, pieces);
                return Ok(());
            }
        }
        if bytes > 0 {
            edit.delete_range(Family::Records, &pieces);
        }
        Ok(())
    }
}
