//! Plans an IndexJoin, which reads its right side by the keys of its left rows.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::join::{JoinKey, Side};

use super::join::Oriented;
use super::placement::Pair;
use super::planner::Request;
use super::{Fallback, JoinMethod, Physical, Planner};
use crate::planner::plan::{Plan, Scan};

/// The costs of reading a join's right side.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub whole: f64,
    /// Through an index, for one left row.
    pub by_key: f64,
}

impl Planner<'_> {
    /// With the costs in `adaptive`, it turns to a scan at the number of outer rows where they meet.
    pub(super) fn index_join(
        &mut self,
        join: Oriented,
        adaptive: Option<Access>,
        request: &Request,
        rows: f64,
    ) -> Physical {
        let outer = self.lower(join.sides[0], request).node;
        let by_key = Request { lookup: join.spec.keys.clone(), ..request.clone() };
        let mut inner = self.lower(join.sides[1], &by_key).node;
        repeat_estimates(&mut inner, join.rows[0]);
        let Some(Access { whole, by_key }) = adaptive else {
            return self.join_node(join.spec, JoinMethod::Index(None), vec![outer, inner], rows);
        };
        let scan = self.side(&join, Side::Right, &Request::of(request.columns.clone()));
        let mut pair = Pair { spec: join.spec, inputs: [outer, scan], rows: join.rows };
        let strategy = self.fallback_strategy(&mut pair);
        let fallback = Fallback { max_outer_rows: (whole / by_key) as usize, strategy };
        let Pair { spec, inputs: [outer, scan], .. } = pair;
        self.join_node(spec, JoinMethod::Index(Some(fallback)), vec![outer, inner, scan], rows)
    }

    /// `None` unless an index lets each left row's keys be looked up.
    pub(super) fn access(&self, join: &Oriented, request: &Request) -> Option<Access> {
        let (mut plan, mut lookup, mut conditions) =
            (join.sides[1], join.spec.keys.clone(), &[][..]);
        let scan = loop {
            if lookup.is_empty() || plan.exprs().into_iter().any(Expr::is_volatile) {
                return None;
            }
            plan = match plan {
                Plan::Scan(scan) => break scan,
                Plan::Filter { input, conditions: own } => {
                    conditions = if matches!(**input, Plan::Scan(_)) { own } else { &[] };
                    input
                }
                Plan::Project { input, .. } => input,
                Plan::Aggregate { input, aggregation, .. } => {
                    lookup = keys_below(&aggregation.groups, &lookup);
                    input
                }
                _ => return None,
            };
        };
        let whole = Request::of(request.columns.clone().with(scan.used.iter().copied()));
        let by_key = self.best_path(scan, conditions, &Request { lookup, ..whole.clone() });
        by_key.uses_lookup().then(|| Access {
            whole: self.best_path(scan, conditions, &whole).cost,
            by_key: by_key.cost,
        })
    }
}

/// The keys that pick whole groups, and so can be looked up below a grouping.
pub(super) fn keys_below(groups: &[(Column, Expr)], keys: &[JoinKey]) -> Vec<JoinKey> {
    let is_group = |key: &&JoinKey| {
        groups.iter().any(|(column, expr)| *expr == key.right && expr.as_column() == Some(*column))
    };
    keys.iter().filter(is_group).cloned().collect()
}

/// The table that a side reads, if it joins no others. A hint that names it speaks of this join.
pub(super) fn only_table(side: &Plan) -> Option<&Scan> {
    match (side, &side.inputs()[..]) {
        (Plan::Scan(scan), _) => Some(scan),
        (_, [input]) => only_table(input),
        _ => None,
    }
}

/// Turns the estimates for one run of a plan into those for all its runs.
pub(super) fn repeat_estimates(node: &mut Physical, runs: f64) {
    node.estimated_rows *= runs;
    node.inputs.iter_mut().for_each(|input| repeat_estimates(input, runs));
}
