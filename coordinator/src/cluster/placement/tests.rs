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
        situation.take(Step::Regroup { shard, keep: BTreeSet::new(), add: Some(NodeId(1)) }, 0);
    }
    situation
}

impl Situation {
    fn node(&mut self, id: u32) -> &mut Node {
        self.nodes.get_mut(&NodeId(id)).unwrap()
    }

    fn take(&mut self, step: Step, generation: u64) {
        match step {
            Step::Regroup { shard, keep: mut voters, add } => {
                if let Some(id) = add.map(|node| ReplicaId { node, generation }) {
                    let report = ReplicaReport { id, follows: None, group: None };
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
            Step::Evict { shard, replica, .. } => {
                self.node(replica.node.0).replicas.as_mut().unwrap().remove(&shard);
            }
            Step::Rebuild(node) => *self.node(node.0) = empty_node(),
            Step::Retire(node) => drop(self.nodes.remove(&node)),
        }
    }

    /// Takes steps until there are none, and gives each node's load.
    fn settle(&mut self) -> Vec<usize> {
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
    assert_eq!(situation.settle(), [9; 4]);
    situation.node(2).is_leaving = true;
    assert_eq!(situation.settle(), [12; 3]);
    situation.replicas = 1;
    assert_eq!(situation.settle(), [4; 3]);
}

#[test]
fn a_node_that_is_down_keeps_its_replicas_and_one_without_its_disk_gets_new_ones() {
    let mut situation = crowded(3, 3);
    situation.settle();
    situation.nodes.insert(NodeId(4), empty_node());
    situation.node(3).replicas = None;
    assert_eq!(situation.next_steps(), []);
    situation.nodes.remove(&NodeId(4));
    *situation.node(3) = empty_node();
    assert_eq!(situation.settle(), [12; 3]);
}

#[test]
fn no_step_leaves_a_shard_without_a_quorum() {
    let mut situation = crowded(3, 3);
    situation.settle();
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
    situation.settle();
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
    assert_eq!(situation.settle(), [12; 3]);
}

#[test]
fn fewer_replicas_leave_the_sound_ones() {
    for damaged in [1, 2] {
        let mut situation = crowded(2, 2);
        situation.settle();
        (situation.replicas, situation.node(damaged).is_damaged) = (1, true);
        assert_eq!(situation.settle()[damaged as usize - 1], 0);
    }
}

#[test]
fn the_only_replica_is_never_rebuilt() {
    let mut situation = crowded(3, 1);
    situation.settle();
    situation.node(2).is_damaged = true;
    assert_eq!((situation.next_steps(), situation.new_leaders()), (vec![], vec![]));
}

#[test]
fn leaders_spread_evenly() {
    let mut situation = crowded(3, 3);
    situation.settle();
    for (shard, node) in situation.new_leaders() {
        situation.groups.get_mut(&shard).unwrap().0 = node;
    }
    let led = situation.groups.range(ShardId(1)..).map(|(_, (leader, _))| *leader).counts();
    assert_eq!(led.into_values().collect_vec(), [4; 3]);
    assert_eq!(situation.new_leaders(), []);
}
