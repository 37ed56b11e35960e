//! Aggregates a join on an inequality by running totals, without forming its pairs.
//!
//! In `SELECT t.id, SUM(s.b) FROM t JOIN s ON s.k = t.k AND s.a < t.a GROUP BY t.id`, the rows of
//! `t` are *probes* and those of `s` *members*. If both are sorted together by `a` within each `k`,
//! the members that a probe matches are just those before it, which a window can add up.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Comparison, Expr};
use unnestdb_common::operators::SortKey;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::operators::window::{Edge, Frame, Window, WindowCall, WindowFunction};
use unnestdb_common::types::{DataType, Value};

use super::join::{can_group, can_start, ignores_duplicates};
use crate::planner::optimizer::Optimizer;
use crate::planner::plan::{
    Branch, ColumnSet, Columns, Definitions, Estimator, Join, JoinKind, Plan, Sides,
};

/// How many pairs cost as much as sorting one row at the root.
const PAIRS_PER_ROW: f64 = 16.0;

/// Replaces the join by the probes that have a match, each with its part of `whole`.
pub fn split(
    plan: &mut Plan,
    whole: &Aggregation,
    optimizer: &mut Optimizer,
) -> Option<Aggregation> {
    let Plan::Join(join) = plan else { return None };
    if join.kind != JoinKind::Inner || !pays(join, optimizer) {
        return None;
    }
    let (totals, last) = [(&join.left, &join.right), (&join.right, &join.left)]
        .into_iter()
        .find_map(|sides| totals(sides, &join.conditions, whole, optimizer))?;
    *plan = totals;
    Some(last)
}

fn pays(join: &Join, optimizer: &Optimizer) -> bool {
    let estimator = Estimator(&optimizer.symbols.columns);
    let (left, right) = (estimator.rows(&join.left), estimator.rows(&join.right));
    let pairs = estimator.joined(join, left, right);
    optimizer.options.is_large(pairs)
        && optimizer.options.gains(pairs, (left + right) * PAIRS_PER_ROW)
        && !join.exprs().any(Expr::can_fail)
        && can_group(join, &join.left)
        && can_group(join, &join.right)
}

fn totals(
    (probes, members): (&Plan, &Plan),
    conditions: &[Expr],
    whole: &Aggregation,
    optimizer: &mut Optimizer,
) -> Option<(Plan, Aggregation)> {
    let sides = Sides { left: probes.output_set(), right: members.output_set() };
    let (keys, others) = sides.keys(conditions);
    let (op, bound, value) = sides.comparison(others.iter().exactly_one().ok()?)?;
    // A sort may tell the two zeros of a double apart.
    if matches!(op, Comparison::Eq | Comparison::Ne)
        || matches!(value.ty(), DataType::Float | DataType::Double)
        || whole.groups.iter().any(|(_, key)| sides.right.feeds(key))
    {
        return None;
    }

    let strict = optimizer.context.settings.strict;
    let mut both = Both::new(&mut optimizer.symbols.columns);
    let partition = keys.iter().map(|key| both.compared(&key.left, &key.right, key.null_safe));
    let mut window =
        Window { partition: partition.collect(), order: Vec::new(), calls: Vec::new() };
    let is_member = both.of_members(Expr::boolean(true));
    // NULL sorts first, so a probe comes before the members that equal it unless it matches them.
    window.order = vec![
        SortKey {
            column: both.compared(bound, value, false),
            descending: matches!(op, Comparison::Lt | Comparison::Le),
        },
        SortKey { column: is_member, descending: matches!(op, Comparison::Le | Comparison::Ge) },
    ];
    let matches = add_total(&mut window, AggregateFunction::Count, is_member, both.columns)?;

    let mut last = whole.clone();
    for (_, aggregate) in &mut last.aggregates {
        if ignores_duplicates(aggregate) && !aggregate.args.iter().any(|arg| sides.right.feeds(arg))
        {
            continue;
        }
        if !can_start(aggregate, &sides.right, false, strict) {
            return None;
        }
        let function = match aggregate.function.clone() {
            AggregateFunction::FirstRow => return None,
            AggregateFunction::MergeCounts => AggregateFunction::Sum,
            other => other,
        };
        let total = match &aggregate.args[..] {
            [] => matches,
            [arg] => add_total(&mut window, function, both.of_members(arg.clone()), both.columns)?,
            _ => return None,
        };
        let ty = aggregate.ty;
        *aggregate =
            Aggregate { args: vec![Expr::from(total).cast(ty)], ..aggregate.merger(total)? };
    }
    let read = sides.left.among(ColumnSet::read_by(last.exprs()).iter());
    let renamed: Definitions =
        read.into_iter().map(|own| (own, both.of_probes(own).into())).collect();
    last.exprs_mut().for_each(|expr| renamed.substitute(expr));

    let input = Box::new(both.union(probes.clone(), members.clone()));
    let has_match = Expr::compare(Comparison::Gt, matches.into(), Value::Int(0).into());
    Some((
        Plan::Window { input, window }.filter([Expr::from(is_member).is_null(), has_match]),
        last,
    ))
}

/// Adds the aggregate of `arg` over the rows so far.
fn add_total(
    window: &mut Window,
    function: AggregateFunction,
    arg: Column,
    columns: &mut Columns,
) -> Option<Column> {
    let function =
        WindowFunction::Aggregate(Aggregate::new(function, vec![arg.into()], false).ok()?);
    let total = columns.add(function.ty());
    let frame = Frame { start: Edge::Unbounded, end: Edge::Rows(0) };
    window.calls.push((total, WindowCall { function, frame }));
    Some(total)
}

/// Builds the UNION ALL of the probes and the members. Each pair has the probes' part first.
struct Both<'a> {
    columns: &'a mut Columns,
    outputs: Vec<(Column, [Expr; 2])>,
    conditions: Vec<[Expr; 2]>,
}

impl<'a> Both<'a> {
    fn new(columns: &'a mut Columns) -> Self {
        Self { columns, outputs: Vec::new(), conditions: Vec::new() }
    }

    /// A column for the two operands of a comparison, without the rows that it is NULL for.
    fn compared(&mut self, of_probe: &Expr, of_member: &Expr, null_safe: bool) -> Column {
        let values = [of_probe.clone(), of_member.clone()];
        if !null_safe {
            self.conditions.push(values.clone().map(Expr::is_not_null));
        }
        self.add(values)
    }

    fn of_probes(&mut self, column: Column) -> Column {
        self.add([column.into(), Expr::null(column.ty)])
    }

    fn of_members(&mut self, value: Expr) -> Column {
        self.add([Expr::null(value.ty()), value])
    }

    fn add(&mut self, values: [Expr; 2]) -> Column {
        let (column, _) = self.columns.define(values[0].clone());
        self.outputs.push((column, values));
        column
    }

    fn union(self, probes: Plan, members: Plan) -> Plan {
        let branch = |(side, plan): (usize, Plan)| {
            let values = self.outputs.iter().map(|(_, values)| values[side].clone());
            let defined = values.map(|value| self.columns.define(value)).collect_vec();
            let columns = defined.iter().map(|(column, _)| *column).collect();
            let plan = plan.filter(self.conditions.iter().map(|each| each[side].clone()));
            Branch { plan: plan.project(defined), columns }
        };
        let branches = [probes, members].into_iter().enumerate().map(branch).collect();
        Plan::Union { columns: self.outputs.iter().map(|(column, _)| *column).collect(), branches }
    }
}
