//! Evaluates expressions on the rows that ANALYZE kept of a table.

use itertools::Itertools;
use unnestdb_common::expr::Expr;
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Context};

use super::Estimator;
use crate::planner::plan::ColumnSet;

/// Larger expressions are not worth the time.
const MAX_NODES: usize = 256;
/// The sample may have this many times the rows that the statement will test, and no more.
const MAX_EFFORT: f64 = 4.0;
/// With fewer rows passing, the sample says less than the histograms do.
const ENOUGH_PASSED: usize = 20;
/// How many rows are looked at to tell whether an expression has few values.
const GLANCE_ROWS: usize = 256;
/// These can make megabytes of a short string, for sampled rows that the statement never reads.
const EXPANDING: [&str; 6] = ["repeat", "space", "lpad", "rpad", "replace", "regexp_replace"];

impl Estimator<'_> {
    /// The share of the rows that meet all of `conditions`, which need not be independent.
    pub(super) fn sampled_together(self, conditions: &[Expr], tested: f64) -> Option<f64> {
        let (passed, rows) = self.try_on_sample(conditions, tested)?;
        (passed >= ENOUGH_PASSED).then(|| passed as f64 / rows as f64)
    }

    /// How many rows of the sample meet `conditions`, and how many it has.
    pub(super) fn try_on_sample(self, conditions: &[Expr], tested: f64) -> Option<(usize, usize)> {
        if tested <= 1.0 {
            return None;
        }
        let sample = self.sample_for(conditions)?;
        if sample.rows() as f64 > tested * MAX_EFFORT {
            return None;
        }
        let passed = Expr::select_rows(conditions, &sample, &Context::default()).ok()?;
        Some((passed.true_count(), sample.rows()))
    }

    /// The distinct values of `expr`, if they are so few that the sample should have them all.
    pub(super) fn few_values(self, expr: &Expr) -> Option<f64> {
        let sample = self.sample_for(std::slice::from_ref(expr))?;
        let rows = sample.rows().min(GLANCE_ROWS);
        let values = expr.evaluate(&sample.slice(0, rows), &Context::default()).ok()?;
        let distinct = (0..rows).map(|row| Value::at(&values, expr.ty(), row)).unique().count();
        (distinct * 4 <= rows).then_some(distinct as f64)
    }

    /// The sample of the columns that `exprs` read, if those are all of one scan.
    fn sample_for(self, exprs: &[Expr]) -> Option<Batch> {
        let mut nodes = exprs.iter().flat_map(Expr::nodes);
        let first = self.0.distribution(nodes.find_map(Expr::as_column)?)?;
        first.statistics()?;
        let is_costly = nodes.nth(MAX_NODES).is_some() || exprs.iter().any(can_expand);
        if is_costly || exprs.iter().any(is_unknowable) {
            return None;
        }
        let columns = ColumnSet::read_by(exprs);
        let mut parts = columns.iter().map(|column| {
            let stored = self.0.distribution(column).filter(|stored| stored.is_beside(first))?;
            stored.statistics()?.sample_as(column)
        });
        let sample = parts.next()??;
        parts.try_fold(sample, |sample, part| Some(sample.beside(&part?)))
    }
}

fn can_expand(expr: &Expr) -> bool {
    let mut calls = expr.nodes().filter_map(Expr::as_call);
    calls.any(|(function, _)| EXPANDING.contains(&function.name()))
}

/// Whether it is volatile, or compares with a NULL, which stands for an outer row's value.
fn is_unknowable(expr: &Expr) -> bool {
    let is_null = |arg: &Expr| arg.as_literal().is_some_and(Value::is_null);
    expr.is_volatile() || expr.as_call().is_some_and(|(_, args)| args.iter().any(is_null))
}
