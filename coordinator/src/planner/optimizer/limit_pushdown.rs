//! Moves a LIMIT, with its ORDER BY, below the operators that give one row for each of theirs.
//!
//! `SELECT (SELECT ...) FROM t ORDER BY t.a LIMIT 10` then runs its subquery for ten rows.

use unnestdb_common::Result;
use unnestdb_common::operators::SortKey;

use super::Optimizer;
use crate::planner::plan::Plan;

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |plan| match plan {
        Plan::Limit { input, offset, count } => {
            let (input, keys) = input.unsorted();
            push(input, keys, offset, count)
        }
        other => other,
    }))
}

fn push(mut plan: Plan, keys: Vec<SortKey>, offset: u64, count: u64) -> Plan {
    let has_keys = |input: &Plan| {
        let columns = input.output_set();
        keys.iter().all(|key| columns.contains(key.column))
    };
    match &mut plan {
        Plan::Project { input, columns }
            if has_keys(input)
                && (keys.is_empty()
                    || !columns.iter().any(|(_, expr)| expr.assigns_variable())) =>
        {
            **input = push(input.take(), keys, offset, count);
            plan
        }
        Plan::Join(join) if has_keys(&join.left) && join.gives_each_left_row_once() => {
            join.left = push(join.left.take(), keys.clone(), offset, count);
            // Not every join method keeps its left side's order.
            plan.sort(keys)
        }
        _ => plan.sort(keys).limit(offset, count),
    }
}
