//! The settings that shape a plan, from its binding to its operators.

use std::collections::BTreeSet;

use unnestdb_common::types::{Collation, TimeZone};

use super::PushdownBlacklist;

// These switch off choices of the physical planner.
pub const NODE_PUSH_DOWN: &str = "node_push_down";
pub const NODE_JOIN: &str = "node_join";
pub const RUNTIME_FILTER: &str = "runtime_filter";
pub const INDEX_LOOKUP: &str = "index_lookup";
pub const COLUMN_CACHE: &str = "column_cache";

pub const DECORRELATE: &str = "decorrelate";

pub const GENERAL_UNNESTING: &str = "general_unnesting";

/// Switches off the running first of uncorrelated subqueries, which the binder decides.
pub const RUN_FIRST: &str = "run_first";

#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    /// `tidb_opt_insubq_to_join_and_agg`.
    pub in_to_join: bool,
    /// `sql_mode` has `ONLY_FULL_GROUP_BY`.
    pub full_group_by: bool,
    /// `time_zone`.
    pub time_zone: TimeZone,
    /// `collation_connection`.
    pub collation: Collation,
    /// `cte_max_recursion_depth`.
    pub max_recursion_depth: u64,
    /// `unnest_large_rows`: the rows from which the tuned paths pay. At 0 they are always taken.
    pub large_rows: f64,
    /// The most keys that a range of a unique index is taken to span, whatever its bounds.
    pub longest_range: Option<u32>,
    pub rules: RuleSwitches,
    pub pushdown: PushdownBlacklist,
    /// The number of storage nodes.
    pub nodes: usize,
    /// `unnest_threads`: the most threads that a task may use on each node.
    pub threads: usize,
}

impl Options {
    pub fn is_large(&self, rows: f64) -> bool {
        rows > self.large_rows || self.large_rows == 0.0
    }

    /// Whether to make a rewrite that changes a cost from `before` to `after`.
    pub fn gains(&self, before: f64, after: f64) -> bool {
        after <= before || self.large_rows == 0.0
    }
}

/// The names of the rules that are switched off.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RuleSwitches(pub BTreeSet<String>);

impl RuleSwitches {
    /// Switching off `decorrelate` keeps every Apply.
    pub fn allows(&self, rule: &str) -> bool {
        !self.0.contains(rule) && (rule != GENERAL_UNNESTING || self.allows(DECORRELATE))
    }
}
