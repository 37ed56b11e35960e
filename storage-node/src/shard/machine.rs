//! Applies commands, and holds those that are Percolator's steps.

use std::sync::Arc;
use std::{iter, slice};

use prost::Message;
use unnestdb_common::ids::{Epoch, Timestamp};
use unnestdb_common::protocol::{Answer, Applied, Command, Commit, Outcome, Refusal, Writes};
use unnestdb_common::wire::Wire;
use unnestdb_common::wire::pb::StagedPiece;
use unnestdb_common::{Error, Result};

use super::{Prewrite, Record, Shard};
use crate::engine::Edit;
use crate::mvcc::{LATEST, Versions, put_versions};

impl Shard {
    /// Applies a command whole or not at all, and stores `state` with it either way. After an error,
    /// as opposed to a refusal, this replica may differ from the others and must stop.
    pub fn apply(
        &self,
        state: &impl Message,
        command: Option<(Epoch, Command)>,
    ) -> Result<Answer<Applied>> {
        let (_changing, mut edit) = (self.changing()?, self.engine.edit());
        Record::ApplyState.put_message(&mut edit, self.id, state);
        match command.map(|(epoch, command)| self.run(&mut edit, epoch, command)) {
            Some(Err(Refusal::Failed(error))) => Err(error),
            answer => edit.write().map(|()| answer.unwrap_or(Ok(Applied::Done))),
        }
    }

    /// Turns the locks that these commits still hold into versions. It may run again after a crash.
    pub fn resolve(&self, commits: &[Commit]) -> Result<()> {
        let _changing = self.changing()?;
        let mut locking = commits.iter().filter(|commit| !self.locked_by(commit.start).is_empty());
        locking.try_for_each(|&Commit { start, at }| {
            self.end(&mut self.engine.edit(), start, Outcome::Committed(at))
        })
    }

    /// A step adds to `edit` only once it can no longer refuse.
    fn run(&self, edit: &mut Edit, epoch: Epoch, command: Command) -> Answer<Applied> {
        if !matches!(command, Command::TakeLease { .. }) {
            self.enter(edit, epoch)?;
        }
        match command {
            Command::Fence => {}
            Command::Prewrite(writes) => self.prewrite(edit, writes)?,
            Command::Decide { start, outcome } => {
                return Ok(Applied::Decided(self.decide(edit, start, outcome)?));
            }
            Command::Resolve { start, outcome } => self.end(edit, start, outcome)?,
            Command::CommitAtOnce { writes, commit } => {
                return self.commit_at_once(edit, &writes, commit).map(Applied::Decided);
            }
            Command::Stage { start, piece, space, entries } => {
                self.check_running(start)?;
                let staged = StagedPiece { space: space.to_field(), entries };
                Record::Piece(start, piece).put_message(edit, self.id, &staged);
            }
            Command::Claim(claim) => self.claim(edit, claim)?,
            Command::Sweep(safe_point) => return Ok(Applied::Locks(self.sweep(edit, safe_point))),
            Command::Collect(safe_point) => return Ok(self.collect(edit, safe_point)?),
            Command::Retain { live, next_id } => self.retain(edit, &live, next_id)?,
            Command::TakeLease { holder, lapsed } => return self.take_lease(edit, holder, lapsed),
            Command::RenewLease => self.renew_lease(edit)?,
            Command::ReleaseLease => Record::Lease.delete(edit, self.id),
            Command::SetMembership(membership) => {
                Record::Membership.put(edit, self.id, &membership)
            }
            Command::ReserveTimestamps(count) => return self.reserve_timestamps(edit, count),
        }
        Ok(Applied::Done)
    }

    /// A command that was delayed must not lock keys for a transaction that has ended.
    pub(super) fn check_running(&self, start: Timestamp) -> Answer<()> {
        if start < self.memory.lock().safe_point || self.outcome(start)?.is_some() {
            return Err(conflict("the transaction has already ended"));
        }
        Ok(())
    }

