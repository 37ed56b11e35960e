//! Replaces an Apply by a join with its pulled-up right side.
//!
//! `EXISTS (SELECT 1 FROM s WHERE s.a = t.a)` becomes a semi join on `s.a = t.a`.
//!
//! An aggregate without GROUP BY gives a row even where no group matches, so it becomes an outer
//! join, and each aggregate gets its value for no rows before HAVING and the select list see it.
//! Leaving that out is the COUNT bug: NULL in place of 0.

use unnestdb_common::expr::{Column, Expr};

use unnestdb_common::operators::aggregate::{Aggregate, Aggregation};

use super::pull_up::{PullUp, Pulled};
use crate::planner::optimizer::Optimizer;
use crate::planner::plan::{
    ColumnSet, Columns, Dependence, Estimator, Join, JoinKind, Plan, Sides, passed_through,
};

/// Testing so many pairs for each left row costs about as much as a second join does.
const FEW_TRIES: f64 = 8.0;

pub struct Rewrite {
    /// The right side. Its conditions include the Apply's own.
    right: Pulled,
    null_aware: Vec<Expr>,
    /// For an aggregate without GROUP BY: the conditions that find a left row's group.
    group_conditions: Option<Vec<Expr>>,
}

impl Rewrite {
    /// The join also computes the right side for rows that no left row asks for. So there is no
    /// rewrite if those rows could raise an error that the statement must not.
    pub fn of(join: &Join, outer: &ColumnSet, optimizer: &mut Optimizer) -> Option<Self> {
        if join.right.has_failing_subquery() {
            return None;
        }
        let substitutes = optimizer.options.rules.allows(super::SUBSTITUTE);
        let mut pull_up = PullUp { outer, columns: &mut optimizer.symbols.columns, substitutes };
        let (mut right, mut group_conditions) = match single_row(&join.right, &mut pull_up) {
            Some((right, conditions)) => (right, Some(conditions)),
            None => (pull_up.pull(&join.right)?, None),
        };
        let must_be_exact = optimizer.context.settings.strict || !join.conditions.is_empty();
        if must_be_exact && right.plan.can_fail() {
            return None;
        }
        let own = right.inline_all(&join.conditions)?;
        if let Some(conditions) = &mut group_conditions {
            let inner = right.plan.output_set();
            conditions
                .splice(0..0, own.iter().filter(|condition| !inner.feeds(condition)).cloned());
        }
        right.conditions.splice(0..0, own);
        Some(Self { null_aware: right.inline_all(&join.null_aware)?, right, group_conditions })
    }

    /// Whether the join would have no key, and so would try the right side's rows for each of many
    /// left rows with the same outer values. The general method tries them once for each value.
    pub fn repeats_itself(&self, join: &Join, outer: &ColumnSet, optimizer: &Optimizer) -> bool {
        let sides = Sides { left: join.left.output_set(), right: self.right.plan.output_set() };
        let all = self.right.conditions.iter().chain(&self.null_aware);
        let on_pairs: Vec<_> = all.filter(|condition| sides.right.feeds(condition)).collect();
        let is_quick = match on_pairs[..] {
            [] => true,
            // MIN or MAX answers it.
            [only] if !join.gives_right() && sides.comparison(only).is_some() => true,
            _ => on_pairs.iter().any(|condition| sides.key(condition).is_some()),
        };
        if is_quick || self.group_conditions.is_some() {
            return false;
        }
        let estimator = Estimator(&optimizer.symbols.columns);
        let (left, right) = (estimator.rows(&join.left), estimator.rows(&self.right.plan));
        let values = estimator.groups(left, &passed_through(outer.iter()));
        // A test for a match stops at the first, so it may need only one try for each left row.
        let tries = left * if join.gives_right() { right } else { FEW_TRIES };
        optimizer.options.is_large(left) && right > FEW_TRIES && values * right * 4.0 < tries
    }

