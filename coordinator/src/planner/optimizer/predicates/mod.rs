//! Moves each condition as far down as it can go, where a storage node can test it.
//!
//! In `FROM t LEFT JOIN s ON t.a = s.a WHERE t.a < 5 AND s.b = 1`, the test of `s.b` rejects the
//! rows that the join pads with NULLs, which makes the join an inner one. Each test then goes to
//! its table, and [`derive`] adds `s.a < 5`. A volatile condition stays where it was written.

mod derive;

use unnestdb_common::context::{Canceller, Settings};
use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::operators::GroupLimit;
use unnestdb_common::operators::window::Window;
use unnestdb_common::{Context, Result};

use super::Optimizer;
use crate::planner::plan::{ColumnSet, Definitions, Join, JoinKind, Plan};

pub fn apply(plan: Plan, _: &mut Optimizer) -> Result<Plan> {
    Ok(push(plan, Vec::new()))
}

/// Gives the rows of `plan` for which all of `predicates` are true.
fn push(mut plan: Plan, mut predicates: Vec<Expr>) -> Plan {
    let (mut below, output) =
        (Vec::new(), if predicates.is_empty() { Vec::new() } else { plan.output() });
    match &mut plan {
        Plan::Filter { input, conditions } => {
            let (volatile, mut movable): (Vec<_>, Vec<_>) =
                conditions.drain(..).partition(Expr::is_volatile);
            movable.append(&mut predicates);
            return push(input.take(), movable).filter(volatile);
        }
        Plan::Scan(_) => return without_implied_tests(plan, predicates),
        Plan::Project { columns, .. } if !columns.iter().any(|(_, expr)| expr.is_volatile()) => {
            below = inline(&mut predicates, columns, |_| true);
        }
        Plan::Aggregate { aggregation, .. } if !aggregation.groups.is_empty() => {
            let keys: Vec<Column> = aggregation.groups.iter().map(|(column, _)| *column).collect();
            below = inline(&mut predicates, &aggregation.groups, |predicate| {
                holds_for_whole_groups(predicate, &keys, &output)
            });
        }
        Plan::Sort { .. } => below.append(&mut predicates),
        Plan::Window { window: Window { partition, .. }, .. }
        | Plan::GroupLimit { limit: GroupLimit { partition, .. }, .. } => {
            below.extend(
                predicates.extract_if(.., |predicate| {
                    holds_for_whole_groups(predicate, partition, &output)
                }),
            );
        }
        Plan::With { definition, body, .. } => {
            **definition = push(definition.take(), Vec::new());
            **body = push(body.take(), predicates);
            return plan;
        }
        Plan::Join(join) => {
            let above = push_into_join(join, predicates);
            return plan.filter(above);
        }
        Plan::Union { columns, branches } => {
            for branch in branches {
                let renamed: Definitions = columns
                    .iter()
                    .copied()
                    .zip(branch.columns.iter().map(|each| Expr::from(*each)))
                    .collect();
                branch.plan = push(
                    branch.plan.take(),
                    predicates.iter().map(|each| renamed.substituted(each)).collect(),
                );
            }
            return plan;
        }
        _ => {}
    }
    plan.map_inputs(|input| push(input, std::mem::take(&mut below))).filter(predicates)
}

/// Takes out the predicates that can be rewritten over the inputs of `definitions`, and gives them so.
fn inline(
    predicates: &mut Vec<Expr>,
    definitions: &[(Column, Expr)],
    allowed: impl Fn(&Expr) -> bool,
) -> Vec<Expr> {
    let definitions: Definitions = definitions.iter().cloned().collect();
    let mut inlined = Vec::new();
    predicates.retain(|predicate| {
        match allowed(predicate).then(|| definitions.inline(predicate)).flatten() {
            Some(rewritten) => {
                inlined.extend(rewritten.into_conjuncts());
                false
            }
            None => true,
        }
    });
    inlined
}

