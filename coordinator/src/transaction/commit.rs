//! Commits a transaction: in one step if one command can hold it, and otherwise in two phases.
//!
//! 1. Prewrite: every written shard checks for conflicts, locks the keys and stores the values.
//! 2. The primary shard records the commit timestamp. That write alone decides the outcome.
//! 3. The other shards turn their locks into versions. If they are not told, the next reader or
//!    writer that meets a lock asks the primary.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Applied, Command, Lock, Outcome, Refusal, Writes};
use unnestdb_common::{Error, Result};

use super::locks::{LockWaiter, resolve};
use crate::cluster::{Cluster, Patience, Phase, Running, unexpected};

pub fn commit(
    cluster: &Cluster,
    start: Timestamp,
    chunks: BTreeMap<ShardId, Vec<Arc<Writes>>>,
) -> Result<()> {
    let Some((&primary, primary_chunks)) = chunks.first_key_value() else { return Ok(()) };
    if let (1, [writes]) = (chunks.len(), &primary_chunks[..]) {
        let _running = cluster.commits.register(start, Phase::Finishing);
        cluster.commits.hold(writes.clone());
        // If the outcome is unknown, the commit stays held until a reader has found it out.
        let outcome = commit_at_once(cluster, writes).map_err(outcome_unknown)?;
        cluster.commits.let_go(|held| held == start);
        return outcome;
    }
    let prewrites = chunks
        .into_iter()
        .map(|(shard, chunks)| (shard, chunks.into_iter().map(Command::Prewrite).collect()));
    TwoPhase::new(cluster, start, primary).commit(prewrites.collect(), |_| Ok(()))
}

/// The outer error means that the outcome is unknown.
fn commit_at_once(cluster: &Cluster, writes: &Arc<Writes>) -> Result<Result<()>> {
    let (mut waiter, mut has_waited) = (LockWaiter::new(cluster), false);
    let (Writes { start, primary, .. }, runtime) = (&**writes, &cluster.runtime);
    let cause = loop {
        let command = match cluster.timestamp() {
            Ok(commit) => Command::CommitAtOnce { writes: writes.clone(), commit },
            Err(error) => break error,
        };
        match runtime.block_on(cluster.execute(*primary, command)) {
            Ok(Applied::Decided(Outcome::Committed(_))) => return Ok(Ok(())),
            Ok(Applied::Decided(Outcome::RolledBack)) => return Ok(Err(taken_away())),
            Ok(other) => return Err(unexpected(&other)),
            Err(Refusal::Locked(locks)) => {
                has_waited = true;
                if let Err(error) = runtime.block_on(waiter.clear(locks)) {
                    break error;
                }
            }
            Err(Refusal::Rejected(error)) => return Ok(Err(error)),
            Err(Refusal::Deposed(error) | Refusal::Unavailable(error)) => break error,
            Err(Refusal::Lost(error) | Refusal::Failed(error)) => return Err(error),
        }
    };
    // An attempt that met a lock may have had a twin that is still on its way.
    if has_waited
        && runtime.block_on(resolve(cluster, *start, *primary, Vec::new()))? != Outcome::RolledBack
    {
        return Ok(Ok(()));
    }
    Ok(Err(cause))
}

pub struct TwoPhase<'a> {
    cluster: &'a Cluster,
    start: Timestamp,
    primary: ShardId,
    /// The shards that are known to hold locks or staged entries of this transaction.
    pub involved: BTreeSet<ShardId>,
    running: Running<'a>,
    /// Whether it spans data shards.
    is_wide: bool,
}

impl<'a> TwoPhase<'a> {
    pub fn new(cluster: &'a Cluster, start: Timestamp, primary: ShardId) -> Self {
        let running = cluster.commits.register(start, Phase::Locking);
        Self { cluster, start, primary, involved: BTreeSet::new(), running, is_wide: false }
    }

