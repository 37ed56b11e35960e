//! Computes scalar subqueries that aggregate the same rows together.
//!
//! ```text
//! SELECT (SELECT MAX(b) FROM s WHERE s.a = t.a), (SELECT SUM(b) FROM s WHERE s.a = t.a AND c > 0) FROM t
//!
//! t, LATERAL (SELECT MAX(b), SUM(CASE WHEN c > 0 THEN b END) FROM s WHERE s.a = t.a)
//! ```
//!
//! The merged subquery takes the place of the first. That is right because each gives exactly one
//! row, and because siblings read the same outer columns.

mod shape;
mod subquery;

use std::collections::HashMap;

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::plan::{JoinKind, Plan};
use subquery::Subquery;

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(merge(plan))
}

/// An operator of a stack of Applies and filters, without the input that leads down the stack.
struct Layer {
    operator: Plan,
    subquery: Option<Subquery>,
    siblings: Vec<Subquery>,
}

fn merge(mut plan: Plan) -> Plan {
    let mut stack = Vec::new();
    while let Some(below) = below(&mut plan).map(Plan::take) {
        stack.push(std::mem::replace(&mut plan, below).map_inputs(merge));
    }
    let bottom = plan.map_inputs(merge);
    layers(stack.into_iter().rev()).into_iter().fold(bottom, |input, layer| {
        let Layer { mut operator, subquery, siblings } = layer;
        if let (Plan::Join(join), Some(subquery)) = (&mut operator, subquery)
            && !siblings.is_empty()
        {
            join.right = subquery.merge(siblings);
        }
        if let Some(below) = below(&mut operator) {
            *below = input;
        }
        operator
    })
}

fn below(plan: &mut Plan) -> Option<&mut Plan> {
    match plan {
        Plan::Filter { input, .. } => Some(input),
        Plan::Join(join) if join.is_apply() => Some(&mut join.left),
        _ => None,
    }
}

/// Hands each subquery to its first sibling. The operators come from the bottom up.
fn layers(operators: impl Iterator<Item = Plan>) -> Vec<Layer> {
    let mut layers: Vec<Layer> = Vec::new();
    let mut firsts: HashMap<_, usize> = HashMap::new();
    // The layers from here up see the same outer rows. A subquery that can fail goes no lower.
    let mut unfiltered = 0;
    for operator in operators {
        let join = if let Plan::Join(join) = &operator { Some(&**join) } else { None };
        let mut subquery = None;
        if let Some((shape, found)) = join.and_then(Subquery::of) {
            let can_fail = join.is_some_and(|join| join.right.can_fail());
            if let Some(&first) = firsts.get(&shape)
                && (first >= unfiltered || !can_fail)
            {
                layers[first].siblings.push(found);
                continue;
            }
            firsts.insert(shape, layers.len());
            subquery = Some(found);
        } else if join.is_none_or(|join| join.needs_match() || join.kind == JoinKind::Anti) {
            unfiltered = layers.len();
        }
        layers.push(Layer { operator, subquery, siblings: Vec::new() });
    }
    layers
}
