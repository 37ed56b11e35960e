//! Admits reads, and finds the locks in the way of a read or a write.

use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use itertools::{EitherOrBoth, Itertools};
use unnestdb_common::Code;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{Epoch, Timestamp};
use unnestdb_common::protocol::{
    Answer, Claim, Lock, MinApplied, Mutation, Refusal, ShardScan, Unresolved, Writes,
};

use super::{Prewrite, Shard};

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub epoch: Epoch,
    pub snapshot: Timestamp,
    pub min_applied: &'a MinApplied,
    pub unresolved: &'a Unresolved,
}

/// Leave to read a shard at a snapshot. No later commit to what it covers is visible to that snapshot.
pub struct Admission {
    shard: Arc<Shard>,
    snapshot: Timestamp,
    wipes: u64,
    /// The commits that the snapshot sees, and that are still locks here.
    unresolved: Vec<Arc<Writes>>,
}

impl Admission {
    /// The writes that stand in for the stored versions of their keys.
    pub fn unresolved(&self) -> impl Iterator<Item = &Mutation> {
        self.unresolved.iter().flat_map(|writes| &writes.mutations)
    }

    /// Adds the unresolved writes to the scan's own, unless the reader has written their keys again.
    pub fn lay_under(&self, ShardScan { spans, writes, .. }: &mut ShardScan) {
        let is_scanned = |write: &&Mutation| {
            let next = spans.get(spans.partition_point(|span| span.end <= write.key));
            next.is_some_and(|span| span.start <= write.key)
        };
        if !self.unresolved.is_empty() {
            let theirs = self.unresolved().filter(is_scanned).sorted_by_key(|write| &write.key);
            let both =
                take(writes).into_iter().merge_join_by(theirs.cloned(), |a, b| a.key.cmp(&b.key));
            *writes = both.map(EitherOrBoth::into_left).collect();
        }
    }

    /// Refuses if anything that was read up to now may have been deleted under the reader.
    pub fn check_intact(&self) -> Answer<()> {
        let (memory, shard) = (self.shard.memory.lock(), self.shard.id);
        if memory.wipes != self.wipes {
            return Err(Refusal::unavailable(format!("its replica of shard {shard} was replaced")));
        }
        if self.snapshot < memory.safe_point {
            let cause = "another coordinator has taken over, and has collected old versions";
            return Err(Refusal::Deposed(Code::NodeUnavailable.error(cause)));
        }
        Ok(())
    }
}

impl Shard {
    /// Refuses if a transaction that may yet commit before the snapshot has locked a key in `spans`.
    pub fn admit_scan(self: &Arc<Self>, reader: Reader, spans: &[Span]) -> Answer<Admission> {
        self.admit(
            reader,
            |held| spans.iter().any(|span| held.touches(span)),
            // A span lies within one keyspace.
            |claim| spans.iter().any(|span| covers(claim, &span.start)),
        )
    }

    /// As [`Self::admit_scan`], for single keys.
    pub fn admit_get(self: &Arc<Self>, reader: Reader, keys: &[Bytes]) -> Answer<Admission> {
        self.admit(
            reader,
            |held| keys.iter().any(|key| held.holds(key)),
            |claim| keys.iter().any(|key| covers(claim, key)),
        )
    }

    /// As [`Self::admit_scan`], for the whole shard.
    pub(super) fn admit_all(self: &Arc<Self>, reader: Reader) -> Answer<Admission> {
        self.admit(reader, |_| true, |_| true)
    }

