//! The small commits whose other shards have not been told the outcome.
//!
//! A command for that alone would cost nearly half of the commit. So every request to a shard
//! names these commits: a read takes their locks for versions, and a command resolves them on its way.

use std::time::Duration;

use tokio::time::sleep;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Command, Commit, Unresolved};

use super::{Backoff, Cluster};

/// A shard that has had no command for one or two of these gets one for the purpose.
const INTERVAL: Duration = Duration::from_millis(100);

impl Cluster {
    pub(crate) fn resolve_later(&self, commit: Commit, shards: impl Iterator<Item = ShardId>) {
        let mut unresolved = self.unresolved.lock();
        shards.for_each(|shard| unresolved.entry(shard).or_default().push(commit));
    }

    /// Has a transaction resolved now, in those of `shards` where that was left for later.
    pub(crate) async fn resolve_now(&self, start: Timestamp, shards: &[ShardId]) {
        let mut unresolved = self.unresolved_in(shards.iter().copied());
        unresolved.retain(|_, commits| commits.iter().any(|commit| commit.start == start));
        self.resolve(unresolved).await;
    }

    pub(super) fn unresolved_in(&self, shards: impl Iterator<Item = ShardId>) -> Unresolved {
        let unresolved = self.unresolved.lock();
        shards.filter_map(|shard| Some((shard, unresolved.get(&shard)?.clone()))).collect()
    }

    /// Call it only after raising the shard's minimum applied index. A read would otherwise meet the
    /// locks of these commits without being told of them.
    pub(super) fn forget_resolved(&self, shard: ShardId, resolved: &[Commit]) {
        let mut unresolved = self.unresolved.lock();
        let Some(commits) = unresolved.get_mut(&shard) else { return };
        commits.retain(|commit| !resolved.contains(commit));
        if commits.is_empty() {
            unresolved.remove(&shard);
        }
    }

    pub(super) async fn resolve_all(&self) {
        let unresolved = self.unresolved.lock().clone();
        self.resolve(unresolved).await;
    }

    pub(super) async fn keep_resolving(&self) {
        loop {
            let mut earlier = self.unresolved.lock().clone();
            sleep(INTERVAL).await;
            let now = self.unresolved.lock().clone();
            earlier.retain(|shard, then| now.get(shard).is_some_and(|now| now[0] == then[0]));
            self.resolve(earlier).await;
        }
    }

    /// Any command will do. A shard that cannot be reached keeps its commits listed.
    async fn resolve(&self, unresolved: Unresolved) {
        let (fences, mut backoff) =
            (unresolved.into_keys().map(|it| (it, Command::Fence)), Backoff::NONE);
        self.execute_all(fences.collect(), &mut backoff).await;
    }
}
