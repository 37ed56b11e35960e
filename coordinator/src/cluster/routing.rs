//! Finds the shards' leaders for a request, through elections and failures.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use itertools::Itertools;
use unnestdb_common::ids::{LogIndex, NodeId, ShardId};
use unnestdb_common::protocol::{Command, Condition, Header, MinApplied, Unresolved};
use unnestdb_common::{Code, Error, Result};

use super::view::{Member, View};
use super::{Cluster, NodeClient, query};

/// How long a request waits for a shard, from its first failure.
const MAX_WAIT: Duration = Duration::from_secs(8);
/// How long the node of a shard's only replica may be silent.
const LONE_SILENCE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// One request's waits for its shards, which share a time limit over all its attempts.
#[derive(Clone, Copy)]
pub struct Backoff {
    limit: Duration,
    first_failure: Option<Instant>,
}

impl Default for Backoff {
    fn default() -> Self {
        Self { limit: MAX_WAIT, first_failure: None }
    }
}

impl Backoff {
    /// For work that someone else will finish if this attempt fails.
    pub const NONE: Self = Self { limit: Duration::ZERO, first_failure: None };

    /// Returns when `shard` is worth another attempt, or fails with an error that names it.
    pub async fn wait(&mut self, cluster: &Cluster, shard: ShardId, cause: &Error) -> Result<()> {
        query::check_cancelled()?;
        let (since, view) = (*self.first_failure.get_or_insert_with(Instant::now), cluster.view());
        let is_gone = |Member { last_heartbeat, .. }: &Member| match last_heartbeat.silent_since {
            Some(silent_since) => silent_since.elapsed() >= LONE_SILENCE,
            None => {
                last_heartbeat.asked > since
                    && last_heartbeat.condition() != Some(&Condition::Starting)
            }
        };
        let unreadable =
            (cause.code == Code::Damaged && cluster.replicas() == 1).then(|| cause.clone());
        if let Some(damage) = unreadable.or_else(|| view.loss_of(shard)) {
            return Err(
                Code::Damaged.error(format!("Shard {shard} is damaged. {}", damage.message))
            );
        }
        let is_hopeless = cluster.replicas() == 1
            && view.hosts(shard).next().is_none()
            && view.absent().next().is_some()
            && view.absent().all(|(member, _)| is_gone(member));
        if since.elapsed() < self.limit && !is_hopeless {
            cluster.health_monitor.news(LONGEST_PAUSE).await;
            return Ok(());
        }
        let absences = view.absent().map(|(_, why)| why.message);
        let causes = [cause.message.clone()].into_iter().chain(absences).unique().join(". ");
        let code = if cause.code == Code::Damaged { cause.code } else { Code::NodeUnavailable };
        Err(code.error(format!("Shard {shard} is unavailable. {causes}")))
    }
}

/// The part of a read that goes to one node.
pub struct Leg<T> {
    pub node: NodeId,
    pub client: Arc<NodeClient>,
    pub header: Header,
    pub min_applied: MinApplied,
    pub unresolved: Unresolved,
    pub work: Vec<(ShardId, T)>,
}

impl Cluster {
    /// Groups reads by their shards' leaders, once all have one.
    pub(crate) async fn route<T>(
        &self,
        work: Vec<(ShardId, T)>,
        backoff: &mut Backoff,
    ) -> Result<Vec<Leg<T>>> {
        // A first command shuts earlier coordinators out. Its entry lies above all their writes, and
        // becomes the minimum applied index.
        let shards = work.iter().map(|(shard, _)| *shard);
        let unfenced =
            shards.clone().filter(|&shard| self.min_applied_index(shard) == LogIndex(0)).unique();
        let fences = unfenced.map(|shard| (shard, Command::Fence)).collect_vec();
        if !fences.is_empty() {
            // Boxed, since this future is large, and every read would otherwise copy it.
            for (_, answer) in Box::pin(self.execute_all(fences, backoff)).await {
                answer?;
            }
        }
        let mut view = self.view();
        while let Some(shard) = shards.clone().find(|shard| !view.leaders.contains_key(shard)) {
            backoff.wait(self, shard, &leaderless()).await?;
            view = self.view();
        }
        let mut legs = self.by_leader(&view, work).0;
        for Leg { min_applied, work, .. } in &mut legs {
            min_applied
                .extend(work.iter().map(|&(shard, _)| (shard, self.min_applied_index(shard))));
        }
        Ok(legs)
    }

    /// The meta shard, or else one whose node leads the fewest of the others. The primary gets a
    /// request of its own, so its node may then be spared a second.
    pub(crate) fn choose_primary(
        &self,
        shards: impl Iterator<Item = ShardId> + Clone,
    ) -> Option<ShardId> {
        let view = self.view();
        let node_of = |shard| view.leaders.get(&shard).map(|leader| leader.node);
        let counts = shards.clone().counts_by(node_of);
        shards.min_by_key(|&shard| (shard != ShardId::META, counts[&node_of(shard)]))
    }

    pub(super) fn min_applied_index(&self, shard: ShardId) -> LogIndex {
        LogIndex(self.min_applied[usize::from(shard.0)].load(Ordering::SeqCst))
    }

    /// Also gives the work of the shards that have no leader.
    pub(super) fn by_leader<T>(
        &self,
        view: &View,
        work: Vec<(ShardId, T)>,
    ) -> (Vec<Leg<T>>, Vec<(ShardId, T)>) {
        let (mut legs, mut rest) = (Vec::<Leg<T>>::new(), Vec::new());
        for (shard, item) in work {
            let Some(leader) = view.leaders.get(&shard) else {
                rest.push((shard, item));
                continue;
            };
            let position = legs.partition_point(|leg| leg.node < leader.node);
            if legs.get(position).is_none_or(|leg| leg.node != leader.node) {
                let leg = Leg {
                    node: leader.node,
                    client: leader.client.clone(),
                    header: self.header(leader.node),
                    min_applied: MinApplied::new(),
                    unresolved: Unresolved::new(),
                    work: Vec::new(),
                };
                legs.insert(position, leg);
            }
            legs[position].work.push((shard, item));
        }
        for Leg { unresolved, work, .. } in &mut legs {
            *unresolved = self.unresolved_in(work.iter().map(|(shard, _)| *shard));
        }
        (legs, rest)
    }
}

pub(super) fn leaderless() -> Error {
    Code::NodeUnavailable.error("No replica of it has a quorum")
}
