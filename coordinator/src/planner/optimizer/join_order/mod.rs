//! Orders joins by their cost.
//!
//! In `FROM s, l WHERE s.k = l.k AND s.name = 'x' AND EXISTS (SELECT * FROM m WHERE m.o = l.o)`, the
//! semi join needs only `l`, so it can come before the join with `s` or after it. `graph` takes the
//! joins apart into inputs and conditions, `sizes` estimates the join of any two sets of inputs,
//! `side` says what the executor would spend on it, and `search` finds the cheapest tree, from
//! which `graph` builds the plan again.

mod graph;
mod search;
mod side;
mod sizes;
#[cfg(test)]
mod tests;

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::cost::Broadcast;
use crate::planner::plan::{ColumnSet, Estimator, Plan};
use graph::Graph;
use sizes::Sizes;

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    if plan.nodes().filter(|node| matches!(node, Plan::Join(_))).nth(1).is_none() {
        return Ok(plan);
    }
    let filters_scan = |node: &Plan| matches!(node, Plan::Filter { input, .. } if matches!(**input, Plan::Scan(_)));
    let above_scans = plan.nodes().filter(|node| !filters_scan(node));
    let carried = ColumnSet::read_by(above_scans.flat_map(Plan::exprs))
        .with(optimizer.required.iter().copied());
    let plan = reorder(plan, optimizer, &carried);
    optimizer.context.check_cancelled().map(|()| plan)
}

/// `carried` has the columns that have to leave their scans. It gives up once the statement is cancelled.
fn reorder(plan: Plan, optimizer: &Optimizer, carried: &ColumnSet) -> Plan {
    if optimizer.context.check_cancelled().is_err() {
        return plan;
    }
    if !graph::has_choices(&plan) {
        return plan.map_inputs(|input| reorder(input, optimizer, carried));
    }
    let graph = Graph::new(plan, &mut |input| reorder(input, optimizer, carried));
    let (estimator, broadcast) =
        (Estimator(&optimizer.symbols.columns), Broadcast::under(optimizer.options));
    let tree = search::cheapest(&Sizes::new(&graph, estimator, carried, broadcast));
    graph.build(&tree)
}
