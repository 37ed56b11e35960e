//! The shard's state machine: Percolator's steps, the lease and the timestamp high-water mark.

use std::sync::Arc;

use serde::Serialize;
use unnestdb_common::ids::{Epoch, Timestamp};
use unnestdb_common::protocol::{Answer, Applied, Command, Outcome, Placement, Refusal, Writes};
use unnestdb_common::{Code, Error, Result};

use super::{Record, Shard};
use crate::engine::Edit;
use crate::mvcc::{LATEST, Versions, put_versions};

/// Zero is kept for "before everything".
const FIRST_TIMESTAMP: u64 = 2;

impl Shard {
    /// Applies a command whole or not at all.
    pub(super) fn apply(&self, epoch: Epoch, command: Command) -> Answer<Applied> {
        if !matches!(command, Command::TakeLease) {
            self.memory.lock().check_epoch(epoch)?;
        }
        match command {
            Command::Prewrite(writes) => self.prewrite(writes)?,
            Command::Decide { start, outcome } => {
                let outcome = self.decide(start, outcome)?;
                self.end_load(start, outcome)?;
                return Ok(Applied::Decided(outcome));
            }
            Command::Settle { start, outcome } => {
                self.end(start, outcome, self.engine.edit())?;
                self.end_load(start, outcome)?;
            }
            Command::CommitAtOnce { writes, commit, .. } => self.commit_at_once(&writes, commit)?,
            Command::Stage { start, space, entries } => self.stage(start, space, &entries)?,
            Command::Claim(claim) => self.claim(claim)?,
            Command::Seal { start, commit, bytes } => return self.seal(start, commit, bytes),
            Command::Sweep => return Ok(self.sweep()),
            Command::Fence => self.enter(epoch)?,
            Command::Create(placement) => self.create(&placement)?,
            Command::TakeLease => {
                let next = Epoch(self.memory.lock().epoch.0.saturating_add(1));
                self.enter(next)?;
                return Ok(Applied::Lease(next));
            }
            Command::ReserveTimestamps(count) => return Ok(self.reserve_timestamps(count)?),
        }
        Ok(Applied::Done)
    }

    /// A command that was delayed must not lock keys for a transaction that has ended.
    pub(super) fn check_running(&self, start: Timestamp) -> Answer<()> {
        if self.outcome(start)?.is_some() {
            return Err(conflict("the transaction has already ended"));
        }
        Ok(())
    }

    fn prewrite(&self, writes: Arc<Writes>) -> Answer<()> {
        self.check_running(writes.start)?;
        self.check_writable(&writes)?;
        self.store(Record::Prewrite(&writes), &writes)?;
        self.memory.lock().locks.push(writes);
        Ok(())
    }

    fn commit_at_once(&self, writes: &Writes, commit: Timestamp) -> Answer<()> {
        self.check_writable(writes)?;
        let mut edit = self.engine.edit();
        put_versions(&mut edit, self.id, &writes.mutations, commit);
        edit.write()?;
        self.cache.record(self.id, &writes.mutations, commit);
        Ok(())
    }

    /// Of two transactions that overlap in time and write one key, the first to commit wins.
    fn check_writable(&self, writes: &Writes) -> Answer<()> {
        if !writes.mutations.is_sorted_by(|left, right| left.key < right.key) {
            return Err(Refusal::Rejected(Error::internal("a write's keys are out of order")));
        }
        let mut versions = Versions::new(&self.engine, self.id);
        for mutation in &writes.mutations {
            let newest = versions.find(&mutation.key, LATEST)?;
            if newest.is_some_and(|version| version.commit > writes.start) {
                return Err(conflict("another transaction changed a row after this one began"));
            }
        }
        self.check_unlocked(writes)
    }

    /// The first decision stands. A commit also needs the transaction's lock to be here.
    fn decide(&self, start: Timestamp, wish: Outcome) -> Result<Outcome> {
        if let Some(decided) = self.outcome(start)? {
            return Ok(decided);
        }
        let has_lock = !self.locked_by(start).is_empty() || self.claimed_by(start).is_some();
        let outcome = if has_lock { wish } else { Outcome::RolledBack };
        let mut edit = self.engine.edit();
        Record::Outcome(start).put(&mut edit, self.id, &outcome)?;
        self.end(start, outcome, edit)?;
        Ok(outcome)
    }

    /// Turns a transaction's prewrites into versions, or drops them, together with `edit`.
    fn end(&self, start: Timestamp, outcome: Outcome, mut edit: Edit) -> Result<()> {
        let locks = self.locked_by(start);
        for writes in &locks {
            if let Outcome::Committed(commit) = outcome {
                put_versions(&mut edit, self.id, &writes.mutations, commit);
            }
            Record::Prewrite(writes).delete(&mut edit, self.id);
        }
        edit.write()?;
        if let Outcome::Committed(commit) = outcome {
            locks.iter().for_each(|writes| self.cache.record(self.id, &writes.mutations, commit));
        }
        Ok(())
    }

    fn outcome(&self, start: Timestamp) -> Result<Option<Outcome>> {
        Record::Outcome(start).get(&self.engine, self.id)
    }

    fn enter(&self, epoch: Epoch) -> Result<()> {
        self.store(Record::Epoch, &epoch)?;
        self.memory.lock().epoch = epoch;
        Ok(())
    }

    fn create(&self, placement: &Placement) -> Answer<()> {
        if self.placement()?.is_some() {
            let error = Code::Unknown.error("Another coordinator has just created the cluster");
            return Err(Refusal::Rejected(error));
        }
        Ok(self.store(Record::Placement, placement)?)
    }

    fn reserve_timestamps(&self, count: u64) -> Result<Applied> {
        let start = Record::HighWater.get(&self.engine, self.id)?.unwrap_or(FIRST_TIMESTAMP);
        let end = start.checked_add(count).ok_or_else(|| Error::internal("out of timestamps"))?;
        self.store(Record::HighWater, &end)?;
        Ok(Applied::Timestamps(start..end))
    }

    pub(super) fn store(&self, record: Record, value: &impl Serialize) -> Result<()> {
        let mut edit = self.engine.edit();
        record.put(&mut edit, self.id, value)?;
        edit.write()
    }
}

fn conflict(cause: &str) -> Refusal {
    Refusal::Rejected(Error::write_conflict(cause))
}