    fn admit(
        self: &Arc<Self>,
        Reader { epoch, snapshot, min_applied, unresolved }: Reader,
        is_locked: impl Fn(&Prewrite) -> bool,
        is_claimed: impl Fn(&Claim) -> bool,
    ) -> Answer<Admission> {
        let (mut locks, wipes) = {
            let memory = self.memory.lock();
            memory.check_epoch(epoch)?;
            if min_applied
                .get(&self.id)
                .is_none_or(|&min_applied_index| memory.applied < min_applied_index)
            {
                let cause = format!("its replica of shard {} is behind", self.id);
                return Err(Refusal::unavailable(cause));
            }
            (memory.locks.clone(), memory.wipes)
        };
        let commit_of = |held: &Prewrite| {
            let commit = unresolved.get(&self.id)?.iter().find(|commit| commit.start == held.start);
            commit.map(|commit| commit.at)
        };
        locks.retain(|held| commit_of(held).unwrap_or(held.asked) <= snapshot && is_locked(held));
        self.refuse_if_any(&locks, |held| commit_of(held).is_none() || held.whole.is_none())?;
        self.check_unclaimed(|claim| claim.start < snapshot && is_claimed(claim))?;
        let unresolved = locks.iter().filter_map(|held| held.whole.clone()).collect();
        Ok(Admission { shard: self.clone(), snapshot, wipes, unresolved })
    }

    /// Refuses `writes` if another transaction has locked one of their keys.
    pub(super) fn check_unlocked(&self, writes: &Writes) -> Answer<()> {
        let locks = self.memory.lock().locks.clone();
        self.refuse_if_any(&locks, |held| {
            held.start != writes.start
                && writes.mutations.iter().any(|mutation| held.holds(&mutation.key))
        })?;
        self.check_unclaimed(|claim| covers_any(claim, writes))
    }

    /// Refuses `claim` if another transaction has locked a key in its keyspaces.
    pub(super) fn check_claimable(&self, claim: &Claim) -> Answer<()> {
        let locks = self.memory.lock().locks.clone();
        self.refuse_if_any(&locks, |held| claim.spaces.iter().any(|it| held.touches(&it.span())))?;
        self.check_unclaimed(|held| held.spaces.iter().any(|space| claim.spaces.contains(space)))
    }

    fn check_unclaimed(&self, is_in_the_way: impl Fn(&Claim) -> bool) -> Answer<()> {
        let in_the_way = self.claims_where(is_in_the_way);
        if in_the_way.is_empty() { Ok(()) } else { Err(Refusal::Locked(in_the_way)) }
    }

    pub(super) fn claims_where(&self, is_wanted: impl Fn(&Claim) -> bool) -> Vec<Lock> {
        let claims = self.memory.lock().claims.clone();
        let wanted = claims.iter().filter(|held| is_wanted(held));
        wanted
            .map(|held| Lock { shard: self.id, start: held.start, primary: held.primary })
            .collect()
    }

    pub(super) fn claimed_by(&self, start: Timestamp) -> Option<Arc<Claim>> {
        self.memory.lock().claims.iter().find(|held| held.start == start).cloned()
    }

    /// The memory that the keys of all its prewrites take.
    pub fn locked_bytes(&self) -> usize {
        self.memory.lock().locks.iter().map(|held| held.bytes()).sum()
    }

    pub(super) fn locked_by(&self, start: Timestamp) -> Vec<Arc<Prewrite>> {
        self.memory.lock().locks.iter().filter(|held| held.start == start).cloned().collect()
    }

    pub(super) fn unlock(&self, start: Timestamp) {
        self.memory.lock().claims.retain(|held| held.start != start);
        let released: Vec<_> =
            self.memory.lock().locks.extract_if(.., |held| held.start == start).collect();
        // Freeing a large transaction takes a while, so it happens outside the mutex.
        drop(released);
    }

    fn refuse_if_any(
        &self,
        locks: &[Arc<Prewrite>],
        is_in_the_way: impl Fn(&Prewrite) -> bool,
    ) -> Answer<()> {
        let in_the_way = locks.iter().filter(|held| is_in_the_way(held));
        let in_the_way = in_the_way.map(|held| held.lock_in(self.id)).unique().collect_vec();
        if in_the_way.is_empty() { Ok(()) } else { Err(Refusal::Locked(in_the_way)) }
    }
}

fn covers(claim: &Claim, key: &[u8]) -> bool {
    claim.spaces.iter().any(|space| key.starts_with(&space.prefix()))
}

fn covers_any(claim: &Claim, writes: &Writes) -> bool {
    writes.mutations.iter().any(|mutation| covers(claim, &mutation.key))
}
