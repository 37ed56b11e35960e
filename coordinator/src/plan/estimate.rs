//! Estimates of row counts, from ANALYZE TABLE's figures where there are any.

use unnestdb_common::expr::{Column, Comparison, Expr, Function};

use unnestdb_common::operators::GroupLimit;

use super::{ColumnSet, Columns, Join, JoinKind, Plan, Scan, passed_through};
use crate::catalog::{Table, TableStatistics};

/// Assumed for a table whose size is not known.
pub const UNKNOWN_TABLE_ROWS: f64 = 10_000.0;
const INEQUALITY_SELECTIVITY: f64 = 1.0 / 3.0;
/// For a condition about which nothing is known.
const OTHER_SELECTIVITY: f64 = 0.8;
/// A guess at how often the step of a recursive CTE runs.
const ROUNDS: f64 = 10.0;
const UNKNOWN_NULL_FRACTION: f64 = 0.001;

/// How a stored column's values are spread.
#[derive(Clone, Copy, Debug)]
pub struct Distribution {
    distinct: f64,
    null_fraction: f64,
    bounds: Option<(f64, f64)>,
}

impl Distribution {
    pub(super) fn of_field(
        table: &Table,
        position: usize,
        rows: f64,
        statistics: &TableStatistics,
    ) -> Self {
        let field = &table.fields[position];
        let analysis = statistics.analysis.as_ref().filter(|analysis| analysis.rows > 0);
        let mut distribution =
            match analysis.and_then(|all| Some((all.rows, all.fields.get(&field.id)?))) {
                Some((analyzed_rows, found)) => Self {
                    distinct: found.distinct.max(1) as f64,
                    null_fraction: found.nulls as f64 / analyzed_rows as f64,
                    bounds: found.min.approximate().zip(found.max.approximate()),
                },
                None => Self {
                    distinct: rows.powf(0.75),
                    null_fraction: if field.nullable { UNKNOWN_NULL_FRACTION } else { 0.0 },
                    bounds: None,
                },
            };
        if table.indexes.iter().any(|index| {
            index.unique && matches!(index.parts[..], [part] if part.field == position)
        }) {
            distribution.distinct = rows;
        }
        distribution
    }
}

#[derive(Clone, Copy)]
pub struct Estimator<'a>(pub &'a Columns);

