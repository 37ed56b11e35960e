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
mod union;

use unnestdb_common::Result;
use unnestdb_common::operators::aggregate::Aggregation;

use super::Optimizer;
use crate::plan::{Definitions, Plan};

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(push(plan, optimizer))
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

fn push(mut plan: Plan, optimizer: &mut Optimizer) -> Plan {
    if let Plan::Aggregate { input, aggregation, hint: None } = &mut plan
        && let Some((below, last)) = split(input, aggregation.clone(), optimizer)
    {
        (**input, *aggregation) = (below, last);
    }
    plan.map_inputs(|input| push(input, optimizer))
}

/// If it pays, takes `input` and gives it with the aggregation started, and what finishes it.
fn split(
    input: &mut Plan,
    mut aggregation: Aggregation,
    optimizer: &mut Optimizer,
) -> Option<(Plan, Aggregation)> {
    if aggregation.exprs().any(|expr| expr.is_volatile()) {
        return None;
    }
    let last = match input {
        Plan::Project { input, columns } if !columns.iter().any(|(_, expr)| expr.is_volatile()) => {
            let definitions: Definitions = columns.iter().cloned().collect();
            for expr in aggregation.exprs_mut() {
                *expr = definitions.inline(expr)?;
            }
            return split(input, aggregation, optimizer);
        }
        Plan::Join(join) => join::split(join, &aggregation, optimizer)?,
        Plan::Union { columns, branches } => {
            union::split(columns, branches, &aggregation, optimizer)?
        }
        _ => return None,
    };
    Some((input.take(), last))
}
