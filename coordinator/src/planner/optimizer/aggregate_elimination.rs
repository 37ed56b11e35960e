//! Drops an aggregation whose groups each have one row.
//!
//! `SELECT DISTINCT id FROM t` needs none if `id` is unique. It must not be NULL either, since a
//! unique index admits many NULLs and a grouping merges them.

use unnestdb_common::Result;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction};
use unnestdb_common::types::Value;

use super::Optimizer;
use crate::planner::plan::{Determination, Plan};

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        let Plan::Aggregate { input, aggregation, hint: None } = &mut plan else { return plan };
        let Some(values) =
            aggregation.aggregates.iter().map(of_one_row).collect::<Option<Vec<_>>>()
        else {
            return plan;
        };
        if !has_single_rows(input, &aggregation.groups) {
            return plan;
        }
        input.take().project([aggregation.groups.clone(), values].concat())
    }))
}

fn has_single_rows(input: &Plan, groups: &[(Column, Expr)]) -> bool {
    let keys: Vec<Column> = groups.iter().filter_map(|(_, expr)| expr.as_column()).collect();
    !keys.is_empty() && Determination::of(input).is_key(keys)
}

fn of_one_row((column, aggregate): &(Column, Aggregate)) -> Option<(Column, Expr)> {
    use AggregateFunction::{Count, FirstRow, Max, MergeCounts, Min, Sum};
    let (zero, one) = (Expr::from(Value::Int(0)), Expr::from(Value::Int(1)));
    let value = match (&aggregate.function, &aggregate.args[..]) {
        (Min | Max | FirstRow | Sum, [value]) => value.clone(),
        (MergeCounts, [count]) if count.can_be_null(&|_| true) => {
            Expr::coalesce(vec![count.clone(), zero])
        }
        (MergeCounts, [count]) => count.clone(),
        (Count, []) => one,
        (Count, [value]) => Expr::case(vec![(value.clone().is_null(), zero)], one),
        _ => return None,
    };
    Some((*column, value.cast(aggregate.ty)))
}
