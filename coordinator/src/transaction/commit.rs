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

use super::Transaction;
use super::locks::LockWaiter;
use crate::cluster::{Cluster, Phase, Running, unexpected};

pub fn commit(Transaction { cluster, start, buffer }: Transaction) -> Result<()> {
    let chunks = buffer.into_chunks(start);
    let Some((&primary, primary_chunks)) = chunks.first_key_value() else { return Ok(()) };
    if let (1, [writes]) = (chunks.len(), &primary_chunks[..]) {
        return commit_at_once(&cluster, writes);
    }
    let prewrites = chunks
        .into_iter()
        .map(|(shard, chunks)| (shard, chunks.into_iter().map(Command::Prewrite).collect()));
    TwoPhase::new(&cluster, start, primary).commit(prewrites.collect(), |_| Ok(()))
}

fn commit_at_once(cluster: &Cluster, writes: &Arc<Writes>) -> Result<()> {
    let _running = cluster.commits.register(writes.start, Phase::Finishing);
    let node = cluster.node(cluster.host(writes.primary));
    let mut waiter = LockWaiter::new(cluster);
    loop {
        // The term is read first: the node relies on the timestamp being from that term or later.
        let term = node.term();
        let commit = cluster.timestamp()?;
        let command = Command::CommitAtOnce { writes: writes.clone(), commit, term };
        match cluster.runtime.block_on(cluster.execute(writes.primary, command)) {
            Ok(_) => return Ok(()),
            Err(Refusal::StaleTerm(term)) => node.set_term(term),
            Err(Refusal::Locked(locks)) => cluster.runtime.block_on(waiter.clear(locks))?,
            Err(Refusal::Rejected(error)) => return Err(error),
            Err(Refusal::Failed(error)) => return Err(outcome_unknown(error)),
        }
    }
}

pub struct TwoPhase<'a> {
    cluster: &'a Cluster,
    start: Timestamp,
    primary: ShardId,
    /// The shards that are known to hold locks or staged entries of this transaction.
    pub involved: BTreeSet<ShardId>,
    running: Running<'a>,
}

impl<'a> TwoPhase<'a> {
    pub fn new(cluster: &'a Cluster, start: Timestamp, primary: ShardId) -> Self {
        let running = cluster.commits.register(start, Phase::Locking);
        Self { cluster, start, primary, involved: BTreeSet::new(), running }
    }

    /// `chunks` are the commands that take each shard's locks. `prepare` runs with the commit's
    /// timestamp once all are held, and can still fail the transaction.
    pub fn commit(
        mut self,
        chunks: BTreeMap<ShardId, Vec<Command>>,
        prepare: impl FnOnce(Timestamp) -> Result<()>,
    ) -> Result<()> {
        let prewritten = self.cluster.runtime.block_on(self.prewrite(chunks));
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
                return Err(self.roll_back(Error::write_conflict("its locks were taken away")));
            }
            Ok(other) => return Err(outcome_unknown(unexpected(&other))),
            Err(Refusal::Failed(error)) => return Err(outcome_unknown(error)),
            Err(refusal) => return Err(self.roll_back(refusal.into())),
        }
        self.crash_point("after-primary-commit");

        self.involved.remove(&self.primary);
        self.release(outcome);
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
            for (shard, answer) in self.cluster.execute_all(round).await {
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
        for (shard, answer) in self.cluster.runtime.block_on(self.cluster.execute_all(commands)) {
            if let Err(error) = answer.map_err(Error::from) {
                tracing::warn!(
                    "transaction {start} left locks in shard {shard}: {}",
                    error.message
                );
            }
        }
    }

    /// For tests of recovery: a debug build aborts here if `UNNEST_CRASH_AT` names this point and the
    /// transaction spans data shards.
    fn crash_point(&self, name: &str) {
        if cfg!(debug_assertions)
            && self.involved.iter().filter(|&&shard| shard != ShardId::META).count() > 1
            && std::env::var_os("UNNEST_CRASH_AT").is_some_and(|point| point == name)
        {
            std::process::abort();
        }
    }
}

fn outcome_unknown(cause: Error) -> Error {
    cause.code.error(format!(
        "The outcome of the commit is unknown: it was applied either whole or not at all. {}",
        cause.message
    ))
}
