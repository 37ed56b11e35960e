//! What the executor spends on a join, in nanoseconds.
//!
//! A hash join builds on its smaller side, and sends a filter of its keys to the scans of the
//! other, so only the rows that pass it cost more than a scan. Every order scans the same tables,
//! so the scans themselves are left out.

use unnestdb_common::ids::ColumnId;

use crate::planner::plan::{Estimator, JoinKind, Plan};

/// The costs of a row.
const READ: f64 = 2.0;
const GROUP: f64 = 15.0;
const BUILD: f64 = 15.0;
const PROBE: f64 = 5.0;
/// The cost of a pair of rows whose keys are equal.
const PAIR: f64 = 2.0;
/// The costs of a byte.
const COPY: f64 = 0.25;
const SEND: f64 = 2.0;

/// The share of the rows that get through a filter of keys though they have no match.
const FALSE_PASSES: f64 = 0.01;
/// How much longer work takes at the root than spread over the nodes.
const AT_ROOT: f64 = 2.0;
const MAX_BROADCAST_BYTES: f64 = 16e6;

/// The rows of an input or of a join, and what they cost.
#[derive(Clone, Copy, Debug)]
pub struct Side {
    pub rows: f64,
    width: f64,
    /// The class of the column that they are sharded by, or `None` once they are at the root.
    shard: Option<ColumnId>,
    /// The cost that a filter from a later join cuts along with the rows.
    flowing: f64,
    /// The rest: that of the sides that were built.
    sunk: f64,
}

/// How two sides meet in a join.
pub struct Meeting {
    pub kind: JoinKind,
    pub rows: f64,
    /// The share of the pairs whose keys are equal.
    pub keys: f64,
    /// The share of the left rows that have a match.
    pub left_passing: f64,
    /// The storage nodes that a broadcast would go to.
    pub nodes: f64,
}

impl Side {
    pub fn input(
        plan: &Plan,
        rows: f64,
        width: f64,
        shard: Option<ColumnId>,
        estimator: Estimator,
    ) -> Self {
        let flowing = rows * READ + grouped_rows(plan, estimator) * GROUP;
        Self { rows, width, shard, flowing, sunk: 0.0 }
    }

    pub fn cost(&self) -> f64 {
        self.flowing + self.sunk
    }

    fn bytes(&self) -> f64 {
        self.rows * self.width
    }

    /// The cost of bringing the rows to the root.
    fn gathering(&self) -> f64 {
        if self.shard.is_some() { self.bytes() * SEND } else { 0.0 }
    }

    /// After a filter that `share` of the rows should pass.
    fn filtered(self, share: f64) -> Self {
        let share = (share + FALSE_PASSES).min(1.0);
        Self { rows: self.rows * share, flowing: self.flowing * share, ..self }
    }

    pub fn join(self, right: Self, meeting: &Meeting) -> Self {
        let Meeting { kind, rows, keys, left_passing, nodes } = *meeting;
        let builds_left = self.rows < right.rows;
        let (build, probe) = match kind {
            _ if builds_left => (self, right.filtered(self.rows * keys)),
            JoinKind::Inner | JoinKind::Semi => (right, self.filtered(left_passing)),
            _ => (right, self),
        };
        let gives_right = matches!(kind, JoinKind::Inner | JoinKind::LeftOuter);
        let width = self.width + if gives_right { right.width } else { 0.0 };
        let building = build.rows * BUILD + build.bytes() * COPY;
        let pairs = if gives_right { self.rows * right.rows * keys } else { 0.0 };
        let probing = probe.rows * PROBE + pairs * PAIR + rows * width * COPY;
        let placed = |shard, sunk: f64, flowing: f64| {
            let (sunk, flowing) = (build.cost() + probe.sunk + sunk, probe.flowing + flowing);
            Self { rows, width, shard, flowing, sunk }
        };

        if build.shard.is_some() && build.shard == probe.shard {
            return placed(probe.shard, building, probing);
        }
        let at_root = placed(
            None,
            build.gathering() + building * AT_ROOT,
            probe.gathering() + probing * AT_ROOT,
        );
        // Only a join that gives pairs can have its left rows on several nodes at once.
        let can_broadcast = probe.shard.is_some() && (kind == JoinKind::Inner || !builds_left);
        let copies = build.gathering() + nodes * (build.bytes() * SEND + building);
        let broadcast = placed(probe.shard, copies, probing);
        let is_small = build.bytes() <= MAX_BROADCAST_BYTES;
        if can_broadcast && is_small && broadcast.cost() <= at_root.cost() + broadcast.gathering() {
            broadcast
        } else {
            at_root
        }
    }
}

/// The rows that an input puts into groups.
fn grouped_rows(plan: &Plan, estimator: Estimator) -> f64 {
    match plan {
        Plan::Filter { input, .. } | Plan::Project { input, .. } => grouped_rows(input, estimator),
        Plan::Aggregate { input, .. } | Plan::GroupLimit { input, .. } => estimator.rows(input),
        _ => 0.0,
    }
}
