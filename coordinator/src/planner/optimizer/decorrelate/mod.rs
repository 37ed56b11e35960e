//! Turns an Apply, which runs its right side for each left row, into joins that run it once.
//!
//! [`apply_simple`] works from the inside out: [`pull_up`] lifts what is correlated out of the
//! right side, and [`simple`] makes it part of the join. [`apply_general`] takes what is left,
//! from the outside in, by the method of [`general`].

mod general;
mod outer;
mod pull_up;
mod simple;
mod substitute;

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::plan::GENERAL_UNNESTING;
use crate::planner::plan::{Dependence, Join, Plan};

/// Switches off only the pulling up, so that every correlated subquery goes the general way.
pub const PULL_UP: &str = "pull_up";
/// Switches off only the pulling up over a LIMIT or a window.
pub const SUBSTITUTE: &str = "domain_substitute";
/// Switches off the second scan of a large outer table, so that its rows are always shared.
pub const RESCAN: &str = "domain_rescan";

pub fn apply_simple(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |plan| match plan {
        Plan::Join(join) if join.dependence == Dependence::Pending => simply(*join, optimizer),
        other => other,
    }))
}

pub fn apply_general(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(generally(plan, optimizer))
}

/// Leaves the Apply pending if only the general method can remove it, or does so better.
fn simply(join: Join, optimizer: &mut Optimizer) -> Plan {
    let outer = join.correlated();
    let dependence = if outer.is_empty() {
        Dependence::None
    } else if join.right.is_volatile() {
        Dependence::Kept("the subquery has a volatile function")
    } else if limits_a_recursion(&join.right) {
        Dependence::Kept("a LIMIT may be what ends a recursive CTE")
    } else if optimizer.options.rules.allows(PULL_UP)
        && let Some(rewrite) = simple::Rewrite::of(&join, &outer, optimizer)
        && !(optimizer.options.rules.allows(GENERAL_UNNESTING)
            && rewrite.repeats_itself(&join, &outer, optimizer))
    {
        return rewrite.replace(join, &mut optimizer.symbols.columns);
    } else {
        Dependence::Pending
    };
    Join { dependence, ..join }.into()
}

fn generally(mut plan: Plan, optimizer: &mut Optimizer) -> Plan {
    if let Plan::Join(join) = plan {
        plan = if join.dependence == Dependence::Pending {
            simply(*join, optimizer)
        } else {
            Plan::Join(join)
        };
    }
    let plan = match plan {
        Plan::Join(join) if join.dependence == Dependence::Pending => {
            general::unnest(*join, optimizer)
        }
        other => other,
    };
    plan.map_inputs(|input| generally(input, optimizer))
}

/// A LIMIT stops pulling, and so stops a recursion below it. One for each outer value cannot.
fn limits_a_recursion(plan: &Plan) -> bool {
    plan.nodes().any(
        |node| matches!(node, Plan::Limit { input, .. } if matches!(**input, Plan::Recursion(_))),
    )
}
