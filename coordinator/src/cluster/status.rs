//! Asks every node how it is doing.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::timeout;
use unnestdb_common::ids::{NodeId, ShardId};
use unnestdb_common::protocol::{NodeStatus, ReplicaId};
use unnestdb_common::{Code, Context, Error, Result};

use super::Cluster;
use super::view::{Member, View};

/// A node that takes longer counts as down.
const TIMEOUT: Duration = Duration::from_secs(3);

pub struct NodeReport {
    pub id: NodeId,
    pub address: String,
    pub is_leaving: bool,
    pub status: Result<NodeStatus>,
    pub damage: Option<Error>,
}

pub struct ShardReport {
    pub id: ShardId,
    pub leader: Option<NodeId>,
    /// Without a leader, only those that are up are known.
    pub replicas: Vec<NodeId>,
    /// Whether it has all the replicas that it should, and each is in step and on a sound node.
    pub is_whole: bool,
}

impl Cluster {
    /// In the order of their ids. What is down is part of the answer, not an error.
    pub(crate) fn survey(&self, context: &Context) -> Result<(Vec<NodeReport>, Vec<ShardReport>)> {
        let view = self.wait(context, self.health_monitor.fresh())?;
        let leaving = self.membership.read().leaving.clone();
        let nodes = view.members.iter().map(async |(&id, member)| NodeReport {
            id,
            address: member.last_heartbeat.client.address.clone(),
            is_leaving: leaving.contains(&id),
            status: self.status_of(member).await,
            damage: view.damage_of(member),
        });
        let shards = self.shards().map(|id| self.shard_report(&view, id)).collect();
        Ok((self.wait(context, join_all(nodes))?, shards))
    }

    async fn status_of(&self, member: &Member) -> Result<NodeStatus> {
        member.description()?;
        let (node, header) = (&member.last_heartbeat.client, self.header(member.identity.node));
        let late = |_| Code::NodeUnavailable.error(format!("No answer from {node} in {TIMEOUT:?}"));
        Ok(timeout(TIMEOUT, node.status(header)).await.map_err(late)??)
    }

    fn shard_report(&self, view: &View, id: ShardId) -> ShardReport {
        let Some(leader) = view.leaders.get(&id) else {
            return ShardReport {
                id,
                leader: None,
                replicas: view.hosts(id).collect(),
                is_whole: false,
            };
        };
        let is_there = |voter: &&ReplicaId| {
            let member = view
                .members
                .get(&voter.node)
                .filter(|it| it.last_heartbeat.check_undamaged().is_ok());
            let description = member.and_then(|it| it.description().ok());
            description.and_then(|up| up.replicas.get(&id)).is_some_and(|it| it.id == **voter)
        };
        let sound = leader.group.in_step.iter().filter(is_there).count();
        ShardReport {
            id,
            leader: Some(leader.node),
            replicas: leader.group.voters.iter().map(|voter| voter.node).collect(),
            is_whole: sound >= self.replicas().into() && sound == leader.group.voters.len(),
        }
    }
}
