//! Starts an aggregation below a join or a UNION ALL, where that leaves far fewer rows.
//!
//! ```text
//! SELECT t.name, SUM(s.b) FROM t JOIN s ON s.a < t.a GROUP BY t.name
//!
//! SELECT t.name, SUM(part) FROM t JOIN (SELECT a, SUM(b) part FROM s GROUP BY a) s ON s.a < t.a GROUP BY t.name
//! ```
//!
//! The lower aggregation groups by all that is read above it, so nothing there can tell the rows
//! of a group apart. It may itself go further down.

mod join;
mod keys;
mod running;
mod union;

use unnestdb_common::Result;
use unnestdb_common::expr::Expr;
use unnestdb_common::operators::aggregate::Aggregation;

use super::Optimizer;
use crate::planner::plan::{Definitions, Plan};

/// If it pays, starts the aggregation inside the plan, and gives what finishes it.
type Method = fn(&mut Plan, &Aggregation, &mut Optimizer) -> Option<Aggregation>;

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(push(plan, group_inputs, optimizer))
}

pub fn running_totals(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(push(plan, running::split, optimizer))
}

/// A semi, anti or mark join asks only which values its right side has, not how often.
pub fn distinct_right_sides(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        if let Plan::Join(join) = &mut plan {
            join::make_right_distinct(join, optimizer);
        }
        plan
    }))
}

fn push(mut plan: Plan, method: Method, optimizer: &mut Optimizer) -> Plan {
    if let Plan::Aggregate { input, aggregation, hint: None } = &mut plan
        && let Some((below, last)) = split(input, aggregation.clone(), method, optimizer)
    {
        (**input, *aggregation) = (below, last);
    }
    plan.map_inputs(|input| push(input, method, optimizer))
}

/// Tries `method` below any projections. Takes the plan that it succeeds on.
fn split(
    input: &mut Plan,
    mut aggregation: Aggregation,
    method: Method,
    optimizer: &mut Optimizer,
) -> Option<(Plan, Aggregation)> {
    if input.exprs().into_iter().chain(aggregation.exprs()).any(Expr::is_volatile) {
        return None;
    }
    if let Plan::Project { input, columns } = input {
        let definitions: Definitions = columns.iter().cloned().collect();
        for expr in aggregation.exprs_mut() {
            *expr = definitions.inline(expr)?;
        }
        return split(input, aggregation, method, optimizer);
    }
    let last = method(input, &aggregation, optimizer)?;
    Some((input.take(), last))
}

fn group_inputs(
    plan: &mut Plan,
    whole: &Aggregation,
    optimizer: &mut Optimizer,
) -> Option<Aggregation> {
    match plan {
        Plan::Join(join) => join::split(join, whole, optimizer),
        Plan::Union { columns, branches } => union::split(columns, branches, whole, optimizer),
        _ => None,
    }
}
