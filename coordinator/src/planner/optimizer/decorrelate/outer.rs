//! Reads an Apply's outer rows a second time, for its domain.
//!
//! They are usually computed once and shared, which brings them all to the root. Many rows that
//! come straight from a table are cheaper to scan again: the nodes then find the distinct values.

use unnestdb_common::expr::Expr;

use crate::planner::optimizer::Optimizer;
use crate::planner::plan::{Columns, Definitions, Estimator, Plan, SharedId, SharedScan};

pub struct SecondRead {
    pub plan: Plan,
    /// Its column for each of the outer side's.
    pub renamed: Definitions,
    /// The rows that both reads now scan, which the caller must define above them.
    pub shared: Option<(SharedId, Plan)>,
}

impl SecondRead {
    pub fn of(outer: &mut Plan, optimizer: &mut Optimizer) -> Self {
        let (options, symbols) = (optimizer.options, &mut *optimizer.symbols);
        if options.rules.allows(super::RESCAN)
            && options.is_large(Estimator(&symbols.columns).rows(outer))
            && let Some((plan, renamed)) = rescan(outer, &mut symbols.columns)
        {
            return Self { plan, renamed, shared: None };
        }
        let id = symbols.shared_id();
        let first = SharedScan::of(id, outer, &outer.output(), Estimator(&symbols.columns));
        let second = first.another(&mut symbols.columns);
        let renamed =
            first.output().into_iter().zip(second.output().into_iter().map(Expr::from)).collect();
        let definition = std::mem::replace(outer, first.into());
        Self { plan: second.into(), renamed, shared: Some((id, definition)) }
    }
}

/// A filter that can fail would give its warnings twice.
fn rescan(plan: &Plan, columns: &mut Columns) -> Option<(Plan, Definitions)> {
    match plan {
        Plan::Scan(scan) => {
            let mut copy = scan.clone();
            copy.fields = scan.fields.iter().map(|field| columns.copy(*field)).collect();
            let pairs = scan.fields.iter().copied().zip(copy.fields.iter().map(|&new| new.into()));
            let renamed: Definitions = pairs.collect();
            copy.used = scan.used.iter().filter_map(|&old| renamed.get(old)?.as_column()).collect();
            copy.join_hint = None;
            Some((Plan::Scan(copy), renamed))
        }
        Plan::Filter { input, conditions }
            if !conditions.iter().any(|each| each.is_volatile() || each.can_fail()) =>
        {
            let (input, renamed) = rescan(input, columns)?;
            Some((input.filter(conditions.iter().map(|each| renamed.substituted(each))), renamed))
        }
        _ => None,
    }
}
