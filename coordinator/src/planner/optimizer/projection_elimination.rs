//! Drops projections that compute nothing, and merges those that are adjacent.
//!
//! Columns are found by id, so those that a dropped projection would have hidden do no harm.

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::plan::{Definitions, Plan};

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        let Plan::Project { input, columns } = &mut plan else { return plan };
        if columns.iter().all(|(column, expr)| expr.as_column() == Some(*column)) {
            return input.take();
        }
        let Plan::Project { input: below, columns: inner } = &mut **input else { return plan };
        if inner.iter().any(|(_, expr)| expr.assigns_variable()) {
            return plan;
        }
        let inner: Definitions = inner.iter().cloned().collect();
        match columns.iter().map(|(column, expr)| Some((*column, inner.inline(expr)?))).collect() {
            Some(merged) => below.take().project(merged),
            None => plan,
        }
    }))
}
