//! Finds the conditions that an OR implies, which other rules can then move or hash on.
//!
//! AND and OR distribute in three-valued logic too. Only what cannot fail leaves its branch, since
//! the conditions before it there may be what keeps it from failing.

use itertools::Itertools;
use unnestdb_common::Result;
use unnestdb_common::expr::{Expr, Function};

use super::Optimizer;
use crate::planner::plan::{ColumnSet, Plan, add_distinct, raises};

/// `(t.a = s.a AND x) OR (t.a = s.a AND y)` becomes `t.a = s.a AND (x OR y)`.
pub fn factor(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        if let Some(conditions) = conditions_mut(&mut plan) {
            *conditions = conditions.drain(..).flat_map(factored).collect();
        }
        plan
    }))
}

/// `(t.a = 1 AND s.b = 2) OR (t.a = 3 AND s.b = 4)` gains `t.a = 1 OR t.a = 3`, and the like for `s`.
pub fn derive(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        let derived = derived(&plan);
        if let Some(conditions) = conditions_mut(&mut plan) {
            add_distinct(conditions, derived);
        }
        plan
    }))
}

fn conditions_mut(plan: &mut Plan) -> Option<&mut Vec<Expr>> {
    match plan {
        Plan::Filter { conditions, .. } => Some(conditions),
        Plan::Join(join) => Some(&mut join.conditions),
        _ => None,
    }
}

fn branches(condition: &Expr) -> Option<&[Expr]> {
    match condition.as_call()? {
        (Function::Or, branches) if !condition.is_volatile() && !raises(condition) => {
            Some(branches)
        }
        _ => None,
    }
}

fn factored(condition: Expr) -> Vec<Expr> {
    let Some(branches) = branches(&condition) else { return vec![condition] };
    let mut branches = branches.iter().map(|each| each.clone().into_conjuncts()).collect_vec();
    let is_common =
        |factor: &&Expr| !factor.can_fail() && branches.iter().all(|each| each.contains(factor));
    let mut factors = branches[0].iter().filter(is_common).unique().cloned().collect_vec();
    if factors.is_empty() {
        return vec![condition];
    }
    branches.iter_mut().for_each(|branch| branch.retain(|each| !factors.contains(each)));
    if branches.iter().all(|branch| !branch.is_empty()) {
        factors.push(Expr::or(branches.into_iter().map(Expr::and)));
    }
    factors
}

/// The conditions on single tables that the operator's ORs across tables imply.
fn derived(plan: &Plan) -> Vec<Expr> {
    let (conditions, filtered) = match plan {
        Plan::Filter { input, conditions } => (conditions, vec![&**input]),
        Plan::Join(join) if join.is_apply() => return Vec::new(),
        Plan::Join(join) if join.needs_match() => (&join.conditions, plan.inputs()),
        Plan::Join(join) => (&join.conditions, vec![&join.right]),
        _ => return Vec::new(),
    };
    let ors = conditions.iter().filter(|condition| branches(condition).is_some()).collect_vec();
    // A new condition could keep a row from the subquery that must fail for it.
    if ors.is_empty() || plan.has_failing_subquery() {
        return Vec::new();
    }
    let tables = filtered.into_iter().flat_map(tables).collect_vec();
    (ors.into_iter().cartesian_product(&tables))
        .filter(|(or, table)| !or.columns().all(|column| table.contains(column)))
        .filter_map(|(or, table)| implied(or, table))
        .collect()
}

/// The columns of each input of a tree of joins.
fn tables(plan: &Plan) -> Vec<ColumnSet> {
    match plan {
        Plan::Filter { input, .. } => tables(input),
        Plan::Join(join) if join.gives_right() => {
            [tables(&join.left), tables(&join.right)].concat()
        }
        Plan::Join(join) => tables(&join.left),
        other => vec![other.output_set()],
    }
}

/// A condition on `table` alone that is true wherever `condition` is.
fn implied(condition: &Expr, table: &ColumnSet) -> Option<Expr> {
    match condition.as_call() {
        Some((Function::And, parts)) => {
            let parts = parts.iter().filter_map(|part| implied(part, table)).collect_vec();
            (!parts.is_empty()).then(|| Expr::and(parts))
        }
        Some((Function::Or, parts)) => {
            let parts: Option<Vec<_>> = parts.iter().map(|part| implied(part, table)).collect();
            Some(Expr::or(parts?.into_iter().unique()))
        }
        _ => {
            let is_local = condition.columns().all(|column| table.contains(column));
            (is_local && table.feeds(condition) && !condition.can_fail()).then(|| condition.clone())
        }
    }
}
