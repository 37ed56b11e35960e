//! Folds constants, and drops what a constant makes needless.
//!
//! `WHERE a > 1 + 1 AND 2 = 2` becomes `WHERE a > 2`, and `WHERE 1 = 2` reads no table.

use unnestdb_common::Result;
use unnestdb_common::expr::Expr;
use unnestdb_common::types::Value;

use super::Optimizer;
use crate::planner::plan::Plan;

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |mut plan| {
        for expr in plan.exprs_mut() {
            *expr = std::mem::replace(expr, Expr::boolean(true)).simplify(optimizer.context);
        }
        match plan {
            Plan::Filter { input, conditions } if conditions.iter().any(is_never_true) => {
                Plan::empty(input.output())
            }
            Plan::Filter { input, conditions } => input.filter(conditions),
            Plan::Limit { input, count: 0, .. } => Plan::empty(input.output()),
            Plan::Join(mut join) => {
                let conjuncts = join.conditions.drain(..).flat_map(Expr::into_conjuncts);
                join.conditions =
                    conjuncts.filter(|condition| *condition != Expr::boolean(true)).collect();
                Plan::Join(join)
            }
            other => other,
        }
    }))
}

fn is_never_true(condition: &Expr) -> bool {
    matches!(condition.as_literal(), Some(Value::Null | Value::Bool(false)))
}
