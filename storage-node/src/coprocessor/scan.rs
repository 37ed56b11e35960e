//! The operator at the bottom of every task: a scan, with the tests that its rows must pass.

use std::sync::Arc;

use unnestdb_common::Context;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::Timestamp;
use unnestdb_common::operators::{BoxedOperator, KeyFilter, SharedStats, Step, measured};
use unnestdb_common::protocol::ShardScan;
use unnestdb_common::task::{ScanColumn, ScanOrder};

use super::rows::Scan;
use crate::node::Node;

/// A read that its shards have admitted.
pub struct ScanJob {
    pub space: Keyspace,
    pub shards: Vec<ShardScan>,
    pub snapshot: Timestamp,
    pub columns: Vec<ScanColumn>,
    pub order: ScanOrder,
    /// Whether it may use the column cache.
    pub cached: bool,
    /// Rows that fail one of these may be dropped, or kept if testing them does not pay.
    pub filters: Vec<(Column, Arc<KeyFilter>)>,
    /// Only rows for which all of these are true are given.
    pub conditions: Vec<Expr>,
    /// The columns that are wanted of the rows. Others may come too.
    pub output: Vec<Column>,
    /// For the figures of the scan itself, whose rows are those read before any test.
    pub stats: SharedStats,
}

impl ScanJob {
    pub fn open<'a>(self, node: &'a Node, context: &Context) -> BoxedOperator<'a> {
        let scan = Scan::new(&node.engine, self.shards, self.snapshot, self.columns, self.order);
        Step::Selection(self.conditions)
            .open(measured(Box::new(scan), self.stats, context), context)
    }
}
