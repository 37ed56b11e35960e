//! Commits a transaction.
//!
//! 1. Prewrite: every written shard checks for conflicts, locks the keys and stores the values.
//! 2. The primary shard records the commit timestamp. That write alone decides the outcome.
//! 3. The other shards turn their locks into versions, a small transaction's with their next command.
//!    If they are never told, the next reader or writer that meets a lock asks the primary.
//!
//! A primary whose writes fit one command skips the first step, and gets them with the second. That
//! is all there is to a small transaction on one shard.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{
    Answer, Applied, Command, Commit, Lock, Outcome, Refusal, Writes, may_stay_unresolved,
};
use unnestdb_common::{Code, Error, Result};

use super::locks::{LockWaiter, resolve};
use crate::cluster::{Backoff, Cluster, Phase, Running, check_cancelled, unexpected};

const RESOLVING_POINTS: [&str; 2] = ["during-settle", "after-settle"];

pub fn commit(
    cluster: &Cluster,
    start: Timestamp,
    primary: ShardId,
    mut chunks: BTreeMap<ShardId, Vec<Arc<Writes>>>,
) -> Result<()> {
    let is_one_chunk = chunks.get(&primary).is_some_and(|own| own.len() == 1);
    let at_once = is_one_chunk.then(|| chunks.remove(&primary)?.pop()).flatten();
    let others = chunks.values().flatten().flat_map(|writes| &writes.mutations);
    let mut two_phase = TwoPhase::new(cluster, start, primary);
    two_phase.resolves_later = is_one_chunk && may_stay_unresolved(others);
    let prewrites = chunks
        .into_iter()
        .map(|(shard, chunks)| (shard, chunks.into_iter().map(Command::Prewrite).map(Ok)));
    two_phase.run(prewrites.collect(), |it| match &at_once {
        Some(writes) => it.decide_with(writes),
        None => it.decide(|_| Ok(())),
    })
}

/// As [`commit`], for chunks that are made one round at a time.
pub fn commit_large(
    cluster: &Cluster,
    start: Timestamp,
    primary: ShardId,
    chunks: BTreeMap<ShardId, impl Iterator<Item = Result<Arc<Writes>>>>,
) -> Result<()> {
    let prewrites = chunks.into_iter().map(|(shard, all)| (shard, all.map_ok(Command::Prewrite)));
    TwoPhase::new(cluster, start, primary).run(prewrites.collect(), |it| it.decide(|_| Ok(())))
}

/// The commit's timestamp, or why it will never have one. The outer error means that this is unknown.
type Decision = Result<Result<Timestamp>>;

pub struct TwoPhase<'a> {
    cluster: &'a Cluster,
    start: Timestamp,
    primary: ShardId,
    /// The shards that are known to hold locks or staged entries of this transaction.
    pub involved: BTreeSet<ShardId>,
    running: Running<'a>,
    /// Whether it spans data shards.
    is_wide: bool,
    resolves_later: bool,
}

impl<'a> TwoPhase<'a> {
    pub fn new(cluster: &'a Cluster, start: Timestamp, primary: ShardId) -> Self {
        let running = cluster.commits.register(start, Phase::Locking);
        Self {
            cluster,
            start,
            primary,
            involved: BTreeSet::new(),
            running,
            is_wide: false,
            resolves_later: false,
        }
    }

    /// `chunks` are the commands that take each shard's locks. `prepare` runs with the commit's
    /// timestamp once all are held, and can still fail the transaction.
    pub fn commit(
        self,
        chunks: BTreeMap<ShardId, Vec<Command>>,
        prepare: impl FnOnce(Timestamp) -> Result<()>,
    ) -> Result<()> {
        let chunks = chunks.into_iter().map(|(shard, all)| (shard, all.into_iter().map(Ok)));
        self.run(chunks.collect(), |it| it.decide(prepare))
    }

