//! Drops a scalar subquery's check for a second row, where there cannot be one.
//!
//! `(SELECT name FROM s WHERE s.id = t.id)` is a plain outer join if `s.id` is unique, and other
//! rules can do much more with that.

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::plan::{JoinKind, Plan};

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        if let Plan::Join(join) = &mut plan
            && join.kind == JoinKind::Single
            && join.matches_at_most_once()
        {
            join.kind = JoinKind::LeftOuter;
        }
        plan
    }))
}
