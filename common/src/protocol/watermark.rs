//! How far each node's data directory is known to have got, which gives an old copy of it away.
//!
//! Raft assumes that a member never forgets a vote or an entry, and an old copy has done both. So a
//! node reports its watermark to the coordinator, the coordinator passes all of them on to every
//! node, and every node stores them. Any member that was up can then tell that a directory has gone
//! back in time.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::ids::NodeId;

/// An old copy is given away by a node's latest incarnation. The earlier ones only show a fork.
const KEPT_INCARNATIONS: usize = 4;

/// One run of a node on its data directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Incarnation {
    /// One more than the node's last.
    pub number: u64,
    /// Random, since two copies of a directory go on with the same number.
    pub id: u64,
    /// The id of the directory's first incarnation.
    pub directory: u64,
    /// The directory's count of syncs when the run began.
    pub first_sync: u64,
}

/// For each node, its last incarnations and the highest count of syncs that each has reported.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Watermarks(BTreeMap<NodeId, BTreeMap<Incarnation, u64>>);

impl Watermarks {
    pub fn merge(&mut self, other: &Self) {
        for (&node, theirs) in &other.0 {
            theirs.iter().for_each(|(&incarnation, &syncs)| self.raise(node, incarnation, syncs));
        }
    }

    /// Takes the other nodes' watermarks. Those of `own` are its directory's own history.
    pub fn merge_except(&mut self, own: NodeId, other: &Self) {
        let mut others = other.clone();
        others.0.remove(&own);
        self.merge(&others);
    }

    /// Starts the next incarnation of `node`. A new directory numbers on from those in `cluster`.
    pub fn begin(&mut self, node: NodeId, syncs: u64, cluster: &Self) {
        let (id, last) = (rand::random(), self.last(node));
        let number = last.or(cluster.last(node)).map_or(1, |last| last.number + 1);
        let directory = last.map_or(id, |last| last.directory);
        self.raise(node, Incarnation { number, id, directory, first_sync: syncs }, syncs);
    }

    /// Records how far the latest incarnation of `node` has got.
    pub fn advance(&mut self, node: NodeId, syncs: u64) {
        if let Some(last) = self.last(node) {
            self.raise(node, last, syncs);
        }
    }

    /// Whether `cluster` has seen `node` in a state that these, its own watermarks, do not include.
    pub fn is_behind(&self, node: NodeId, cluster: &Self) -> bool {
        let own = self.0.get(&node);
        let oldest = self.of(node).next().map_or(0, |(incarnation, _)| incarnation.number);
        cluster.of(node).any(|(seen, syncs)| {
            seen.number >= oldest && own.and_then(|own| own.get(&seen)).is_none_or(|&n| n < syncs)
        })
    }

    /// A node that has run on an old copy of its directory, as the two sets show when taken together.
    pub fn fork_with(&self, other: &Self) -> Option<NodeId> {
        let has_forked = |&node: &NodeId| {
            let all = self.of(node).chain(other.of(node)).collect_vec();
            all.iter().cartesian_product(&all).any(|((earlier, syncs), (later, _))| {
                earlier != later
                    && earlier.directory == later.directory
                    && (earlier.number == later.number
                        || (earlier.number < later.number && *syncs > later.first_sync))
            })
        };
        other.0.keys().copied().find(has_forked)
    }

    /// Whether the two differ in no more than their counts of syncs.
    pub fn has_same_incarnations(&self, other: &Self) -> bool {
        let all = |marks: &Self| marks.0.values().flat_map(BTreeMap::keys).copied().collect_vec();
        all(self) == all(other)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (NodeId, Incarnation, u64)> {
        let of = |&node| self.of(node).map(move |(incarnation, syncs)| (node, incarnation, syncs));
        self.0.keys().flat_map(of)
    }

    fn of(&self, node: NodeId) -> impl Iterator<Item = (Incarnation, u64)> {
        self.0.get(&node).into_iter().flatten().map(|(&incarnation, &syncs)| (incarnation, syncs))
    }

    fn last(&self, node: NodeId) -> Option<Incarnation> {
        self.of(node).last().map(|(incarnation, _)| incarnation)
    }

    pub(crate) fn raise(&mut self, node: NodeId, incarnation: Incarnation, syncs: u64) {
        let known = self.0.entry(node).or_default();
        known.entry(incarnation).and_modify(|known| *known = syncs.max(*known)).or_insert(syncs);
        if known.len() > KEPT_INCARNATIONS {
            known.pop_first();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODE: NodeId = NodeId(1);

    /// Runs the node once more, from one count of syncs to another.
    fn run(own: &Watermarks, from: u64, to: u64) -> Watermarks {
        let mut after = own.clone();
        after.begin(NODE, from, own);
        after.advance(NODE, to);
        after
    }

    #[test]
    fn a_copy_is_behind_whoever_saw_a_later_sync_or_start() {
        let copy = run(&Watermarks::default(), 0, 10);
        let mut same_run = copy.clone();
        same_run.advance(NODE, 11);
        let next_run = run(&copy, 10, 10);
        for later in [&same_run, &next_run] {
            assert!(copy.is_behind(NODE, later));
            assert!(!later.is_behind(NODE, &copy));
            assert_eq!(copy.fork_with(later), None);
            assert_eq!(later.fork_with(&run(&copy, 10, 50)), Some(NODE));
        }
        assert!(Watermarks::default().is_behind(NODE, &copy));
    }

    #[test]
    fn a_member_that_was_away_for_many_starts_accuses_nobody() {
        let first = run(&Watermarks::default(), 0, 10);
        let last = (1..20).fold(first.clone(), |own, n| run(&own, 10 * n, 10 * n + 10));
        assert_eq!(last.of(NODE).count(), KEPT_INCARNATIONS);
        assert!(!last.is_behind(NODE, &first) && first.is_behind(NODE, &last));
        assert_eq!(first.fork_with(&last), None);
    }

    #[test]
    fn a_new_directory_outdates_the_one_that_it_replaces() {
        let old = run(&Watermarks::default(), 0, 500);
        let (mut new, mut cluster) = (Watermarks::default(), old.clone());
        new.begin(NODE, 2, &cluster);
        cluster.merge(&new);
        assert!(!new.is_behind(NODE, &cluster) && old.is_behind(NODE, &cluster));
        assert_eq!(new.fork_with(&cluster), None);
    }
}