    fn run(
        mut self,
        mut chunks: BTreeMap<ShardId, impl Iterator<Item = Result<Command>>>,
        decide: impl FnOnce(&Self) -> Decision,
    ) -> Result<()> {
        let others = chunks.keys().filter(|&&shard| shard != self.primary).count();
        self.is_wide = others + usize::from(self.primary != ShardId::META) > 1;
        if self.crashes_at("during-prewrite") {
            chunks.pop_last();
        }
        let prewritten = self.prewrite(chunks);
        self.crash_point("during-prewrite");
        let decided = match prewritten {
            Ok(()) => decide(&self).map_err(outcome_unknown)?,
            Err(error) => Err(error),
        };
        self.running.stop_locking();
        let at = decided.inspect_err(|_| self.release(Outcome::RolledBack))?;
        self.crash_point("after-primary-commit");

        self.involved.remove(&self.primary);
        if self.crashes_at("during-settle") {
            self.involved.pop_last();
        }
        if self.resolves_later && !RESOLVING_POINTS.iter().any(|point| self.crashes_at(point)) {
            self.cluster
                .resolve_later(Commit { start: self.start, at }, self.involved.iter().copied());
        } else {
            self.release(Outcome::Committed(at));
        }
        RESOLVING_POINTS.iter().for_each(|point| self.crash_point(point));
        Ok(())
    }

    /// For a primary that holds its locks.
    fn decide(&self, prepare: impl FnOnce(Timestamp) -> Result<()>) -> Decision {
        self.running.stop_locking();
        let stamped = self.cluster.timestamp().and_then(|commit| prepare(commit).map(|()| commit));
        let Ok(commit) = stamped else { return Ok(stamped) };
        self.crash_point("after-prewrite");
        let decide = Command::Decide { start: self.start, outcome: Outcome::Committed(commit) };
        decision_in(self.cluster.execute_here(self.primary, decide))
    }

    /// For a primary that has not had its writes.
    fn decide_with(&self, writes: &Arc<Writes>) -> Decision {
        self.crash_point("after-prewrite");
        self.cluster.commits.hold(writes.clone());
        // If the outcome is unknown, the commit stays held until a reader has found it out.
        let decided = self.commit_at_once(writes)?;
        self.cluster.commits.let_go(|held| held == self.start);
        Ok(decided)
    }

    fn commit_at_once(&self, writes: &Arc<Writes>) -> Decision {
        let Self { cluster, start, primary, .. } = *self;
        let (mut waiter, mut has_waited) = (LockWaiter::new(cluster), false);
        let cause = loop {
            let command = match cluster.timestamp() {
                Ok(commit) => Command::CommitAtOnce { writes: writes.clone(), commit },
                Err(error) => break error,
            };
            match cluster.execute_here(primary, command) {
                Err(Refusal::Locked(locks)) => {
                    has_waited = true;
                    // One that has no other shard holds no lock, so nobody can be waiting for it.
                    let held_up = if self.involved.is_empty() { &[] } else { &locks[..] };
                    let may_wait = self.check_may_wait(held_up);
                    if let Err(error) =
                        may_wait.and_then(|()| cluster.runtime.block_on(waiter.clear(locks)))
                    {
                        break error;
                    }
                }
                Err(Refusal::Deposed(error) | Refusal::Unavailable(error)) => break error,
                answer => return decision_in(answer),
            }
        };
        // An attempt that met a lock may have had a twin that is still on its way.
        let ended = has_waited.then(|| resolve(cluster, start, primary, Vec::new()));
        match ended.map(|ended| cluster.runtime.block_on(ended)).transpose()? {
            Some(Outcome::Committed(commit)) => Ok(Ok(commit)),
            _ => Ok(Err(cause)),
        }
    }

