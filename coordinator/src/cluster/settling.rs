//! The small commits whose other shards have not been told the outcome.
//!
//! A command of its own for that would cost nearly half of the commit. So every request to a shard
//! names them: a read takes their locks for versions, and a command settles them on its way.

use std::time::Duration;

use tokio::time::sleep;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Command, Commit, Unsettled};

use super::{Cluster, Patience};

/// A shard that has had no command for one or two of these gets one for the purpose.
const INTERVAL: Duration = Duration::from_millis(100);

impl Cluster {
    pub(crate) fn settle_later(&self, commit: Commit, shards: impl Iterator<Item = ShardId>) {
        let mut unsettled = self.unsettled.lock();
        shards.for_each(|shard| unsettled.entry(shard).or_default().push(commit));
    }

    /// Has a transaction settled now, in those of `shards` where that was left for later.
    pub(crate) async fn settle_now(&self, start: Timestamp, shards: &[ShardId]) {
        let mut unsettled = self.unsettled_in(shards.iter().copied());
        unsettled.retain(|_, commits| commits.iter().any(|commit| commit.start == start));
        self.settle(unsettled).await;
    }

    pub(super) fn unsettled_in(&self, shards: impl Iterator<Item = ShardId>) -> Unsettled {
        let unsettled = self.unsettled.lock();
        shards.filter_map(|shard| Some((shard, unsettled.get(&shard)?.clone()))).collect()
    }

    /// Must come after the shard's floor has been raised, so that no read meets their locks unawares.
    pub(super) fn forget_settled(&self, shard: ShardId, settled: &[Commit]) {
        let mut unsettled = self.unsettled.lock();
        let Some(commits) = unsettled.get_mut(&shard) else { return };
        commits.retain(|commit| !settled.contains(commit));
        if commits.is_empty() {
            unsettled.remove(&shard);
        }
    }

    pub(super) async fn settle_all(&self) {
        let unsettled = self.unsettled.lock().clone();
        self.settle(unsettled).await;
    }

    pub(super) async fn keep_settling(&self) {
        loop {
            let mut earlier = self.unsettled.lock().clone();
            sleep(INTERVAL).await;
            let now = self.unsettled.lock().clone();
            earlier.retain(|shard, then| now.get(shard).is_some_and(|now| now[0] == then[0]));
            self.settle(earlier).await;
        }
    }

    /// Any command will do. A shard that cannot be reached keeps its commits listed.
    async fn settle(&self, unsettled: Unsettled) {
        let (fences, mut patience) =
            (unsettled.into_keys().map(|it| (it, Command::Fence)), Patience::NONE);
        self.execute_all(fences.collect(), &mut patience).await;
    }
}
