//! Drops the columns that nothing reads, and the joins that only supplied them.
//!
//! `SELECT a FROM (SELECT a, b + 1, (SELECT ...) FROM t) x` reads `t.a` alone. A join can go if it
//! gives each left row exactly once.

use unnestdb_common::Result;
use unnestdb_common::expr::Column;

use super::Optimizer;
use crate::planner::plan::{Branch, ColumnSet, Join, Plan};

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(prune(plan, optimizer.required.iter().copied().collect()))
}

fn prune(mut plan: Plan, mut needed: ColumnSet) -> Plan {
    match &mut plan {
        Plan::Scan(scan) => scan.used.retain(|column| needed.contains(*column)),
        Plan::Values { columns, rows } => {
            rows.iter_mut().for_each(|row| keep_needed(row, columns, &needed));
            columns.retain(|column| needed.contains(*column));
        }
        Plan::Project { columns, .. } => {
            columns.retain(|(column, expr)| needed.contains(*column) || expr.assigns_variable());
            needed = ColumnSet::default();
        }
        Plan::Aggregate { aggregation, .. } => {
            aggregation.aggregates.retain(|(column, _)| needed.contains(*column));
            if aggregation.output().is_empty() {
                return Plan::unit();
            }
            needed = ColumnSet::default();
        }
        Plan::Join(join) if is_needless(join, &needed) => return prune(join.left.take(), needed),
        Plan::Join(join) => {
            needed.extend(ColumnSet::read_by(join.exprs()).iter());
            join.right = prune(join.right.take(), needed.clone());
            if join.is_apply() {
                needed.extend(join.right.free_columns().iter());
            }
            join.left = prune(join.left.take(), needed);
            return plan;
        }
        Plan::Union { columns, branches } => {
            for branch in branches {
                keep_needed(&mut branch.columns, columns, &needed);
                prune_branch(branch);
            }
            columns.retain(|column| needed.contains(*column));
            return plan;
        }
        Plan::Window { input, window } => {
            window.calls.retain(|(column, _)| needed.contains(*column));
            if window.calls.is_empty() {
                return prune(input.take(), needed);
            }
        }
        Plan::SharedScan(scan) => {
            scan.columns.retain(|(_, own)| needed.contains(*own));
            scan.unique_key.take_if(|key| !key.is_subset(&needed));
        }
        Plan::With { id, definition, body } => {
            **body = prune(body.take(), needed);
            **definition = prune(definition.take(), body.columns_read_from(*id));
            return plan;
        }
        Plan::Recursion(recursion) => {
            for branch in [&mut recursion.seed, &mut recursion.step] {
                prune_branch(branch);
            }
            return plan;
        }
        Plan::Filter { .. } | Plan::Sort { .. } | Plan::Limit { .. } | Plan::GroupLimit { .. } => {}
    }
    needed.extend(plan.key_columns());
    needed.extend(ColumnSet::read_by(plan.exprs()).iter());
    plan.map_inputs(|input| prune(input, needed.clone()))
}

fn prune_branch(branch: &mut Branch) {
    branch.plan = prune(branch.plan.take(), branch.columns.iter().copied().collect());
}

fn is_needless(join: &Join, needed: &ColumnSet) -> bool {
    let added = join.output().split_off(join.left.output().len());
    needed.among(added).is_empty() && join.gives_each_left_row_once()
}

/// Keeps the items whose counterparts in `columns` are needed.
fn keep_needed<T>(items: &mut Vec<T>, columns: &[Column], needed: &ColumnSet) {
    let mut keep = columns.iter().map(|column| needed.contains(*column));
    items.retain(|_| keep.next() == Some(true));
}