    /// Sends one chunk for each shard in each round, until all are locked.
    fn prewrite(
        &mut self,
        mut chunks: BTreeMap<ShardId, impl Iterator<Item = Result<Command>>>,
    ) -> Result<()> {
        let (mut waiter, mut unlocked) = (LockWaiter::new(self.cluster), BTreeMap::new());
        loop {
            for (&shard, chunks) in &mut chunks {
                if !unlocked.contains_key(&shard) {
                    unlocked.extend(chunks.next().transpose()?.map(|chunk| (shard, chunk)));
                }
            }
            if unlocked.is_empty() {
                return Ok(());
            }
            check_cancelled()?;
            let round = unlocked.iter().map(|(&shard, chunk)| (shard, chunk.clone()));
            let (mut in_the_way, mut status) = (Vec::new(), Ok(()));
            for (shard, answer) in
                self.cluster.execute_all_here(round.collect(), Backoff::default())
            {
                match answer {
                    Ok(_) => {
                        self.involved.insert(shard);
                        unlocked.remove(&shard);
                    }
                    Err(Refusal::Locked(locks)) => in_the_way.extend(locks),
                    Err(refusal) => status = Err(Error::from(refusal)),
                }
            }
            status?;
            if !in_the_way.is_empty() {
                self.check_may_wait(&in_the_way)?;
                self.cluster.runtime.block_on(waiter.clear(in_the_way))?;
            }
        }
    }

    fn check_may_wait(&self, locks: &[Lock]) -> Result<()> {
        if locks.iter().any(|lock| self.must_yield_to(lock)) {
            return Err(Error::write_conflict("an older transaction is writing the same row"));
        }
        Ok(())
    }

    /// Among transactions that are still taking locks, only an older one waits for a younger, so
    /// they cannot wait in a circle.
    fn must_yield_to(&self, lock: &Lock) -> bool {
        let holder = self.cluster.commits.watch(lock.start);
        lock.start < self.start && holder.is_some_and(|phase| *phase.borrow() == Phase::Locking)
    }

    /// Ends the locks. The outcome is fixed by now, so a shard that misses it catches up later.
    fn release(&self, outcome: Outcome) {
        let start = self.start;
        let commands = self.involved.iter().map(|&shard| {
            if shard == self.primary {
                (shard, Command::Decide { start, outcome })
            } else {
                (shard, Command::Resolve { start, outcome })
            }
        });
        for (shard, answer) in self.cluster.execute_all_here(commands.collect(), Backoff::NONE) {
            if let Err(error) = answer.map_err(Error::from) {
                tracing::info!(
                    "transaction {start} left locks in shard {shard}: {}",
                    error.message
                );
            }
        }
    }

    /// For tests of recovery: a debug build aborts at the point that `UNNEST_CRASH_AT` names, in the
    /// first transaction that spans data shards.
    fn crashes_at(&self, point: &str) -> bool {
        cfg!(debug_assertions)
            && self.is_wide
            && std::env::var_os("UNNEST_CRASH_AT").is_some_and(|named| named == point)
    }

    fn crash_point(&self, point: &str) {
        if self.crashes_at(point) {
            std::process::abort();
        }
    }
}

fn decision_in(answer: Answer<Applied>) -> Decision {
    match answer {
        Ok(Applied::Decided(Outcome::Committed(commit))) => Ok(Ok(commit)),
        Ok(Applied::Decided(Outcome::RolledBack)) => {
            Ok(Err(Error::write_conflict("its locks were taken away")))
        }
        Ok(other) => Err(unexpected(&other)),
        Err(Refusal::Lost(error) | Refusal::Failed(error)) => Err(error),
        Err(refusal) => Ok(Err(refusal.into())),
    }
}

const OUTCOME_UNKNOWN: &str =
    "The outcome of the commit is unknown: it was applied either whole or not at all. ";

fn outcome_unknown(cause: Error) -> Error {
    Code::OutcomeUnknown.error(format!("{OUTCOME_UNKNOWN}{}", cause.message))
}

/// Takes back [`outcome_unknown`].
pub fn as_plain_failure(error: Error) -> Error {
    let Some(cause) = error.message.strip_prefix(OUTCOME_UNKNOWN) else { return error };
    check_cancelled().err().unwrap_or_else(|| Code::NodeUnavailable.error(cause))
}