/// Whether it reads no column of `output` but the `keys` that rows are grouped by. The strings of
/// one group may differ in trailing spaces or case, which a function could see.
fn holds_for_whole_groups(predicate: &Expr, keys: &[Column], output: &[Column]) -> bool {
    let sees_difference = predicate.columns().any(|column| column.ty.has_spellings())
        && !derive::is_comparison(predicate);
    predicate.columns().all(|column| keys.contains(&column) || !output.contains(&column))
        && !sees_difference
}

/// Gives back the predicates that must stay above the join.
fn push_into_join(join: &mut Join, predicates: Vec<Expr>) -> Vec<Expr> {
    let sides = join.sides();
    let rejects_padding = |predicate: &Expr| rejects_nulls(predicate, &sides.right);
    if join.kind == JoinKind::LeftOuter && predicates.iter().any(rejects_padding) {
        join.kind = JoinKind::Inner;
    }
    let added = match join.kind {
        JoinKind::Mark { column, .. } => ColumnSet::from_iter([column]),
        _ => sides.right.clone(),
    };
    let (mut above, mut left): (Vec<_>, Vec<_>) =
        predicates.into_iter().partition(|predicate| added.feeds(predicate));
    if join.needs_match() {
        left.extend(
            join.conditions.extract_if(.., |condition| sides.right.is_guarded_by(condition)),
        );
    }
    if join.is_apply() {
        join.left = push(join.left.take(), left);
        join.right = push(join.right.take(), Vec::new());
        return above;
    }
    if join.kind == JoinKind::Inner {
        join.conditions.append(&mut above);
    }
    let mut right: Vec<Expr> = join
        .conditions
        .extract_if(.., |condition| !sides.left.feeds(condition) && !condition.is_volatile())
        .collect();

    let derivation = derive::Derivation::new(&join.conditions, &sides);
    if join.needs_match() {
        left.extend(
            derivation.for_left(&join.left, right.iter().chain(derive::known(&join.right))),
        );
    }
    join.left = push(join.left.take(), left);
    right.extend(derivation.for_right(&join.right, derive::known(&join.left)));
    join.right = push(join.right.take(), right);
    above
}

/// Whether the predicate is not true when all of `columns` are NULL. Folding it shows that for
/// `COALESCE(n, 0) > 1`, which is what a test of a subquery's COUNT becomes.
fn rejects_nulls(predicate: &Expr, columns: &ColumnSet) -> bool {
    if predicate.rejects_null(&|column| columns.contains(column)) {
        return true;
    }
    // A function may read the clock or a setting, which the context below lacks.
    let is_builtin = |node: &Expr| matches!(node.as_call(), Some((Function::Builtin(_), _)));
    if !columns.feeds(predicate) || predicate.can_fail() || predicate.nodes().any(is_builtin) {
        return false;
    }
    let mut padded = predicate.clone();
    padded.substitute(&|column| columns.contains(column).then(|| Expr::null(column.ty)));
    let context = Context::new(Settings::default(), Canceller::default());
    padded.simplify(&context).rejects_null(&|_| false)
}

/// Filters a scan, less each `IS NOT NULL` that the schema or another predicate makes needless.
fn without_implied_tests(scan: Plan, mut predicates: Vec<Expr>) -> Plan {
    let tested = |predicate: &Expr| match predicate.as_call()? {
        (Function::Not, [test]) => match test.as_call()? {
            (Function::IsNull, [value]) => value.as_column(),
            _ => None,
        },
        _ => None,
    };
    if predicates.iter().any(|predicate| tested(predicate).is_some()) {
        let others: Vec<Expr> =
            predicates.iter().filter(|predicate| tested(predicate).is_none()).cloned().collect();
        let not_null = scan.not_null().with(ColumnSet::not_null_under(&others).iter());
        predicates
            .retain(|predicate| tested(predicate).is_none_or(|column| !not_null.contains(column)));
    }
    scan.filter(predicates)
}
