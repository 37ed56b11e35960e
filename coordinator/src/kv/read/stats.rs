//! What reads cost, for EXPLAIN ANALYZE and for a statement's summary.

use std::collections::BTreeMap;
use std::time::Duration;

use unnestdb_common::ids::{NodeId, OperatorId};
use unnestdb_common::operators::Stats;

/// The figures of one reader's requests.
#[derive(Clone, Debug, Default)]
pub struct ReadStats {
    pub requests: u64,
    /// Added up over the nodes.
    pub operators: BTreeMap<OperatorId, Stats>,
    pub nodes: BTreeMap<NodeId, NodeWork>,
}

/// One node's share of some reads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct NodeWork {
    pub rows_scanned: u64,
    /// Added up over its threads.
    pub busy: Duration,
    pub bytes_sent: u64,
}

impl ReadStats {
    pub fn bytes(&self) -> u64 {
        self.nodes.values().map(|work| work.bytes_sent).sum()
    }
}

impl NodeWork {
    pub fn add(&mut self, other: &Self) {
        self.rows_scanned += other.rows_scanned;
        self.busy += other.busy;
        self.bytes_sent += other.bytes_sent;
    }
}
