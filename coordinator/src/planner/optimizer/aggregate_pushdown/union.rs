//! Groups each branch of a UNION ALL.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::aggregate::{AggregateFunction, Aggregation};

use crate::planner::optimizer::Optimizer;
use crate::planner::plan::{Branch, ColumnSet, Columns, Definitions, Estimator};

/// How many rows a group must stand for.
const ROWS_PER_GROUP: f64 = 2.0;

/// Starts `whole` in each branch, and gives what finishes it. Else it changes nothing.
pub fn split(
    outputs: &mut Vec<Column>,
    branches: &mut [Branch],
    whole: &Aggregation,
    optimizer: &mut Optimizer,
) -> Option<Aggregation> {
    // Without groups, an empty branch would give a NULL that looks like a first row.
    let splits = whole.aggregates.iter().all(|(column, aggregate)| {
        aggregate.merger(*column).is_some()
            && (aggregate.function != AggregateFunction::FirstRow || !whole.groups.is_empty())
    });
    let parts = branches.iter().map(|branch| over(branch, outputs, whole)).collect_vec();
    let estimator = Estimator(&optimizer.symbols.columns);
    let (mut rows, mut groups) = (0.0, 0.0);
    for (branch, part) in branches.iter().zip(&parts) {
        let of_branch = estimator.rows(&branch.plan);
        rows += of_branch;
        groups += estimator.groups(of_branch, &part.groups);
    }
    let options = optimizer.options;
    if !splits || !options.is_large(rows) || !options.gains(rows, groups * ROWS_PER_GROUP) {
        return None;
    }

    let columns = &mut optimizer.symbols.columns;
    for (branch, mut part) in branches.iter_mut().zip(parts) {
        rename(&mut part, branch.plan.output_set(), columns);
        branch.columns = part.output();
        branch.plan = branch.plan.take().aggregate(part, None);
    }
    let first = branches.first()?;
    *outputs = first.columns.iter().map(|column| columns.define((*column).into()).0).collect();
    let (keys, parts) = outputs.split_at(whole.groups.len());
    let groups = whole.groups.iter().zip(keys).map(|((column, _), key)| (*column, (*key).into()));
    let aggregates = (whole.aggregates.iter().zip(parts))
        .filter_map(|((column, aggregate), part)| Some((*column, aggregate.merger(*part)?)));
    Some(Aggregation { groups: groups.collect(), aggregates: aggregates.collect() })
}

/// `whole`, reading the branch's columns in place of the union's.
fn over(branch: &Branch, outputs: &[Column], whole: &Aggregation) -> Aggregation {
    let renamed: Definitions =
        outputs.iter().zip(&branch.columns).map(|(all, own)| (*all, Expr::from(*own))).collect();
    let mut part = whole.clone();
    part.exprs_mut().for_each(|expr| renamed.substitute(expr));
    part
}

/// Gives each output a column of its own. A key that is a column keeps it, where it can.
fn rename(part: &mut Aggregation, mut reusable: ColumnSet, columns: &mut Columns) {
    for (column, key) in &mut part.groups {
        *column = columns.reuse_or_define(key.clone(), &reusable).0;
        reusable = reusable.without([*column]);
    }
    for (column, aggregate) in &mut part.aggregates {
        *column = columns.add(aggregate.ty);
    }
}