impl Estimator<'_> {
    pub fn rows(self, plan: &Plan) -> f64 {
        match plan {
            Plan::Scan(scan) => scan.rows,
            Plan::Values { rows, .. } => rows.len() as f64,
            Plan::Filter { input, conditions } => self.filtered(self.rows(input), conditions),
            Plan::Project { input, .. }
            | Plan::Sort { input, .. }
            | Plan::Window { input, .. }
            | Plan::With { body: input, .. } => self.rows(input),
            Plan::GroupLimit { input, limit } => self.within_group_limit(self.rows(input), limit),
            Plan::SharedScan(scan) => scan.rows,
            Plan::Recursion(recursion) => {
                self.rows(&recursion.seed.plan) + ROUNDS * self.rows(&recursion.step.plan)
            }
            Plan::Aggregate { input, aggregation, .. } => {
                self.groups(self.rows(input), &aggregation.groups)
            }
            Plan::Join(join) => self.joined(join, self.rows(&join.left), self.rows(&join.right)),
            Plan::Limit { input, count, .. } => self.rows(input).min(*count as f64),
            Plan::Union { branches, .. } => {
                branches.iter().map(|branch| self.rows(&branch.plan)).sum()
            }
        }
    }

    /// Never below one row, so that errors do not multiply towards zero.
    pub fn filtered(self, rows: f64, conditions: &[Expr]) -> f64 {
        (rows * self.all_of(conditions, rows)).max(rows.min(1.0))
    }

    /// The rows of a table that meet the conditions of an index range, for one outer row.
    pub fn within_ranges(self, scan: &Scan, conditions: &[Expr]) -> f64 {
        let own: ColumnSet = scan.fields.iter().copied().collect();
        let mut conditions = conditions.to_vec();
        for condition in &mut conditions {
            condition.substitute(&|column| (!own.contains(column)).then(|| Expr::null(column.ty)));
        }
        self.filtered(scan.rows, &conditions)
    }

    pub fn groups(self, rows: f64, groups: &[(Column, Expr)]) -> f64 {
        let combinations: f64 = groups.iter().map(|(_, expr)| self.distinct(expr, rows)).product();
        combinations.min(rows).max(1.0)
    }

    pub fn within_group_limit(self, rows: f64, limit: &GroupLimit) -> f64 {
        rows.min(
            self.groups(rows, &passed_through(limit.partition.iter().copied()))
                * limit.count as f64,
        )
    }

    /// The rows that `join` gives for inputs of these sizes.
    pub fn joined(self, join: &Join, left: f64, right: f64) -> f64 {
        let pairs = self.pairs(left, right, join.exprs());
        match join.kind {
            JoinKind::Inner => pairs,
            JoinKind::LeftOuter => pairs.max(left),
            JoinKind::Semi => pairs.min(left * OTHER_SELECTIVITY).max(1.0),
            JoinKind::Anti => (left * OTHER_SELECTIVITY).max(1.0),
            JoinKind::Single | JoinKind::Mark { .. } => left,
        }
    }

    /// The pairs of rows that meet `conditions`.
    pub fn pairs<'e>(
        self,
        left: f64,
        right: f64,
        conditions: impl IntoIterator<Item = &'e Expr>,
    ) -> f64 {
        let larger = left.max(right).max(1.0);
        // The columns of a compound key are not independent: together they tell apart no more
        // rows than there are.
        let (mut keys, mut others) = (1.0, 1.0);
        let mut finest: f64 = 1.0 / larger;
        for condition in conditions {
            let selectivity = self.selectivity(condition, larger);
            match condition.as_call() {
                Some((Function::Compare(Comparison::Eq) | Function::NullSafeEq, _)) => {
                    keys *= selectivity;
                    finest = finest.min(selectivity);
                }
                _ => others *= selectivity,
            }
        }
        (left * right * f64::max(keys, finest) * others).clamp(1.0, f64::MAX.sqrt())
    }

    fn all_of(self, conditions: &[Expr], rows: f64) -> f64 {
        conditions.iter().map(|condition| self.selectivity(condition, rows)).product()
    }

    fn selectivity(self, condition: &Expr, rows: f64) -> f64 {
        let equal = |first: &Expr, second: &Expr| {
            1.0 / self.distinct(first, rows).max(self.distinct(second, rows))
        };
        match condition.as_call() {
            Some((Function::And, operands)) => self.all_of(operands, rows),
            Some((Function::Or, operands)) => {
                1.0 - operands
                    .iter()
                    .map(|operand| 1.0 - self.selectivity(operand, rows))
                    .product::<f64>()
            }
            Some((Function::Not, [operand])) => match operand.as_call() {
                Some((Function::IsNull | Function::InList, _)) => {
                    1.0 - self.selectivity(operand, rows)
                }
                _ => OTHER_SELECTIVITY,
            },
            Some((Function::Compare(Comparison::Eq) | Function::NullSafeEq, [first, second])) => {
                equal(first, second)
            }
            Some((Function::Compare(Comparison::Ne), [first, second])) => {
                1.0 - equal(first, second)
            }
            Some((Function::Compare(op), [first, second])) => (self.beyond(*op, first, second))
                .or_else(|| self.beyond(op.mirrored(), second, first))
                .unwrap_or(INEQUALITY_SELECTIVITY),
            Some((Function::InList, [value, list @ ..])) => {
                (list.len() as f64 / self.distinct(value, rows)).min(1.0)
            }
            Some((Function::IsNull, [value])) => self
                .distribution(value)
                .map_or(UNKNOWN_NULL_FRACTION, |distribution| distribution.null_fraction),
            _ => OTHER_SELECTIVITY,
        }
    }

    /// The share of a column's range for which `column op bound` holds.
    fn beyond(self, op: Comparison, column: &Expr, bound: &Expr) -> Option<f64> {
        let (min, max) = self.distribution(column)?.bounds.filter(|(min, max)| min < max)?;
        let below = ((bound.as_literal()?.approximate()? - min) / (max - min)).clamp(0.0, 1.0);
        let share = if matches!(op, Comparison::Lt | Comparison::Le) { below } else { 1.0 - below };
        share.is_finite().then_some(share)
    }

    /// The distinct values of `expr`, were it computed for `rows` rows.
    pub fn distinct(self, expr: &Expr, rows: f64) -> f64 {
        let of_column =
            |column| self.0.distribution(column).map_or(rows.powf(0.75), |found| found.distinct);
        expr.columns().map(of_column).fold(1.0, f64::max)
    }

    fn distribution(self, expr: &Expr) -> Option<Distribution> {
        self.0.distribution(expr.as_column()?)
    }
}
