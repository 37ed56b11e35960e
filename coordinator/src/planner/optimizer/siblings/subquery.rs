//! A scalar subquery that aggregates without GROUP BY, taken apart so that others can join it.

use std::collections::HashMap;

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};

use super::shape::{Part, Shape};
use crate::planner::plan::{ColumnSet, Definitions, Dependence, Join, Plan};

/// `SELECT outputs FROM (SELECT aggregates FROM source WHERE own)`.
pub struct Subquery {
    source: Plan,
    /// The source's columns, in the order of its [`Shape`].
    columns: Vec<Column>,
    /// The conditions in which siblings may differ.
    own: Vec<Expr>,
    aggregates: Vec<(Column, Aggregate)>,
    outputs: Vec<(Column, Expr)>,
}

impl Subquery {
    /// Also gives what its siblings have in common with it.
    pub fn of(join: &Join) -> Option<(Vec<Part>, Self)> {
        let is_plain = join.dependence == Dependence::Pending
            && join.gives_right()
            && join.conditions.is_empty();
        if !is_plain || join.right.is_volatile() || join.right.has_failing_subquery() {
            return None;
        }
        let (input, aggregates, computed) = single_row(&join.right)?;
        let (source, conditions) = match input {
            Plan::Filter { input, conditions } => (&**input, &conditions[..]),
            other => (other, &[][..]),
        };
        let mut shape = Shape::of(source)?;
        let (local, results) = (source.output_set(), aggregates.iter().map(|(column, _)| *column));
        let outputs = join.right.output().into_iter().map(|each| (each, computed.resolve(each)));
        let outputs = outputs.collect_vec();
        let args = aggregates.iter().flat_map(|(_, aggregate)| &aggregate.args);
        if !ColumnSet::read_by(args).is_subset(&local)
            || !ColumnSet::read_by(outputs.iter().map(|(_, expr)| expr))
                .is_subset(&results.collect())
        {
            return None;
        }
        // A condition may be what keeps a later one from failing.
        let separable = !conditions.iter().any(Expr::can_fail);
        let (own, common): (Vec<_>, Vec<_>) =
            conditions.iter().cloned().partition(|each| separable && may_differ(each, source));
        shape.add_filter(&common);
        let (source, aggregates) = (source.clone().filter(common), aggregates.to_vec());
        Some((shape.parts, Self { source, columns: shape.columns, own, aggregates, outputs }))
    }

    /// One plan with the outputs of this subquery and of its `siblings`.
    pub fn merge(self, mut siblings: Vec<Self>) -> Plan {
        let (mut source, columns) = (self.source.clone(), self.columns.clone());
        siblings.iter_mut().for_each(|sibling| sibling.read_from(&columns));
        let mut all = std::iter::once(self).chain(siblings).collect_vec();
        let mut common = all[0].own.clone();
        common.retain(|condition| all.iter().all(|each| each.own.contains(condition)));
        all.iter_mut().for_each(|each| each.own.retain(|condition| !common.contains(condition)));
        if all.iter().all(|each| !each.own.is_empty()) {
            common.push(Expr::or(all.iter().map(|each| Expr::and(each.own.clone())).unique()));
        }

        let (mut aggregates, mut outputs, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
        for each in all {
            let mut same = Definitions::default();
            for (column, aggregate) in each.aggregates {
                let aggregate = only_where(&each.own, aggregate);
                let first = *seen.entry(aggregate.clone()).or_insert(column);
                if first == column {
                    aggregates.push((column, aggregate));
                }
                same.extend([(column, first.into())]);
            }
            outputs.extend(each.outputs.iter().map(|(own, expr)| (*own, same.substituted(expr))));
        }
        use_all_fields(&mut source);
        let aggregation = Aggregation { groups: Vec::new(), aggregates };
        source.filter(common).aggregate(aggregation, None).project(outputs)
    }

    fn read_from(&mut self, columns: &[Column]) {
        let renamed: Definitions =
            self.columns.iter().zip(columns).map(|(own, other)| (*own, (*other).into())).collect();
        let args = self.aggregates.iter_mut().flat_map(|(_, aggregate)| &mut aggregate.args);
        self.own.iter_mut().chain(args).for_each(|expr| renamed.substitute(expr));
    }
}

type SingleRow<'a> = (&'a Plan, &'a [(Column, Aggregate)], Definitions);

/// The input of an aggregation without groups, its aggregates, and what is computed from them.
fn single_row(plan: &Plan) -> Option<SingleRow<'_>> {
    // One that the nodes cannot start would bring its siblings' rows to the root.
    let fits = |(column, aggregate): &(Column, Aggregate)| {
        aggregate.merger(*column).is_some() && aggregate.function != AggregateFunction::FirstRow
    };
    match plan {
        Plan::Aggregate { input, aggregation: Aggregation { groups, aggregates }, hint: None }
            if groups.is_empty() && aggregates.iter().all(fits) =>
        {
            Some((input, aggregates, Definitions::default()))
        }
        Plan::Project { input, columns } => {
            let (input, aggregates, below) = single_row(input)?;
            let computed =
                columns.iter().map(|(column, expr)| Some((*column, below.inline(expr)?)));
            Some((input, aggregates, computed.collect::<Option<_>>()?))
        }
        _ => None,
    }
}

/// Whether a condition costs as little in an aggregate as in a filter: it is not correlated, and
/// spares neither a join nor, through an index, the scan.
fn may_differ(condition: &Expr, source: &Plan) -> bool {
    let Plan::Scan(scan) = source else { return false };
    let leads_index = |column| {
        scan.table.indexes.iter().any(|index| scan.index_columns(index).first() == Some(&column))
    };
    condition.columns().all(|column| scan.fields.contains(&column) && !leads_index(column))
}

/// Hides the other rows from an aggregate that ignores NULL.
fn only_where(conditions: &[Expr], mut aggregate: Aggregate) -> Aggregate {
    if !conditions.is_empty() {
        let value = aggregate.args.pop().unwrap_or(Expr::boolean(true));
        let otherwise = Expr::null(value.ty());
        aggregate.args.push(Expr::case(vec![(Expr::and(conditions.to_vec()), value)], otherwise));
    }
    aggregate
}

fn use_all_fields(plan: &mut Plan) {
    if let Plan::Scan(scan) = plan {
        scan.used = scan.fields.clone();
    }
    plan.inputs_mut().into_iter().for_each(use_all_fields);
}
