//! Answers ANY and ALL from a few aggregates of the subquery, rather than from each of its rows.
//!
//! `x > ANY (SELECT y FROM s)` holds if `x > MIN(y)`, and `x != ANY` if `x` differs from `MIN(y)`
//! or from `MAX(y)`. Otherwise it is FALSE for an empty set, NULL if `x` or some `y` is NULL, and
//! FALSE for the rest. ALL arrives here as a negated ANY. With equalities beside the comparison,
//! the aggregates are grouped by them.
//!
//! `EXISTS (... WHERE y < x)` is the same question. It is answered so if it has no key to hash on,
//! or one that many rows share.

use unnestdb_common::Result;
use unnestdb_common::expr::{Comparison, Expr};
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::operators::join::JoinKey;
use unnestdb_common::types::{DataType, Value};

use super::Optimizer;
use crate::planner::plan::Options;
use crate::planner::plan::{Columns, Estimator, Join, JoinKind, Plan};

/// From how many rows for each key it is slow to compare an outer row with them all.
const ROWS_PER_KEY: f64 = 16.0;

pub fn apply(plan: Plan, optimizer: &mut Optimizer) -> Result<Plan> {
    plan.try_rewrite_up(&mut |plan| match plan {
        Plan::Join(join) if !join.is_apply() && !join.gives_right() => {
            rewrite(*join, &mut optimizer.symbols.columns, optimizer.options)
        }
        other => Ok(other),
    })
}

fn rewrite(join: Join, columns: &mut Columns, options: &Options) -> Result<Plan> {
    let sides = join.sides();
    let (keys, others) = sides.keys(&join.conditions);
    let (others, mut conditions): (Vec<_>, Vec<_>) =
        others.into_iter().partition(|other| sides.right.feeds(other));
    let comparison = match (&join.null_aware[..], &others[..]) {
        ([comparison], []) => sides.comparison(comparison),
        ([], [comparison]) => sides.comparison(comparison).filter(|(.., member)| {
            keys.is_empty() || has_many_members(&join, &keys, member, Estimator(columns), options)
        }),
        _ => None,
    };
    let Some(comparison) = comparison.filter(|(op, ..)| *op != Comparison::Eq) else {
        return Ok(join.into());
    };

    let (aggregation, equalities) = columns.group_by_keys(keys, &sides.right);
    conditions.extend(equalities);
    let (mark, aggregation) = Summary { aggregation, columns }.mark(&join, comparison)?;
    let right = join.right.aggregate(aggregation, join.hints.aggregate);
    Ok(join.left.join(JoinKind::LeftOuter, right, conditions).marked(join.kind, mark))
}

fn has_many_members(
    join: &Join,
    keys: &[JoinKey],
    member: &Expr,
    estimator: Estimator,
    options: &Options,
) -> bool {
    let groups: Option<Vec<_>> =
        keys.iter().map(|key| Some((key.right.as_column()?, key.right.clone()))).collect();
    let rows = estimator.rows(&join.right);
    options.is_large(rows)
        && !member.can_fail()
        && keys.iter().all(|key| key.right != *member)
        && groups
            .is_some_and(|all| options.gains(rows, estimator.groups(rows, &all) * ROWS_PER_KEY))
}

pub(super) struct Summary<'a> {
    pub aggregation: Aggregation,
    pub columns: &'a mut Columns,
}

impl Summary<'_> {
    /// The join's mark, and the aggregation that it reads.
    pub(super) fn mark(
        mut self,
        join: &Join,
        (op, value, member): (Comparison, &Expr, &Expr),
    ) -> Result<(Expr, Aggregation)> {
        let found = self.any(op, value, member)?;
        let mark = match (join.kind, self.aggregation.aggregates.first()) {
            (JoinKind::Semi, _) => found,
            // An EXISTS does not compute `value` for a row that has no member to compare it with.
            (_, Some((extreme, _))) if join.null_aware.is_empty() && value.can_fail() => {
                Expr::and([Expr::from(*extreme).is_not_null(), found]).is_true()
            }
            _ if join.null_aware.is_empty() => found.is_true(),
            // Only an empty set then has a NULL for its extreme.
            (_, Some((extreme, _))) if join.right.not_null().proves_not_null(member) => {
                Expr::and([Expr::from(*extreme).is_not_null(), found])
            }
            _ => self.three_valued(found, member)?,
        };
        Ok((mark, self.aggregation))
    }

    /// True if `value op member` is true for some member.
    fn any(&mut self, op: Comparison, value: &Expr, member: &Expr) -> Result<Expr> {
        let extremes: &[AggregateFunction] = match op {
            Comparison::Gt | Comparison::Ge => &[AggregateFunction::Min],
            Comparison::Lt | Comparison::Le => &[AggregateFunction::Max],
            Comparison::Eq | Comparison::Ne => &[AggregateFunction::Min, AggregateFunction::Max],
        };
        let tests = extremes.iter().map(|extreme| {
            Ok(Expr::compare(op, value.clone(), self.add(extreme.clone(), vec![member.clone()])?))
        });
        Ok(Expr::or(tests.collect::<Result<Vec<_>>>()?))
    }

    /// Corrects `found` for an empty set and for NULL members.
    fn three_valued(&mut self, found: Expr, member: &Expr) -> Result<Expr> {
        let rows = self.add(AggregateFunction::Count, Vec::new())?;
        let values = self.add(AggregateFunction::Count, vec![member.clone()])?;
        let has_rows = Expr::compare(Comparison::Gt, rows.clone(), Value::Int(0).into()).is_true();
        let has_null = Expr::compare(Comparison::Gt, rows, values);
        Ok(Expr::and([
            has_rows,
            Expr::or([found, Expr::and([has_null, Expr::null(DataType::Bool)])]),
        ]))
    }

    fn add(&mut self, function: AggregateFunction, args: Vec<Expr>) -> Result<Expr> {
        let aggregate = Aggregate::new(function, args, false)?;
        let column = self.columns.add(aggregate.ty);
        self.aggregation.aggregates.push((column, aggregate));
        Ok(column.into())
    }
}
