//! Takes the aggregates of an uncorrelated ANY or ALL out of a plan, to be run before it.

use unnestdb_common::Result;
use unnestdb_common::expr::{Comparison, Expr};
use unnestdb_common::operators::aggregate::Aggregation;

use super::quantifier_to_aggregate::Summary;
use crate::planner::plan::{
    Columns, Definitions, Dependence, Estimator, FirstSubquery, Join, Options, Plan,
};

/// How many times `large_rows` an outer side needs, to pay for a query of its own before it.
const RUN_FIRST_FACTOR: f64 = 10.0;

/// Takes the uncorrelated ANY and ALL of large outer sides out of a bound plan. Their aggregates
/// are to run first, which leaves comparisons with constants that a scan can test.
pub fn take_summaries(
    plan: Plan,
    columns: &mut Columns,
    options: &Options,
) -> Result<(Plan, Vec<FirstSubquery>)> {
    let mut summaries = Vec::new();
    if !options.rules.allows(super::RUN_FIRST) || !options.rules.allows(super::QUANTIFIER_FIRST) {
        return Ok((plan, summaries));
    }
    let plan = plan.try_rewrite_up(&mut |plan| {
        let Plan::Join(join) = plan else { return Ok(plan) };
        let Some(comparison) = constant_comparison(&join, Estimator(columns), options) else {
            return Ok(Plan::Join(join));
        };
        let aggregation = Aggregation { groups: Vec::new(), aggregates: Vec::new() };
        let (mark, aggregation) = Summary { aggregation, columns }.mark(&join, comparison)?;
        let values: Vec<_> =
            aggregation.output().into_iter().map(|own| (own, columns.add(own.ty))).collect();
        let free: Definitions = values.iter().map(|(own, value)| (*own, (*value).into())).collect();
        let plan = join.right.aggregate(aggregation, join.hints.aggregate);
        summaries.push(FirstSubquery { plan, values });
        let guards = join.conditions.into_iter().map(Expr::is_true);
        Ok(join.left.marked(join.kind, Expr::and(guards.chain([free.substituted(&mark)]))))
    })?;
    Ok((plan, summaries))
}

/// The comparison of an ANY or ALL whose subquery should run first.
fn constant_comparison<'a>(
    join: &'a Join,
    estimator: Estimator,
    options: &Options,
) -> Option<(Comparison, &'a Expr, &'a Expr)> {
    let [comparison] = &join.null_aware[..] else { return None };
    let (sides, right) = (join.sides(), &join.right);
    let found @ (op, _, member) = sides.comparison(comparison)?;
    let stands_alone = op != Comparison::Eq
        && join.dependence == Dependence::Pending
        && join.conditions.iter().all(|condition| sides.right.is_guarded_by(condition))
        && member.columns().all(|column| sides.right.contains(column))
        && right.free_columns().is_empty()
        && !right.has_free_scan()
        && !right.is_volatile()
        && !right.has_failing_subquery();
    (stands_alone && options.is_large(estimator.rows(&join.left) / RUN_FIRST_FACTOR))
        .then_some(found)
}