    fn prewrite(&self, edit: &mut Edit, writes: Arc<Writes>) -> Answer<()> {
        let new = Prewrite::new(writes.clone());
        if self.locked_by(new.start).iter().any(|held| held.first_key() == new.first_key()) {
            return Ok(());
        }
        self.check_writable(&writes)?;
        Record::Prewrite(&new).put(edit, self.id, &writes);
        self.memory.lock().locks.push(Arc::new(new));
        Ok(())
    }

    /// It takes no lock: the coordinator holds back the readers whom it concerns.
    fn commit_at_once(
        &self,
        edit: &mut Edit,
        writes: &Arc<Writes>,
        commit: Timestamp,
    ) -> Answer<Outcome> {
        if let Some(decided) = self.outcome(writes.start)? {
            return Ok(decided);
        }
        self.check_writable(writes)?;
        Record::Outcome(writes.start).put(edit, self.id, &Outcome::Committed(commit));
        self.commit(edit, slice::from_ref(writes), commit)?;
        Ok(Outcome::Committed(commit))
    }

    /// Of two transactions that write one key without seeing each other, the first to commit wins.
    fn check_writable(&self, writes: &Writes) -> Answer<()> {
        if !writes.mutations.is_sorted_by(|left, right| left.key < right.key) {
            return Err(Refusal::Rejected(Error::internal("a write's keys are out of order")));
        }
        self.check_running(writes.start)?;
        let mut versions = Versions::new(&self.engine, self.id);
        let bases = writes.bases.iter().chain(iter::repeat(&writes.start));
        for (mutation, &base) in writes.mutations.iter().zip(bases) {
            let newest = versions.find(&mutation.key, LATEST)?;
            if newest.is_some_and(|version| version.commit > base) {
                return Err(conflict("another transaction changed a row after this one read it"));
            }
        }
        self.check_unlocked(writes)
    }

    /// The first decision stands. A commit also needs the transaction's lock to be here.
    fn decide(&self, edit: &mut Edit, start: Timestamp, wish: Outcome) -> Result<Outcome> {
        if let Some(decided) = self.outcome(start)? {
            return Ok(decided);
        }
        let has_lock = !self.locked_by(start).is_empty() || self.claimed_by(start).is_some();
        let outcome = if has_lock { wish } else { Outcome::RolledBack };
        Record::Outcome(start).put(edit, self.id, &outcome);
        self.end(edit, start, outcome)?;
        Ok(outcome)
    }

    /// Turns a transaction's prewrites or pieces into versions, or drops them, and then unlocks.
    fn end(&self, edit: &mut Edit, start: Timestamp, outcome: Outcome) -> Result<()> {
        let locks = self.locked_by(start);
        if locks.is_empty() {
            self.end_load(edit, start, outcome)?;
        }
        locks.iter().for_each(|held| Record::Prewrite(held).delete(edit, self.id));
        if let Outcome::Committed(commit) = outcome {
            // Large ones go one at a time. Their locks hide them until `edit` is written, and a crash
            // before that has them written again.
            for held in locks.iter().filter(|held| held.whole.is_none()) {
                let writes = Record::Prewrite(held).get(&self.engine, self.id)?;
                let writes = writes.ok_or_else(|| Error::internal("a lock has no record"))?;
                self.commit(&mut self.engine.edit(), &[writes], commit)?;
            }
            let small = Vec::from_iter(locks.iter().filter_map(|held| held.whole.clone()));
            self.commit(edit, &small, commit)?;
        }
        self.unlock(start);
        Ok(())
    }

    fn commit(&self, edit: &mut Edit, chunks: &[Arc<Writes>], commit: Timestamp) -> Result<()> {
        for writes in chunks {
            put_versions(edit, self.id, &writes.mutations, commit);
            self.note_garbage(edit, writes, commit);
        }
        edit.write()?;
        chunks.iter().for_each(|writes| self.cache.record(self.id, &writes.mutations, commit));
        Ok(())
    }

    fn outcome(&self, start: Timestamp) -> Result<Option<Outcome>> {
        Record::Outcome(start).get(&self.engine, self.id)
    }
}

fn conflict(cause: &str) -> Refusal {
    Refusal::Rejected(Error::write_conflict(cause))
}
