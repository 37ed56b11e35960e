//! Clusters on paper, on which every step succeeds.

use unnestdb_common::ids::Term;

use super::*;

const SHARDS: u16 = 12;

fn empty_node() -> Node {
    Node { is_leaving: false, is_damaged: false, replicas: Some(BTreeMap::new()) }
}

/// Every shard on node 1, which leads them all, beside nodes that have none.
fn crowded(nodes: u32, replicas: usize) -> Situation {
    let mut situation = Situation {
        shards: usize::from(SHARDS) + 1,
        replicas,
        nodes: (1..=nodes).map(|id| (NodeId(id), empty_node())).collect(),
        groups: BTreeMap::new(),
    };
    for shard in (0..=SHARDS).map(ShardId) {
        situation
            .take(Step::ChangeVoters { shard, keep: BTreeSet::new(), add: Some(NodeId(1)) }, 0);
    }
    situation
}

impl Situation {
    fn node(&mut self, id: u32) -> &mut Node {
        self.nodes.get_mut(&NodeId(id)).unwrap()
    }

    fn take(&mut self, step: Step, generation: u64) {
        match step {
            Step::ChangeVoters { shard, keep: mut voters, add } => {
                if let Some(id) = add.map(|node| ReplicaId { node, generation }) {
                    let report =
                        ReplicaReport { id, follows: None, group: None, is_readable: true };
                    assert!(
                        self.node(id.node.0)
                            .replicas
                            .as_mut()
                            .unwrap()
                            .insert(shard, report)
                            .is_none()
                    );
                    voters.insert(id);
                }
                let (leader, in_step) = (voters.first().unwrap().node, voters.clone());
                let group = Group {
                    term: Term(1),
                    voters,
                    as_of: LogIndex(0),
                    is_changing: false,
                    in_step,
                };
                self.groups.insert(shard, (leader, group));
            }
            Step::RemoveReplica { shard, replica, .. } => {
                self.node(replica.node.0).replicas.as_mut().unwrap().remove(&shard);
            }
            Step::Rebuild(node) => *self.node(node.0) = empty_node(),
            Step::Retire(node) => drop(self.nodes.remove(&node)),
        }
    }

    fn damage(&mut self, node: u32, shards: &[u16]) {
        let node = self.node(node);
        node.is_damaged = true;
        for shard in shards {
            node.replicas.as_mut().unwrap().get_mut(&ShardId(*shard)).unwrap().is_readable = false;
        }
    }

    /// Moves the leads until they rest.
    fn move_leads(&mut self) {
        for _ in 0..3 {
            for (shard, node) in self.new_leaders() {
                self.groups.get_mut(&shard).unwrap().0 = node;
            }
        }
        assert_eq!(self.new_leaders(), []);
    }

    fn has_readable_leaders(&self) -> bool {
        let mut leaders = self.groups.iter();
        leaders.all(|(&shard, &(leader, _))| self.health(shard, leader) != Health::Unreadable)
    }

    /// Takes steps until there are none, and gives each node's load.
    fn resolve(&mut self) -> Vec<usize> {
        for generation in 1..1000 {
            let Some(step) = self.next_steps().pop() else {
                assert!(self.groups.values().all(|(_, group)| group.voters.len() == self.replicas));
                return self.nodes.keys().map(|&node| self.load(node)).collect();
            };
            self.take(step, generation);
        }
        panic!("the steps do not end");
    }
}

#[test]
fn replicas_are_added_spread_drained_and_dropped() {
    let mut situation = crowded(4, 3);
    assert_eq!(situation.resolve(), [9; 4]);
    situation.node(2).is_leaving = true;
    assert_eq!(situation.resolve(), [12; 3]);
    situation.replicas = 1;
    assert_eq!(situation.resolve(), [4; 3]);
}

#[test]
fn a_node_that_is_down_keeps_its_replicas_and_one_without_its_disk_gets_new_ones() {
    let mut situation = crowded(3, 3);
    situation.resolve();
    situation.nodes.insert(NodeId(4), empty_node());
    situation.node(3).replicas = None;
    assert_eq!(situation.next_steps(), []);
    situation.nodes.remove(&NodeId(4));
    *situation.node(3) = empty_node();
    assert_eq!(situation.resolve(), [12; 3]);
}

#[test]
fn no_step_leaves_a_shard_without_a_quorum() {
    let mut situation = crowded(3, 3);
    situation.resolve();
    (situation.replicas, situation.node(2).is_leaving, situation.node(3).replicas) =
        (2, true, None);
    for (_, group) in situation.groups.values_mut() {
        group.in_step.retain(|voter| voter.node != NodeId(3));
    }
    assert_eq!(situation.next_steps(), []);
}