    pub fn replace(self, join: Join, columns: &mut Columns) -> Plan {
        let Self { right: Pulled { plan, conditions, computed }, null_aware, group_conditions } =
            self;
        let outputs =
            join.right.output().into_iter().map(|column| (column, computed.resolve(column)));
        let outputs: Vec<(Column, Expr)> =
            if join.gives_right() { outputs.collect() } else { Vec::new() };
        let pads = matches!(join.kind, JoinKind::LeftOuter | JoinKind::Single);

        if let Some(group_conditions) = group_conditions {
            let joined = join.left.join(JoinKind::LeftOuter, plan, group_conditions);
            return match join.kind {
                JoinKind::Inner => joined.filter(conditions).extend(outputs),
                _ if pads && conditions.is_empty() => joined.extend(outputs),
                _ if pads => {
                    joined.extend(outputs.into_iter().map(|(column, expr)| {
                        (column, only_if(Expr::and(conditions.clone()), expr))
                    }))
                }
                JoinKind::Semi => joined.filter(conditions).filter(null_aware),
                kind => joined.marked(
                    kind,
                    Expr::and([Expr::and(conditions).is_true(), Expr::and(null_aware)]),
                ),
            };
        }
        let (right, outputs) = if pads {
            null_unless_matched(plan, outputs, join.kind, columns)
        } else {
            (plan, outputs)
        };
        Plan::from(Join { right, conditions, null_aware, dependence: Dependence::None, ..join })
            .extend(outputs)
    }
}

/// Pulls up a subquery that is an aggregate without GROUP BY, under any filters and projections.
/// Gives what is above the aggregate, and the conditions that were below it.
fn single_row(plan: &Plan, pull_up: &mut PullUp) -> Option<(Pulled, Vec<Expr>)> {
    match plan {
        Plan::Aggregate { input, aggregation, hint } if aggregation.groups.is_empty() => {
            let mut aggregation = aggregation.clone();
            let computed =
                default_for_no_rows(&mut aggregation, pull_up.columns).into_iter().collect();
            let groups = pull_up.aggregate(input, aggregation, *hint)?;
            Some((Pulled { computed, ..Pulled::of(groups.plan) }, groups.conditions))
        }
        Plan::Filter { input, conditions } => {
            let (mut pulled, below) = single_row(input, pull_up)?;
            pulled.conditions.extend(pulled.inline_all(conditions)?);
            Some((pulled, below))
        }
        Plan::Project { input, columns } => {
            let (pulled, below) = single_row(input, pull_up)?;
            Some((pulled.project(columns)?, below))
        }
        Plan::Sort { input, .. } | Plan::Limit { input, offset: 0, count: 1.. } => {
            single_row(input, pull_up)
        }
        _ => None,
    }
}

/// Gives each aggregate a new column, and defines the old one as its value after an outer join
/// that may have found no group.
pub fn default_for_no_rows(
    aggregation: &mut Aggregation,
    columns: &mut Columns,
) -> Vec<(Column, Expr)> {
    let rename = |(column, aggregate): &mut (Column, Aggregate)| {
        let of_group = columns.add(column.ty);
        let value = match aggregate.empty_value() {
            empty if empty.is_null() => of_group.into(),
            empty => Expr::coalesce(vec![of_group.into(), empty.into()]),
        };
        (std::mem::replace(column, of_group), value)
    };
    aggregation.aggregates.iter_mut().map(rename).collect()
}

/// A select list that moves above an outer join must still be NULL for a row without a match,
/// which `'yes'` and `COALESCE(s.a, 0)` would not be. Such a row is told by a marker's NULL.
///
/// Whatever a scalar subquery computes reads the marker. If its value could fold to a constant,
/// later rules would drop the join, and with it the check for a second row.
fn null_unless_matched(
    plan: Plan,
    mut outputs: Vec<(Column, Expr)>,
    kind: JoinKind,
    columns: &mut Columns,
) -> (Plan, Vec<(Column, Expr)>) {
    let padded = plan.output_set();
    let mut marker = None;
    for (_, expr) in &mut outputs {
        let could_fold = kind == JoinKind::Single && expr.as_column().is_none();
        if could_fold || expr.can_fail() || !expr.is_null_when(&|column| padded.contains(column)) {
            let (matched, _) = marker.get_or_insert_with(|| columns.define(Expr::boolean(true)));
            *expr = only_if((*matched).into(), expr.clone());
        }
    }
    (plan.extend(marker), outputs)
}

fn only_if(condition: Expr, value: Expr) -> Expr {
    let otherwise = Expr::null(value.ty());
    Expr::case(vec![(condition, value)], otherwise)
}
