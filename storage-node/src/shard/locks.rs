//! Finds the locks in the way of a read or a write.

use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{Epoch, Timestamp};
use unnestdb_common::protocol::{Answer, Claim, Lock, Refusal, Writes};

use super::Shard;

impl Shard {
    /// Lets `snapshot` read `spans`, unless a transaction that may commit before it has locked a
    /// key in them. No later commit to the spans will be visible to that snapshot.
    pub fn admit_scan(&self, epoch: Epoch, snapshot: Timestamp, spans: &[Span]) -> Answer<()> {
        self.admit_read(epoch, snapshot, |held| spans.iter().any(|span| touches(held, span)))?;
        // A span lies within one keyspace.
        self.check_unclaimed(|claim| {
            claim.start < snapshot && spans.iter().any(|span| covers(claim, &span.start))
        })
    }

    /// As [`Self::admit_scan`], for single keys.
    pub fn admit_get(&self, epoch: Epoch, snapshot: Timestamp, keys: &[Bytes]) -> Answer<()> {
        self.admit_read(epoch, snapshot, |held| keys.iter().any(|key| holds(held, key)))?;
        self.check_unclaimed(|claim| {
            claim.start < snapshot && keys.iter().any(|key| covers(claim, key))
        })
    }

    fn admit_read(
        &self,
        epoch: Epoch,
        snapshot: Timestamp,
        is_in_the_way: impl Fn(&Writes) -> bool,
    ) -> Answer<()> {
        let locks = {
            let mut memory = self.memory.lock();
            memory.check_epoch(epoch)?;
            memory.newest_read = memory.newest_read.max(snapshot);
            memory.locks.clone()
        };
        self.refuse_if_any(&locks, |held| held.start < snapshot && is_in_the_way(held))
    }

    /// Refuses `writes` if another transaction has locked one of their keys.
    pub(super) fn check_unlocked(&self, writes: &Writes) -> Answer<()> {
        let locks = self.memory.lock().locks.clone();
        self.refuse_if_any(&locks, |held| {
            held.start != writes.start
                && writes.mutations.iter().any(|mutation| holds(held, &mutation.key))
        })?;
        self.check_unclaimed(|claim| covers_any(claim, writes))
    }

    /// Refuses `claim` if another transaction has locked a key in its keyspaces.
    pub(super) fn check_claimable(&self, claim: &Claim) -> Answer<()> {
        let locks = self.memory.lock().locks.clone();
        self.refuse_if_any(&locks, |held| covers_any(claim, held))?;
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

    pub(super) fn locked_by(&self, start: Timestamp) -> Vec<Arc<Writes>> {
        self.memory.lock().locks.iter().filter(|held| held.start == start).cloned().collect()
    }

    pub fn unlock(&self, start: Timestamp) {
        self.memory.lock().claims.retain(|held| held.start != start);
        let released: Vec<_> =
            self.memory.lock().locks.extract_if(.., |held| held.start == start).collect();
        // Freeing a large transaction takes a while, so it happens outside the mutex.
        drop(released);
    }

    fn refuse_if_any(
        &self,
        locks: &[Arc<Writes>],
        is_in_the_way: impl Fn(&Writes) -> bool,
    ) -> Answer<()> {
        let in_the_way = locks.iter().filter(|held| is_in_the_way(held));
        let in_the_way: Vec<_> = in_the_way
            .map(|held| Lock { shard: self.id, start: held.start, primary: held.primary })
            .unique()
            .collect();
        if in_the_way.is_empty() { Ok(()) } else { Err(Refusal::Locked(in_the_way)) }
    }
}

fn holds(held: &Writes, key: &Bytes) -> bool {
    held.mutations.binary_search_by(|mutation| mutation.key.cmp(key)).is_ok()
}

fn touches(held: &Writes, span: &Span) -> bool {
    let first = held.mutations.partition_point(|mutation| mutation.key < span.start);
    held.mutations.get(first).is_some_and(|mutation| mutation.key < span.end)
}

fn covers(claim: &Claim, key: &[u8]) -> bool {
    claim.spaces.iter().any(|space| key.starts_with(&space.prefix()))
}

fn covers_any(claim: &Claim, writes: &Writes) -> bool {
    writes.mutations.iter().any(|mutation| covers(claim, &mutation.key))
}
