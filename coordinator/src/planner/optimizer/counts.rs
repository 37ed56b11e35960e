//! Counts rows in place of values that cannot be NULL, and counts them once.
//!
//! `AVG(a), AVG(b), COUNT(*)` has three counts, of which one will do if `a` and `b` are NOT NULL.

use unnestdb_common::Result;
use unnestdb_common::expr::Expr;
use unnestdb_common::operators::aggregate::AggregateFunction;

use super::Optimizer;
use crate::planner::plan::{Estimator, Plan};

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    let estimator = Estimator(&optimizer.symbols.columns);
    Ok(plan.rewrite_up(&mut |mut plan| {
        let Plan::Aggregate { input, aggregation, .. } = &mut plan else { return plan };
        if !optimizer.options.is_large(estimator.rows(input)) {
            return plan;
        }
        let not_null = input.not_null();
        let has_value = |arg: &Expr| arg.as_column().is_some_and(|arg| not_null.contains(arg));
        let (mut first, mut copies) = (None, Vec::new());
        aggregation.aggregates.retain_mut(|(column, aggregate)| {
            let counts = aggregate.function == AggregateFunction::Count && !aggregate.distinct;
            if !counts || !aggregate.args.iter().all(has_value) {
                return true;
            }
            aggregate.args.clear();
            let first = *first.get_or_insert(*column);
            copies.push((*column, first.into()));
            first == *column
        });
        plan.extend(copies)
    }))
}
