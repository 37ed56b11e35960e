//! Stops grouping by a key that the other keys determine.
//!
//! `GROUP BY c.id, c.name` hashes only `c.id` if that is unique in `c`, and takes `c.name` from
//! the group's first row.

use itertools::Itertools;
use unnestdb_common::Result;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction};

use super::Optimizer;
use crate::planner::plan::{Determination, Estimator, Plan, has_one_spelling};

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    let estimator = Estimator(&optimizer.symbols.columns);
    plan.try_rewrite_up(&mut |mut plan| {
        let Plan::Aggregate { input, aggregation, hint: None } = &mut plan else { return Ok(plan) };
        if aggregation.groups.len() < 2 || !optimizer.options.is_large(estimator.rows(input)) {
            return Ok(plan);
        }
        let determination = Determination::of(input);
        // Strings cost the most to hash, so they are the first to go.
        let candidates = aggregation.groups.iter().rev().cloned();
        for (column, key) in candidates.sorted_by_key(|(column, _)| has_one_spelling(column.ty)) {
            let others = aggregation.groups.iter().filter(|(other, _)| *other != column);
            let known = determination.closure(others.filter_map(|(_, other)| other.as_column()));
            if aggregation.groups.len() > 1
                && key.as_column().is_some_and(|key| known.contains(key))
            {
                aggregation.groups.retain(|(other, _)| *other != column);
                let first = Aggregate::new(AggregateFunction::FirstRow, vec![key], false)?;
                aggregation.aggregates.push((column, first));
            }
        }
        Ok(plan)
    })
}
