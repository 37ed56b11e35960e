//! Groups one side of a join.

use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::types::{DataType, Value};

use super::keys::Keys;
use crate::planner::optimizer::Optimizer;
use crate::planner::plan::{ColumnSet, Estimator, Join, JoinKind, Plan};

/// How many rows a group must stand for. Each node may send its own part of the group.
const ROWS_PER_GROUP: f64 = 5.0;

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Left,
    Right,
}

/// Starts `whole` on one side of the join, and gives what finishes it.
pub fn split(
    join: &mut Join,
    whole: &Aggregation,
    optimizer: &mut Optimizer,
) -> Option<Aggregation> {
    if !matches!(join.kind, JoinKind::Inner | JoinKind::LeftOuter) {
        return None;
    }
    [Side::Right, Side::Left].into_iter().find_map(|side| group(join, side, whole, optimizer))
}

pub fn make_right_distinct(join: &mut Join, optimizer: &mut Optimizer) {
    if !join.gives_right() {
        let nothing = Aggregation { groups: Vec::new(), aggregates: Vec::new() };
        group(join, Side::Right, &nothing, optimizer);
    }
}

/// Changes the join only if it gives the rest of `whole`.
fn group(
    join: &mut Join,
    side: Side,
    whole: &Aggregation,
    optimizer: &mut Optimizer,
) -> Option<Aggregation> {
    let input = if side == Side::Left { &join.left } else { &join.right };
    let estimator = Estimator(&optimizer.symbols.columns);
    let rows = estimator.rows(input);
    if !optimizer.options.is_large(rows) || !can_group(join, input) {
        return None;
    }
    // Runtime filters drop the rows without a match, so those are no gain.
    let matched = if join.gives_right() {
        rows.min(estimator.joined(join, estimator.rows(&join.left), estimator.rows(&join.right)))
    } else {
        rows
    };

    let (own, padded) = (input.output_set(), side == Side::Right && !join.needs_match());
    let (strict, columns) = (optimizer.context.settings.strict, &mut optimizer.symbols.columns);
    let mut keys = Keys::new(own.clone());
    let mut conditions: Vec<Expr> = join.exprs().cloned().collect();
    conditions.iter_mut().try_for_each(|condition| keys.extract(condition, false, columns))?;
    let (mut last, mut aggregates) = (whole.clone(), Vec::new());
    last.groups.iter_mut().try_for_each(|(_, key)| keys.extract(key, padded, columns))?;
    for (_, aggregate) in &mut last.aggregates {
        if ignores_duplicates(aggregate) && !aggregate.args.iter().any(|arg| own.feeds(arg)) {
            continue;
        }
        if !can_start(aggregate, &own, padded, strict) {
            return None;
        }
        let part = columns.add(aggregate.ty);
        let merger = merger(aggregate, part, padded)?;
        aggregates.push((part, std::mem::replace(aggregate, merger)));
    }
    // Without keys there would be a group even for no rows.
    let groups = keys.count(rows, Estimator(columns));
    if keys.groups.is_empty() || !optimizer.options.gains(matched, groups * ROWS_PER_GROUP) {
        return None;
    }

    join.exprs_mut().zip(conditions).for_each(|(old, new)| *old = new);
    let input = if side == Side::Left { &mut join.left } else { &mut join.right };
    *input = input.take().aggregate(Aggregation { groups: keys.groups, aggregates }, None);
    Some(last)
}

pub fn can_group(join: &Join, input: &Plan) -> bool {
    let is_hinted = |node: &Plan| matches!(node, Plan::Scan(scan) if scan.join_hint.is_some());
    !join.is_apply()
        && !join.exprs().any(Expr::is_volatile)
        && !input.is_volatile()
        && !input.has_failing_subquery()
        && !input.nodes().any(is_hinted)
}

pub fn ignores_duplicates(aggregate: &Aggregate) -> bool {
    use AggregateFunction::{BitAnd, BitOr, Count, FirstRow, Max, Min, Sum};
    match aggregate.function {
        Min | Max | FirstRow | BitAnd | BitOr => true,
        Count | Sum => aggregate.distinct,
        _ => false,
    }
}

/// The arguments will be computed for rows without a match, and will not be for padded ones.
pub fn can_start(aggregate: &Aggregate, side: &ColumnSet, padded: bool, strict: bool) -> bool {
    aggregate.args.iter().all(|arg| {
        arg.columns().all(|column| side.contains(column))
            && (!padded || arg.is_null_when(&|_| true))
            && (!arg.can_fail() || (!strict && is_decimal_arithmetic(arg)))
    })
}

/// Whether it can fail only as the sum itself can, by passing 38 digits.
fn is_decimal_arithmetic(expr: &Expr) -> bool {
    let Some((function, args)) = expr.as_call().filter(|_| expr.can_fail()) else { return true };
    let is_exact_number =
        |arg: &Expr| matches!(arg.ty(), DataType::Int | DataType::UInt | DataType::Decimal { .. });
    let is_arithmetic = match function {
        Function::Builtin(builtin) => matches!(builtin.name(), "plus" | "minus" | "mul"),
        other => *other == Function::Cast,
    };
    is_arithmetic
        && matches!(expr.ty(), DataType::Decimal { .. })
        && args.iter().all(|arg| is_exact_number(arg) && is_decimal_arithmetic(arg))
}

/// A padded row counts once for `COUNT(*)`, and not at all for the count of a value.
fn merger(aggregate: &Aggregate, part: Column, padded: bool) -> Option<Aggregate> {
    let mut merger = aggregate.merger(part)?;
    if padded && merger.function == AggregateFunction::MergeCounts {
        let of_padding = Value::Int(aggregate.args.is_empty().into());
        merger.args = vec![Expr::coalesce(vec![part.into(), of_padding.into()])];
    }
    Some(merger)
}
