//! Decides where replicas and leaders should go next. It does no I/O.
//!
//! There is no stored plan: each shard's Raft group knows its members, and every step follows from
//! what the groups are now. So a step that was cut short is simply decided again.

mod damage;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use unnestdb_common::ids::{LogIndex, NodeId, ShardId};
use unnestdb_common::protocol::{Group, ReplicaId, ReplicaReport};

use damage::Health;

pub struct Situation {
    pub shards: usize,
    pub replicas: usize,
    pub nodes: BTreeMap<NodeId, Node>,
    /// With their leaders, of the shards that have one that answers.
    pub groups: BTreeMap<ShardId, (NodeId, Group)>,
}

pub struct Node {
    pub is_leaving: bool,
    pub is_damaged: bool,
    /// `None` if it is down or in quarantine.
    pub replicas: Option<BTreeMap<ShardId, ReplicaReport>>,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    /// Leaves a shard with the voters to `keep`, and a new one on the node to `add`.
    ChangeVoters {
        shard: ShardId,
        keep: BTreeSet<ReplicaId>,
        add: Option<NodeId>,
    },
    RemoveReplica {
        shard: ShardId,
        replica: ReplicaId,
        as_of: LogIndex,
    },
    Retire(NodeId),
    /// Has a damaged node delete its data. It is then filled as one that has lost its disk.
    /// Its [witnesses](Situation::witnesses) must be verified first.
    Rebuild(NodeId),
}

impl Situation {
    /// The steps of the most urgent kind. Any one of them may be taken, and then the rest are void.
    pub fn next_steps(&self) -> Vec<Step> {
        let kinds: [fn(&Self) -> Vec<Step>; 5] =
            [Self::rebuilds, Self::evictions, Self::repairs, Self::retirements, Self::evening_out];
        kinds.iter().map(|kind| kind(self)).find(|steps| !steps.is_empty()).unwrap_or_default()
    }

    fn is_up(&self, shard: ShardId, voter: &ReplicaId) -> bool {
        let hosted =
            self.nodes.get(&voter.node).and_then(|node| node.replicas.as_ref()?.get(&shard));
        hosted.is_some_and(|replica| replica.id == *voter)
    }

    fn evictions(&self) -> Vec<Step> {
        let hosted = self.nodes.values().flat_map(|node| node.replicas.iter().flatten());
        let strays = hosted.filter_map(|(&shard, &ReplicaReport { id: replica, .. })| {
            let (_, group) = self.groups.get(&shard)?;
            let is_stray = !group.is_changing && !group.voters.contains(&replica);
            is_stray.then_some(Step::RemoveReplica { shard, replica, as_of: group.as_of })
        });
        strays.collect()
    }

    fn repairs(&self) -> Vec<Step> {
        self.groups.iter().filter_map(|(&shard, (_, group))| self.repair(shard, group)).collect()
    }

    fn repair(&self, shard: ShardId, group: &Group) -> Option<Step> {
        if group.is_changing {
            return Some(Step::ChangeVoters { shard, keep: group.voters.clone(), add: None });
        }
        let unwanted = group.voters.iter().find(|voter| self.is_unwanted(shard, voter));
        let (drop, add) = if group.voters.len() > self.replicas {
            let cost = |voter: &&ReplicaId| {
                (
                    Reverse(self.health(shard, voter.node)),
                    group.in_step.contains(voter),
                    Reverse(self.load(voter.node)),
                )
            };
            let has_damage = group.voters.iter().any(|voter| self.is_damaged(voter.node));
            (unwanted.filter(|_| !has_damage).or(group.voters.iter().min_by_key(cost)), None)
        } else if unwanted.is_some() || group.voters.len() < self.replicas {
            (unwanted, Some(self.candidates(shard).min_by_key(|&node| self.load(node))?))
        } else {
            return None;
        };
        change_voters(shard, group, drop, add)
    }

    /// Whether its node is leaving, or is up and no longer has it.
    fn is_unwanted(&self, shard: ShardId, voter: &ReplicaId) -> bool {
        self.nodes.get(&voter.node).is_none_or(|node| {
            node.is_leaving || (node.replicas.is_some() && !self.is_up(shard, voter))
        })
    }

    /// The nodes that could take a replica of `shard`.
    fn candidates(&self, shard: ShardId) -> impl Iterator<Item = NodeId> {
        let lacks =
            move |node: &Node| node.replicas.as_ref().is_some_and(|all| !all.contains_key(&shard));
        let able = self
            .nodes
            .iter()
            .filter(move |(_, node)| !node.is_leaving && !node.is_damaged && lacks(node));
        able.map(|(&id, _)| id)
    }

