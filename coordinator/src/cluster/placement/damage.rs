//! Decides when a damaged node may delete its data.
//!
//! A rebuild deletes the node's sound replicas too, and one of those may be the last readable copy
//! of its shard, since damage on the other nodes shows only when it is read. So each shard needs a
//! *witness*: a replica elsewhere that has every commit, and is read whole just before the rebuild.

use std::collections::BTreeMap;

use unnestdb_common::ids::{NodeId, ShardId};
use unnestdb_common::protocol::{Group, ReplicaId};

use super::{Situation, Step};

/// How fit a replica is to lead or to be kept, the fittest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Sound,
    /// Readable as far as is known, on a node that has damage in other shards.
    DamagedElsewhere,
    /// The same, on the node that must give up its leads to be rebuilt.
    NextToRebuild,
    Unreadable,
}

impl Situation {
    pub(super) fn rebuilds(&self) -> Vec<Step> {
        let is_led_elsewhere = |node: &NodeId| {
            self.groups.iter().all(|(&shard, &(leader, _))| {
                leader != *node && self.health(shard, leader) != Health::Unreadable
            })
        };
        self.dispensable().filter(is_led_elsewhere).map(Step::Rebuild).collect()
    }

    /// The leaders of the shards that `node` has replicas of.
    pub fn witnesses(&self, node: NodeId) -> BTreeMap<ShardId, NodeId> {
        let shared = (self.groups.iter())
            .filter(|(_, (_, group))| group.voters.iter().any(|voter| voter.node == node));
        shared.map(|(&shard, &(leader, _))| (shard, leader)).collect()
    }

    /// Whether the rebuild is still safe, now that the `verified` witnesses have been read whole.
    /// The witnesses need not lead any more, or balancing could void a long check again and again.
    pub fn may_rebuild(&self, node: NodeId, verified: &BTreeMap<ShardId, NodeId>) -> bool {
        let has_witness = |shard: &ShardId| {
            let mut others = self.in_step_without(node, *shard, &self.groups[shard].1);
            others.any(|it| verified.get(shard) == Some(&it.node) && self.is_readable(*shard, it))
        };
        self.rebuilds().contains(&Step::Rebuild(node))
            && self.witnesses(node).keys().all(has_witness)
    }

    /// Of the damaged nodes that still serve, the one whose leads go even to other damaged nodes.
    /// The choice does not depend on who leads, so moving the leads does not change it.
    pub(super) fn next_to_rebuild(&self) -> Option<NodeId> {
        self.dispensable().find(|node| self.nodes[node].replicas.is_some())
    }

    /// The damaged nodes without which every shard has a quorum, and a readable copy within it.
    fn dispensable(&self) -> impl Iterator<Item = NodeId> {
        let can_spare = |node: NodeId, shard: ShardId, group: &Group| {
            let others = || self.in_step_without(node, shard, group);
            !group.is_changing
                && 2 * others().count() > group.voters.len()
                && others().any(|voter| self.is_readable(shard, voter))
        };
        self.nodes.keys().copied().filter(move |&node| {
            self.is_damaged(node)
                && self.replicas > 1
                && self.groups.len() == self.shards
                && self.groups.iter().all(|(&shard, (_, group))| can_spare(node, shard, group))
        })
    }

    fn in_step_without<'a>(
        &'a self,
        node: NodeId,
        shard: ShardId,
        group: &'a Group,
    ) -> impl Iterator<Item = &'a ReplicaId> {
        group.in_step.iter().filter(move |voter| voter.node != node && self.is_up(shard, voter))
    }

    fn is_readable(&self, shard: ShardId, voter: &ReplicaId) -> bool {
        self.health(shard, voter.node) != Health::Unreadable
    }

    pub(super) fn health(&self, shard: ShardId, node: NodeId) -> Health {
        let hosted = self.nodes.get(&node).and_then(|node| node.replicas.as_ref()?.get(&shard));
        match (hosted.map(|replica| replica.is_readable), self.is_damaged(node)) {
            (Some(false), _) | (None, true) => Health::Unreadable,
            (Some(true), true) => Health::DamagedElsewhere,
            (Some(true) | None, false) => Health::Sound,
        }
    }

    pub(super) fn is_damaged(&self, node: NodeId) -> bool {
        self.nodes.get(&node).is_some_and(|node| node.is_damaged)
    }
}