    /// `chunks` are the commands that take each shard's locks. `prepare` runs with the commit's
    /// timestamp once all are held, and can still fail the transaction.
    pub fn commit(
        mut self,
        mut chunks: BTreeMap<ShardId, Vec<Command>>,
        prepare: impl FnOnce(Timestamp) -> Result<()>,
    ) -> Result<()> {
        self.is_wide = chunks.keys().filter(|&&shard| shard != ShardId::META).count() > 1;
        if self.crashes_at("during-prewrite") {
            chunks.pop_last();
        }
        let prewritten = self.cluster.runtime.block_on(self.prewrite(chunks));
        self.crash_point("during-prewrite");
        self.running.stop_locking();
        let stamped = prewritten.and_then(|()| self.cluster.timestamp());
        let commit = match stamped.and_then(|commit| prepare(commit).map(|()| commit)) {
            Ok(commit) => commit,
            Err(error) => return Err(self.roll_back(error)),
        };
        self.crash_point("after-prewrite");

        let outcome = Outcome::Committed(commit);
        let decide = Command::Decide { start: self.start, outcome };
        match self.cluster.runtime.block_on(self.cluster.execute(self.primary, decide)) {
            Ok(Applied::Decided(Outcome::Committed(_))) => {}
            Ok(Applied::Decided(Outcome::RolledBack)) => {
                return Err(self.roll_back(taken_away()));
            }
            Ok(other) => return Err(outcome_unknown(unexpected(&other))),
            Err(Refusal::Lost(error) | Refusal::Failed(error)) => {
                return Err(outcome_unknown(error));
            }
            Err(refusal) => return Err(self.roll_back(refusal.into())),
        }
        self.crash_point("after-primary-commit");

        self.involved.remove(&self.primary);
        if self.crashes_at("during-settle") {
            self.involved.pop_last();
        }
        self.release(outcome);
        self.crash_point("during-settle");
        self.crash_point("after-settle");
        Ok(())
    }

    /// Sends one chunk for each shard in each round, until all are locked.
    async fn prewrite(&mut self, mut chunks: BTreeMap<ShardId, Vec<Command>>) -> Result<()> {
        let mut waiter = LockWaiter::new(self.cluster);
        // Chunks are taken from the end, and RocksDB is fastest with ascending keys.
        chunks.values_mut().for_each(|chunks| chunks.reverse());
        while !chunks.is_empty() {
            let round = chunks
                .iter()
                .filter_map(|(&shard, chunks)| chunks.last().map(|chunk| (shard, chunk.clone())));
            let (mut in_the_way, mut status) = (Vec::new(), Ok(()));
            for (shard, answer) in
                self.cluster.execute_all(round.collect(), &mut Patience::default()).await
            {
                match answer {
                    Ok(_) => {
                        self.involved.insert(shard);
                        chunks.get_mut(&shard).and_then(Vec::pop);
                    }
                    Err(Refusal::Locked(locks)) => in_the_way.extend(locks),
                    Err(refusal) => status = Err(Error::from(refusal)),
                }
            }
            status?;
            chunks.retain(|_, chunks| !chunks.is_empty());
            if in_the_way.iter().any(|lock| self.must_yield_to(lock)) {
                return Err(Error::write_conflict("an older transaction is writing the same row"));
            }
            if !in_the_way.is_empty() {
                waiter.clear(in_the_way).await?;
            }
        }
        Ok(())
    }

    /// Among transactions that are still taking locks, only an older one waits for a younger, so
    /// they cannot wait in a circle.
    fn must_yield_to(&self, lock: &Lock) -> bool {
        let holder = self.cluster.commits.watch(lock.start);
        lock.start < self.start && holder.is_some_and(|phase| *phase.borrow() == Phase::Locking)
    }

    /// Only for a transaction whose primary has not been, and will not be, told to commit.
    fn roll_back(&self, cause: Error) -> Error {
        self.release(Outcome::RolledBack);
        cause
    }

    /// Ends the locks. The outcome is fixed by now, so a shard that misses it catches up later.
    fn release(&self, outcome: Outcome) {
        let start = self.start;
        let commands = self.involved.iter().map(|&shard| {
            if shard == self.primary {
                (shard, Command::Decide { start, outcome })
            } else {
                (shard, Command::Settle { start, outcome })
            }
        });
        let mut patience = Patience::NONE;
        let released = self.cluster.execute_all(commands.collect(), &mut patience);
        for (shard, answer) in self.cluster.runtime.block_on(released) {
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

fn taken_away() -> Error {
    Error::write_conflict("its locks were taken away")
}

fn outcome_unknown(cause: Error) -> Error {
    cause.code.error(format!(
        "The outcome of the commit is unknown: it was applied either whole or not at all. {}",
        cause.message
    ))
}
