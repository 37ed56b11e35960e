//! Turns an `IN` filter into an inner join, so that either side can drive it.
//!
//! `t.a IN (SELECT b FROM s)` becomes `t JOIN (SELECT DISTINCT b FROM s) ON t.a = b`. Duplicates go
//! after the cast to the comparison's type, since '1' and '01' both equal 1. It is done for an
//! uncorrelated IN under `tidb_opt_insubq_to_join_and_agg`, and for any semi join on equalities
//! under the hint SEMI_JOIN_REWRITE.

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::plan::{JoinKind, Plan};

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |plan| {
        let Plan::Join(join) = plan else { return plan };
        let wanted = join.hints.semi_join_rewrite.is_some()
            || (join.hints.is_uncorrelated && optimizer.options.in_to_join);
        if !wanted || join.kind != JoinKind::Semi || join.is_apply() || !join.null_aware.is_empty()
        {
            return Plan::Join(join);
        }
        let (keys, others) = join.sides().keys(&join.conditions);
        if keys.is_empty() || !others.is_empty() {
            return Plan::Join(join);
        }
        join.hints.semi_join_rewrite.inspect(|hint| optimizer.symbols.hints.follow(*hint));
        let (aggregation, conditions) =
            optimizer.symbols.columns.group_by_keys(keys, &join.right.output_set());
        join.left.join(
            JoinKind::Inner,
            join.right.aggregate(aggregation, join.hints.aggregate),
            conditions,
        )
    }))
}
