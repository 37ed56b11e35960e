//! The placement scheduler, which takes `placement`'s steps, and the active coordinator's other work
//! in the background.

use std::sync::Arc;
use std::time::Duration;

use futures::future::{join_all, try_join_all};
use itertools::Itertools;
use tokio::time::{sleep, timeout};
use unnestdb_common::ids::NodeId;
use unnestdb_common::protocol::{AdminCommand, AdminRequest, Condition, ReplicaId};
use unnestdb_common::{Code, Error, Result};

use super::Cluster;
use super::placement::{Node, Situation, Step};
use super::view::View;

const IDLE_INTERVAL: Duration = Duration::from_millis(500);
const LEADERS_INTERVAL: Duration = Duration::from_secs(1);

impl Cluster {
    pub(super) async fn keep(self: Arc<Self>) {
        tokio::select! {
            biased;
            _ = self.deposed() => {}
            () = self.keep_lease() => {}
            () = self.keep_replicas() => {}
            () = self.keep_leaders() => {}
            () = self.keep_resolving() => {}
        }
    }

    /// Takes one step at a time, so that moving shards leaves room for queries.
    async fn keep_replicas(&self) {
        // A step that keeps failing must not hold the others up.
        let mut failures = 0;
        loop {
            match self.step(failures).await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => {
                    tracing::info!("a replica was not placed, for now: {}", error.message);
                    failures += 1;
                }
            }
            sleep(IDLE_INTERVAL).await;
        }
    }

    /// Tells whether there was one to take.
    async fn step(&self, choice: usize) -> Result<bool> {
        self.take_in_new_node(&*self.health_monitor.fresh().await).await?;
        let view = self.view();
        let mut steps = self.situation(&view).next_steps();
        let Some(choice) = choice.checked_rem(steps.len()) else { return Ok(false) };
        match steps.swap_remove(choice) {
            Step::Rebuild(node) => self.rebuild(&view, node).await?,
            Step::Retire(node) => self.retire(node).await?,
            Step::RemoveReplica { shard, replica: ReplicaId { node, generation }, as_of } => {
                self.admin(&view, node, AdminCommand::RemoveReplica { shard, generation, as_of })
                    .await?;
            }
            Step::ChangeVoters { shard, keep: mut voters, add } => {
                let leader =
                    view.leaders.get(&shard).ok_or_else(|| Error::internal("no leader"))?;
                if let Some(node) = add {
                    let generation = rand::random();
                    self.admin(&view, node, AdminCommand::CreateReplica { shard, generation })
                        .await?;
                    voters.insert(ReplicaId { node, generation });
                }
                let nodes: Vec<_> = voters.iter().map(|voter| voter.node.0).collect();
                let as_of = leader.group.as_of;
                self.admin(&view, leader.node, AdminCommand::ChangeVoters { shard, as_of, voters })
                    .await?;
                tracing::info!("shard {shard} is now on the nodes {nodes:?}");
            }
        }
        Ok(true)
    }

    /// Has `node` delete its data, once another copy of each of its shards has proved readable.
    async fn rebuild(&self, view: &View, node: NodeId) -> Result<()> {
        let witnesses = self.situation(view).witnesses(node);
        let by_node = witnesses.iter().map(|(&shard, &witness)| (witness, shard)).into_group_map();
        tracing::info!("verifying the other replicas of the shards on storage node {node}");
        let checks = (by_node.into_iter())
            .map(|(witness, shards)| self.admin(view, witness, AdminCommand::Verify(shards)));
        try_join_all(checks).await?;
        let view = self.health_monitor.fresh().await;
        if !self.situation(&view).may_rebuild(node, &witnesses) {
            return Err(Code::NodeUnavailable.error(format!("node {node} cannot be spared now")));
        }
        tracing::warn!("rebuilding storage node {node} from the other replicas");
        self.admin(&view, node, AdminCommand::Rebuild).await
    }

    async fn keep_leaders(&self) {
        loop {
            sleep(LEADERS_INTERVAL).await;
            let view = self.view();
            let commands = self.situation(&view).new_leaders().into_iter();
            let commands = commands
                .map(|(shard, node)| self.admin(&view, node, AdminCommand::TakeLead(shard)));
            // The next round sees which have failed.
            timeout(LEADERS_INTERVAL, join_all(commands)).await.ok();
        }
    }

    fn situation(&self, view: &View) -> Situation {
        let membership = self.membership.read();
        let nodes = membership.addresses.keys().map(|id| {
            let description = view.members.get(id).and_then(|member| member.description().ok());
            let replicas = description.map(|description| description.replicas.clone());
            let condition =
                view.members.get(id).and_then(|member| member.last_heartbeat.condition());
            let is_damaged =
                matches!(condition, Some(Condition::Damaged(_) | Condition::Quarantined(_)));
            (*id, Node { is_leaving: membership.leaving.contains(id), is_damaged, replicas })
        });
        let groups = view.leaders.iter().map(|(&shard, it)| (shard, (it.node, it.group.clone())));
        Situation {
            shards: self.shards().count(),
            replicas: membership.replicas.into(),
            nodes: nodes.collect(),
            groups: groups.collect(),
        }
    }

    async fn admin(&self, view: &View, node: NodeId, command: AdminCommand) -> Result<()> {
        let member = view.members.get(&node).ok_or_else(|| Error::internal("no such node"))?;
        Ok(member
            .last_heartbeat
            .client
            .admin(&AdminRequest { header: self.header(node), command })
            .await?)
    }
}
