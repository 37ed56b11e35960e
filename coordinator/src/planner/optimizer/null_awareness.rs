//! Turns the three-valued comparison of IN, ANY and ALL into plain join conditions where it can.
//!
//! `a NOT IN (SELECT id FROM s)` is a plain anti join if neither `a` nor `id` can be NULL. A semi
//! join drops a row for NULL as it does for FALSE, so it never needs to tell them apart. The
//! `<=>` that joins a subquery back to its outer rows is `=` if either side cannot be NULL.

use unnestdb_common::Result;
use unnestdb_common::expr::{Comparison, Expr, Function};

use super::Optimizer;
use crate::planner::plan::{ColumnSet, Join, JoinKind, Plan};

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        if let Plan::Join(join) = &mut plan
            && !join.null_aware.is_empty()
        {
            let not_null = ColumnSet::not_null_under(&join.conditions);
            let not_null =
                not_null.with(join.left.not_null().iter()).with(join.right.not_null().iter());
            let is_semi = join.kind == JoinKind::Semi;
            join.conditions.extend(
                join.null_aware.extract_if(.., |part| is_semi || not_null.proves_not_null(part)),
            );
        }
        if let Plan::Join(join) = &mut plan {
            simplify_null_safe_keys(join);
        }
        plan
    }))
}

fn simplify_null_safe_keys(join: &mut Join) {
    let mut not_null = None;
    for condition in &mut join.conditions {
        if let Expr::Call(call) = condition
            && call.function == Function::NullSafeEq
        {
            let not_null = not_null
                .get_or_insert_with(|| join.left.not_null().with(join.right.not_null().iter()));
            if call.args.iter().any(|arg| not_null.proves_not_null(arg)) {
                call.function = Function::Compare(Comparison::Eq);
            }
        }
    }
}
