//! Puts shared rows that are read only once in the place of their scan, where other rules see them.
//!
//! A volatile definition stays, because its one scan may run many times.

use unnestdb_common::Result;

use super::Optimizer;
use crate::planner::plan::Plan;

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(plan.rewrite_up(&mut |plan| {
        let Plan::With { id, mut definition, body } = plan else { return plan };
        match body.scans_of(id).take(2).count() {
            0 => *body,
            1 if !definition.is_volatile() => body.replace_scans(id, |scan| {
                definition.take().project(
                    scan.columns.into_iter().map(|(source, own)| (own, source.into())).collect(),
                )
            }),
            _ => Plan::With { id, definition, body },
        }
    }))
}
