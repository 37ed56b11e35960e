//! Divides an average out once for each group, rather than for each row that is joined to it.
//!
//! `t.a > (SELECT AVG(b) FROM s WHERE s.k = t.k)` is unnested to a join that tests
//! `t.a > sum / count`. The division moves below the join. It is safe for a group without a match,
//! since a count is 0 only beside a sum that is NULL.

use unnestdb_common::Result;
use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};

use super::Optimizer;
use crate::planner::plan::{Columns, Estimator, Join, JoinKind, Plan};

/// How many rows must share a group.
const ROWS_PER_GROUP: f64 = 2.0;

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        if let Plan::Join(join) = &mut plan
            && join.kind == JoinKind::Inner
            && !join.is_apply()
        {
            let Join { left, right, conditions, .. } = &mut **join;
            divide_below(left, right, conditions, optimizer);
            divide_below(right, left, conditions, optimizer);
        }
        plan
    }))
}

fn divide_below(side: &mut Plan, other: &Plan, conditions: &mut [Expr], optimizer: &mut Optimizer) {
    let Plan::Aggregate { aggregation, .. } = &*side else { return };
    let (options, columns) = (optimizer.options, &mut optimizer.symbols.columns);
    let (groups, rows) = (Estimator(columns).rows(side), Estimator(columns).rows(other));
    if options.is_large(rows) && options.gains(rows, groups * ROWS_PER_GROUP) {
        let mut averages = Vec::new();
        conditions.iter_mut().for_each(|each| extract(each, aggregation, &mut averages, columns));
        *side = side.take().extend(averages);
    }
}

/// Replaces each average in `expr` by a new column.
fn extract(
    expr: &mut Expr,
    aggregation: &Aggregation,
    averages: &mut Vec<(Column, Expr)>,
    columns: &mut Columns,
) {
    if is_average(expr, aggregation) {
        let (column, average) = columns.define(expr.clone());
        averages.push((column, average));
        *expr = column.into();
    } else if let Expr::Call(call) = expr {
        call.args.iter_mut().for_each(|arg| extract(arg, aggregation, averages, columns));
    }
}

fn is_average(expr: &Expr, aggregation: &Aggregation) -> bool {
    let Some((Function::Builtin(builtin), [sum, count])) = expr.as_call() else { return false };
    let count = match count.as_call() {
        Some((Function::Coalesce, [count, Expr::Literal(..)])) => count,
        _ => count,
    };
    let operand = |value: &Expr, function| -> Option<&Aggregate> {
        let mut aggregates = aggregation.aggregates.iter();
        let (_, found) = aggregates.find(|(column, _)| value.as_column() == Some(*column))?;
        (found.function == function).then_some(found)
    };
    let operands =
        operand(sum, AggregateFunction::Sum).zip(operand(count, AggregateFunction::Count));
    builtin.name() == "div" && operands.is_some_and(|(sum, count)| sum.args == count.args)
}
