//! The rows and the cost of an input, or of a tree of joins.
//!
//! A hash join builds on its smaller side, and sends a filter of its keys to the scans of the
//! other, so only the rows that pass it cost more than a scan. Every order scans the same tables,
//! so the scans themselves are left out.

use unnestdb_common::ids::ColumnId;

use crate::planner::cost::{
    AT_ROOT, Broadcast, COPIED_BYTE, HASHED_ROW, PAIR, PROBING_ROW, READ_ROW, SENT_BYTE,
};
use crate::planner::plan::{Estimator, JoinKind, Plan};

/// The share of the rows that get through a filter of keys though they have no match.
const FALSE_PASSES: f64 = 0.01;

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
    pub broadcast: Broadcast,
}

impl Side {
    pub fn input(
        plan: &Plan,
        rows: f64,
        width: f64,
        shard: Option<ColumnId>,
        estimator: Estimator,
    ) -> Self {
        let flowing = rows * READ_ROW + grouped_rows(plan, estimator) * HASHED_ROW;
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
        if self.shard.is_some() { self.bytes() * SENT_BYTE } else { 0.0 }
    }

    /// After a filter that `share` of the rows should pass.
    fn filtered(self, share: f64) -> Self {
        let share = (share + FALSE_PASSES).min(1.0);
        Self { rows: self.rows * share, flowing: self.flowing * share, ..self }
    }

    pub fn join(self, right: Self, meeting: &Meeting) -> Self {
        let Meeting { kind, rows, keys, left_passing, broadcast } = *meeting;
        let builds_left = self.rows < right.rows;
        let (build, probe) = match kind {
            _ if builds_left => (self, right.filtered(self.rows * keys)),
            JoinKind::Inner | JoinKind::Semi => (right, self.filtered(left_passing)),
            _ => (right, self),
        };
        let gives_right = matches!(kind, JoinKind::Inner | JoinKind::LeftOuter);
        let width = self.width + if gives_right { right.width } else { 0.0 };
        let building = build.rows * HASHED_ROW + build.bytes() * COPIED_BYTE;
        let pairs = if gives_right { self.rows * right.rows * keys } else { 0.0 };
        let probing = probe.rows * PROBING_ROW + pairs * PAIR + rows * width * COPIED_BYTE;
        let placed = |shard, sunk: f64, flowing: f64| {
            let (sunk, flowing) = (build.cost() + probe.sunk + sunk, probe.flowing + flowing);
            Self { rows, width, shard, flowing, sunk }
        };

        if build.shard.is_some() && build.shard == probe.shard {
            return placed(probe.shard, building, probing);
        }
        // Only a join that gives pairs can have its left rows on several nodes at once.
        let can_broadcast = probe.shard.is_some() && (kind == JoinKind::Inner || !builds_left);
        if can_broadcast && broadcast.pays(build.rows, probe.rows, 0.0) {
            let copies = broadcast.nodes * (build.bytes() * SENT_BYTE + building);
            return placed(probe.shard, build.gathering() + copies, probing);
        }
        placed(None, build.gathering() + building * AT_ROOT, probe.gathering() + probing * AT_ROOT)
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