    /// The data shards that it has replicas of.
    fn load(&self, node: NodeId) -> usize {
        let hosted = self.nodes.get(&node).and_then(|node| node.replicas.as_ref());
        hosted.map_or(0, |hosted| hosted.range(ShardId(1)..).count())
    }

    fn retirements(&self) -> Vec<Step> {
        let is_needed = |node: NodeId| {
            let mut groups = self.groups.values().map(|(_, group)| group);
            self.groups.len() < self.shards
                || groups
                    .any(|it| it.is_changing || it.voters.iter().any(|voter| voter.node == node))
        };
        let leaving = self.nodes.iter().filter(|(id, node)| node.is_leaving && !is_needed(**id));
        leaving.map(|(&id, _)| Step::Retire(id)).collect()
    }

    /// Only a whole cluster is evened out, since a node that is down may be back in a moment.
    fn evening_out(&self) -> Vec<Step> {
        if self.nodes.values().any(|node| node.replicas.is_none()) {
            return Vec::new();
        }
        let moves = self.groups.range(ShardId(1)..).filter_map(|(&shard, (_, group))| {
            let from = group.voters.iter().max_by_key(|voter| self.load(voter.node))?;
            let to = self.candidates(shard).min_by_key(|&node| self.load(node))?;
            let gap = self.load(from.node).checked_sub(self.load(to)).filter(|gap| *gap > 1)?;
            Some((gap, change_voters(shard, group, Some(from), Some(to))?))
        });
        moves.max_set_by_key(|(gap, _)| *gap).into_iter().map(|(_, step)| step).collect()
    }

    /// The followers that should take the lead of their shards.
    pub fn new_leaders(&self) -> Vec<(ShardId, NodeId)> {
        let mut led = self.groups.range(ShardId(1)..).map(|(_, (leader, _))| *leader).counts();
        let (mut changes, next_rebuilt) = (self.rescues(), self.next_to_rebuild());
        for (&shard, (leader, group)) in &self.groups {
            let count = |node: &NodeId| led.get(node).copied().unwrap_or(0);
            let health = |node: NodeId| match self.health(shard, node) {
                Health::DamagedElsewhere if next_rebuilt == Some(node) => Health::NextToRebuild,
                health => health,
            };
            // A node that is leaving takes a lead only from one that cannot keep it.
            let may_lead = |node: &NodeId| {
                self.nodes.get(node).is_some_and(|it| {
                    it.replicas.is_some()
                        && (!it.is_leaving || health(*leader) > Health::DamagedElsewhere)
                })
            };
            let able = group.in_step.iter().map(|voter| voter.node).filter(may_lead);
            let best = able.min_by_key(|node| (health(*node), count(node)));
            let is_fairer = |best: &NodeId| {
                shard != ShardId::META
                    && !group.is_changing
                    && health(*best) == Health::Sound
                    && count(best) + 1 < count(leader)
            };
            if let Some(best) =
                best.filter(|best| health(*best) < health(*leader) || is_fairer(best))
            {
                let weight = usize::from(shard != ShardId::META);
                *led.entry(*leader).or_default() -= weight;
                *led.entry(best).or_default() += weight;
                changes.push((shard, best));
            }
        }
        changes
    }

    /// For a leader that its followers can reach, but the coordinator cannot.
    fn rescues(&self) -> Vec<(ShardId, NodeId)> {
        let is_down = |node| self.nodes.get(&node).is_some_and(|node| node.replicas.is_none());
        let hosted = self.nodes.values().flat_map(|node| node.replicas.iter().flatten());
        let stranded = hosted.filter(|(shard, replica)| {
            !self.groups.contains_key(shard) && replica.follows.is_some_and(is_down)
        });
        stranded
            .sorted_by_key(|(shard, replica)| self.health(**shard, replica.id.node))
            .map(|(&shard, replica)| (shard, replica.id.node))
            .unique_by(|pair| pair.0)
            .collect()
    }
}

/// Gives `None` if the new voters would have no quorum.
fn change_voters(
    shard: ShardId,
    group: &Group,
    drop: Option<&ReplicaId>,
    add: Option<NodeId>,
) -> Option<Step> {
    let keep: BTreeSet<_> =
        group.voters.iter().filter(|voter| Some(*voter) != drop).copied().collect();
    let added = usize::from(add.is_some());
    let has_quorum = 2 * (keep.intersection(&group.in_step).count() + added) > keep.len() + added;
    has_quorum.then_some(Step::ChangeVoters { shard, keep, add })
}

#[cfg(test)]
mod tests;
