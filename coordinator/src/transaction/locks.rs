//! Gets a request past other transactions' locks: waits for the running, and ends the abandoned.

use std::collections::HashSet;
use std::time::Duration;

use itertools::Itertools;
use tokio::time::{Instant, timeout_at};
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Answer, Applied, Command, Lock, Outcome, Refusal};
use unnestdb_common::{Code, Error, Result};

use crate::cluster::{Cluster, unexpected};

/// MySQL's default `innodb_lock_wait_timeout`.
const LOCK_WAIT_TIMEOUT: Duration = Duration::from_secs(50);

/// One request's way past the locks that it meets, over all its attempts.
pub struct LockWaiter<'a> {
    cluster: &'a Cluster,
    /// Set at the first lock.
    deadline: Option<Instant>,
    /// The transactions that were no longer running before the latest attempt was sent.
    ended: HashSet<Timestamp>,
}

impl<'a> LockWaiter<'a> {
    pub fn new(cluster: &'a Cluster) -> Self {
        Self { cluster, deadline: None, ended: HashSet::new() }
    }

    /// Repeats a read until no lock is in its way.
    pub async fn retry<T, F: Future<Output = Answer<T>>>(
        mut self,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        loop {
            match attempt().await {
                Err(Refusal::Locked(locks)) => self.clear(locks).await?,
                answer => return Ok(answer?),
            }
        }
    }

    /// Returns when it is worth trying again.
    pub async fn clear(&mut self, locks: Vec<Lock>) -> Result<()> {
        let deadline = *self.deadline.get_or_insert_with(|| Instant::now() + LOCK_WAIT_TIMEOUT);
        if Instant::now() > deadline {
            return Err(timed_out());
        }
        let holders = locks.into_iter().map(|lock| ((lock.start, lock.primary), lock.shard));
        for ((start, primary), shards) in holders.into_group_map() {
            if let Some(mut phase) = self.cluster.commits.watch(start) {
                let end = async { while phase.changed().await.is_ok() {} };
                timeout_at(deadline, end).await.map_err(|_| timed_out())?;
            }
            // A commit that has only just ended has taken its locks with it. They are abandoned only
            // if the next attempt meets them again.
            if !self.ended.insert(start) {
                self.resolve(start, primary, shards).await?;
            }
        }
        Ok(())
    }

    /// Rolls a transaction back, unless its primary has committed, and makes `shards` agree.
    pub async fn resolve(
        &self,
        start: Timestamp,
        primary: ShardId,
        shards: Vec<ShardId>,
    ) -> Result<()> {
        let roll_back = Command::Decide { start, outcome: Outcome::RolledBack };
        let outcome = match self.cluster.execute(primary, roll_back).await? {
            Applied::Decided(outcome) => outcome,
            other => return Err(unexpected(&other)),
        };
        tracing::debug!("resolving the abandoned transaction {start} as {outcome:?}");
        let settles: Vec<_> =
            shards.into_iter().map(|shard| (shard, Command::Settle { start, outcome })).collect();
        for (_, answer) in self.cluster.execute_all(settles).await {
            answer?;
        }
        Ok(())
    }
}

fn timed_out() -> Error {
    Code::LockWaitTimeout.error("Lock wait timeout exceeded; try restarting transaction")
}
