//! Gets a request past other transactions' locks: waits for the running, and ends the abandoned.

use std::collections::{HashMap, HashSet};

use itertools::Itertools;
use tokio::time::{Instant, timeout_at};
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Answer, Applied, Command, Lock, Outcome, Refusal, Writes};
use unnestdb_common::{Code, Error, Result};

use crate::cluster::{Backoff, Cluster, Query, unexpected, unless_cancelled};

/// One request's way past the locks that it meets, over all its attempts.
pub struct LockWaiter<'a> {
    cluster: &'a Cluster,
    /// Set at the first lock.
    deadline: Option<Instant>,
    /// The transactions that were no longer running before the latest attempt was sent.
    ended: HashSet<Timestamp>,
    /// The locks that their shards' leaders have ended, by transaction and shard.
    resolved: HashSet<(Timestamp, ShardId)>,
}

impl<'a> LockWaiter<'a> {
    pub fn new(cluster: &'a Cluster) -> Self {
        Self { cluster, deadline: None, ended: HashSet::new(), resolved: HashSet::new() }
    }

    /// Repeats a read until no lock is in its way.
    pub async fn retry<T, F: Future<Output = Answer<T>>>(
        mut self,
        attempt: impl Fn() -> F,
    ) -> Answer<T> {
        loop {
            match attempt().await {
                Err(Refusal::Locked(locks)) if locks.iter().any(|lock| self.has_resolved(lock)) => {
                    return Err(Refusal::unavailable("A replica that has lost its lead is behind"));
                }
                Err(Refusal::Locked(locks)) => self.clear(locks).await?,
                answer => return answer,
            }
        }
    }

    fn has_resolved(&self, lock: &Lock) -> bool {
        self.resolved.contains(&(lock.start, lock.shard))
    }

    /// Returns once no one-step commit of what is read can still appear in `snapshot`.
    pub async fn pass_one_step_commits(
        mut self,
        snapshot: Timestamp,
        is_read: impl Fn(ShardId, &Writes) -> bool,
    ) -> Result<()> {
        let commits = &self.cluster.commits;
        let mut locks =
            commits.in_the_way(|held| held.asked < snapshot && is_read(held.primary, held));
        // Any that comes after these takes a timestamp above the snapshot.
        let met: HashSet<_> = locks.iter().map(|lock| lock.start).collect();
        while !locks.is_empty() {
            self.clear(locks).await?;
            locks = commits.in_the_way(|held| met.contains(&held.start));
        }
        Ok(())
    }

    /// Returns when it is worth trying again.
    pub async fn clear(&mut self, locks: Vec<Lock>) -> Result<()> {
        let latest = || Instant::now() + Query::current().commit_timeout;
        let deadline = *self.deadline.get_or_insert_with(latest);
        if Instant::now() > deadline {
            return Err(timed_out());
        }
        for ((start, primary), shards) in by_holder(locks) {
            if let Some(mut phase) = self.cluster.commits.watch(start) {
                let end = async { while phase.changed().await.is_ok() {} };
                unless_cancelled(timeout_at(deadline, end)).await?.map_err(|_| timed_out())?;
            }
            self.cluster.resolve_now(start, &shards).await;
            // A commit that has only just ended has no locks left by now. They are abandoned only if
            // the next attempt meets them again.
            if !self.ended.insert(start) {
                self.resolved.extend(shards.iter().map(|&shard| (start, shard)));
                resolve(self.cluster, start, primary, shards).await?;
            }
        }
        Ok(())
    }
}

fn by_holder(locks: Vec<Lock>) -> HashMap<(Timestamp, ShardId), Vec<ShardId>> {
    locks.into_iter().map(|lock| ((lock.start, lock.primary), lock.shard)).into_group_map()
}

/// Ends locks whose transactions are no longer running.
pub async fn resolve_all(cluster: &Cluster, locks: Vec<Lock>) -> Result<()> {
    for ((start, primary), shards) in by_holder(locks) {
        resolve(cluster, start, primary, shards).await?;
    }
    Ok(())
}

/// Rolls a transaction back, unless its primary has committed, and makes `shards` agree.
pub async fn resolve(
    cluster: &Cluster,
    start: Timestamp,
    primary: ShardId,
    shards: Vec<ShardId>,
) -> Result<Outcome> {
    let roll_back = Command::Decide { start, outcome: Outcome::RolledBack };
    let outcome = match cluster.execute(primary, roll_back).await? {
        Applied::Decided(outcome) => outcome,
        other => return Err(unexpected(&other)),
    };
    tracing::debug!("resolving the abandoned transaction {start} as {outcome:?}");
    cluster.commits.let_go(|held| held == start);
    let others = shards.into_iter().filter(|shard| *shard != primary);
    let resolves = others.map(|shard| (shard, Command::Resolve { start, outcome })).collect();
    for (_, answer) in cluster.execute_all(resolves, &mut Backoff::default()).await {
        answer?;
    }
    Ok(outcome)
}

pub fn timed_out() -> Error {
    Code::LockWaitTimeout.error("Lock wait timeout exceeded; try restarting transaction")
}