#[test]
fn a_damaged_node_gives_up_its_leads_and_is_rebuilt_only_while_the_others_have_a_quorum() {
    let mut situation = crowded(3, 3);
    situation.resolve();
    situation.node(1).is_damaged = true;
    assert_eq!(situation.next_steps(), []);
    for (shard, node) in situation.new_leaders() {
        situation.groups.get_mut(&shard).unwrap().0 = node;
    }
    assert_eq!(situation.new_leaders(), []);
    assert_eq!(situation.next_steps(), [Step::Rebuild(NodeId(1))]);

    let replicas = situation.node(2).replicas.take();
    assert_eq!(situation.next_steps(), []);
    situation.node(2).replicas = replicas;
    assert_eq!(situation.resolve(), [12; 3]);
}

#[test]
fn fewer_replicas_leave_the_sound_ones() {
    for damaged in [1, 2] {
        let mut situation = crowded(2, 2);
        situation.resolve();
        (situation.replicas, situation.node(damaged).is_damaged) = (1, true);
        assert_eq!(situation.resolve()[damaged as usize - 1], 0);
    }
}

#[test]
fn the_only_replica_is_never_rebuilt() {
    let mut situation = crowded(3, 1);
    situation.resolve();
    situation.node(2).is_damaged = true;
    assert_eq!((situation.next_steps(), situation.new_leaders()), (vec![], vec![]));
}

#[test]
fn leaders_spread_evenly() {
    let mut situation = crowded(3, 3);
    situation.resolve();
    for (shard, node) in situation.new_leaders() {
        situation.groups.get_mut(&shard).unwrap().0 = node;
    }
    let led = situation.groups.range(ShardId(1)..).map(|(_, (leader, _))| *leader).counts();
    assert_eq!(led.into_values().collect_vec(), [4; 3]);
    assert_eq!(situation.new_leaders(), []);
}

/// Three nodes with three replicas, each unable to read the given shards.
fn with_damage(unreadable: [&[u16]; 3]) -> Situation {
    let mut situation = crowded(3, 3);
    situation.resolve();
    situation.move_leads();
    for (node, shards) in (1..).zip(unreadable).filter(|(_, shards)| !shards.is_empty()) {
        situation.damage(node, shards);
    }
    situation
}

#[test]
fn nodes_that_are_all_damaged_in_different_shards_are_rebuilt_one_at_a_time() {
    let mut situation = with_damage([&[1, 4], &[2, 5], &[3, 6]]);
    for node in 1..=3 {
        situation.move_leads();
        assert!(situation.has_readable_leaders());
        let rebuild = situation.next_steps().remove(0);
        assert_eq!(rebuild, Step::Rebuild(NodeId(node)));
        situation.take(rebuild, 0);
        while situation.load(NodeId(node)) < SHARDS.into() {
            assert_eq!(situation.rebuilds(), []);
            let repair = situation.next_steps().remove(0);
            situation.take(repair, 1000);
        }
    }
    assert_eq!(situation.resolve(), [12; 3]);
}

#[test]
fn readable_copies_lead_while_a_node_is_down_and_nothing_is_rebuilt() {
    let mut situation = with_damage([&[1, 2, 3], &[4, 5, 6], &[]]);
    situation.node(3).replicas = None;
    for (leader, group) in situation.groups.values_mut() {
        *leader = NodeId(1);
        group.in_step.retain(|voter| voter.node != NodeId(3));
    }
    situation.move_leads();
    assert!(situation.has_readable_leaders());
    assert_eq!(situation.next_steps(), []);
}

#[test]
fn the_node_with_the_last_readable_copy_is_not_rebuilt() {
    let mut situation = with_damage([&[1], &[2], &[2]]);
    situation.move_leads();
    assert_eq!(situation.next_steps(), [Step::Rebuild(NodeId(2))]);

    // Each node has the last readable copy of one shard.
    let mut situation = with_damage([&[1, 2], &[2, 3], &[3, 1]]);
    situation.move_leads();
    assert!(situation.has_readable_leaders());
    assert_eq!(situation.next_steps(), []);
}

#[test]
fn a_rebuild_needs_a_verified_copy_of_each_shard_that_is_still_readable() {
    let (mut situation, node) = (with_damage([&[1], &[], &[]]), NodeId(1));
    situation.move_leads();
    let verified = situation.witnesses(node);
    assert!(situation.may_rebuild(node, &verified));
    assert!(!situation.may_rebuild(node, &verified.clone().split_off(&ShardId(1))));

    situation.damage(verified[&ShardId(2)].0, &[2]);
    situation.move_leads();
    assert!(!situation.may_rebuild(node, &verified));
    assert!(situation.may_rebuild(node, &situation.witnesses(node)));
}

#[test]
fn fewer_replicas_leave_the_readable_one_of_each_shard() {
    let mut situation = with_damage([&[1, 2], &[2, 3], &[3, 1]]);
    situation.replicas = 1;
    situation.resolve();
    assert!(situation.has_readable_leaders());
}
