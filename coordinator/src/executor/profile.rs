//! What each operator of a plan did.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use unnestdb_common::ids::NodeId;
use unnestdb_common::operators::{SharedStats, Stats};

use crate::kv::{NodeWork, ReadStats};
use crate::planner::physical::Physical;

/// What an operator decided while it ran, from the real size of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Choice {
    IndexLookups,
    Scan,
    /// A side that was to be broadcast was too large for that.
    JoinAtRoot,
}

/// An operator that runs many times adds each run to its figures.
pub struct Profile {
    /// By operator id.
    root: Vec<SharedStats>,
    /// By the id of a reader.
    reads: Mutex<BTreeMap<usize, Arc<Mutex<ReadStats>>>>,
    choices: Mutex<BTreeSet<(usize, Choice)>>,
}

impl Profile {
    pub fn new(plan: &Physical) -> Self {
        let root = (0..=plan.id).map(|_| Arc::default()).collect();
        Self { root, reads: Mutex::default(), choices: Mutex::default() }
    }

    pub(super) fn root_stats(&self, node: &Physical) -> SharedStats {
        self.root[node.id].clone()
    }

    /// The figures of a reader's requests, and of the operators that the nodes ran for it.
    pub fn read_stats(&self, reader: &Physical) -> Arc<Mutex<ReadStats>> {
        self.reads.lock().entry(reader.id).or_default().clone()
    }

    pub(super) fn record(&self, node: &Physical, choice: Choice) {
        self.choices.lock().insert((node.id, choice));
    }

    /// What an operator did at the root.
    pub fn of(&self, node: &Physical) -> Stats {
        *self.root[node.id].lock()
    }

    pub fn choices(&self, node: &Physical) -> Vec<Choice> {
        let choices = self.choices.lock();
        choices.iter().filter(|(id, _)| *id == node.id).map(|(_, choice)| *choice).collect()
    }

    pub fn add_work_to(&self, totals: &mut BTreeMap<NodeId, NodeWork>) {
        for read in self.reads.lock().values() {
            for (node, work) in &read.lock().nodes {
                totals.entry(*node).or_default().add(work);
            }
        }
    }
}
