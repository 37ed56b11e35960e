//! The conditions that compare one column with constants, taken together.

use std::ops::Bound;

use unnestdb_common::expr::{Column, Comparison, Expr, Function};
use unnestdb_common::types::Value;

use super::Estimator;
use super::filter::INEQUALITY_SELECTIVITY;
use super::profile::Spread;

/// Tails are often longer than a bell's, so no less than this share is taken to be in one.
const LEAST_TAIL: f64 = 0.005;

/// What a column's value must be. A NULL in it stands for a value that is not known yet.
pub(super) struct Restriction<'a> {
    pub column: Column,
    range: (Bound<Value>, Bound<Value>),
    one_of: Option<&'a [Expr]>,
    none_of: Vec<&'a Expr>,
}

impl<'a> Restriction<'a> {
    pub fn of(condition: &'a Expr) -> Option<Self> {
        let any = |column: &Expr| {
            let (column, range) = (column.as_column()?, (Bound::Unbounded, Bound::Unbounded));
            Some(Self { column, range, one_of: None, none_of: Vec::new() })
        };
        let are_literals = |list: &[Expr]| list.iter().all(|item| item.as_literal().is_some());
        let (op, column, value) = match condition.as_call()? {
            (Function::InList, [column, list @ ..]) if are_literals(list) => {
                return Some(Self { one_of: Some(list), ..any(column)? });
            }
            (Function::Not, [test]) => {
                return match test.as_call()? {
                    (Function::IsNull, [column]) => any(column),
                    (Function::InList, [column, list @ ..]) if are_literals(list) => {
                        Some(Self { none_of: list.iter().collect(), ..any(column)? })
                    }
                    _ => None,
                };
            }
            (Function::Compare(op), [column, value @ Expr::Literal(..)]) => (*op, column, value),
            (Function::Compare(op), [value @ Expr::Literal(..), column]) => {
                (op.mirrored(), column, value)
            }
            _ => return None,
        };
        let mut restriction = any(column)?;
        let bound = || value.as_literal().filter(|bound| !bound.is_null()).cloned();
        match op {
            Comparison::Eq => restriction.one_of = Some(std::slice::from_ref(value)),
            Comparison::Ne => restriction.none_of.push(value),
            Comparison::Lt => restriction.range.1 = Bound::Excluded(bound()?),
            Comparison::Le => restriction.range.1 = Bound::Included(bound()?),
            Comparison::Gt => restriction.range.0 = Bound::Excluded(bound()?),
            Comparison::Ge => restriction.range.0 = Bound::Included(bound()?),
        }
        Some(restriction)
    }

    /// Adds another restriction of the same column.
    pub fn and(&mut self, other: Self) {
        let tighten = |own: &mut Bound<Value>, other: Bound<Value>, inwards| match (&*own, &other) {
            (_, Bound::Unbounded) => {}
            (Bound::Included(a) | Bound::Excluded(a), Bound::Included(b) | Bound::Excluded(b))
                if b.compare(a) != inwards => {}
            _ => *own = other,
        };
        tighten(&mut self.range.0, other.range.0, std::cmp::Ordering::Greater);
        tighten(&mut self.range.1, other.range.1, std::cmp::Ordering::Less);
        self.one_of = self.one_of.into_iter().chain(other.one_of).min_by_key(|list| list.len());
        self.none_of.extend(other.none_of);
    }

    /// Whether it rules out only NULL.
    pub fn allows_all(&self) -> bool {
        self.one_of.is_none() && self.none_of.is_empty() && self.ends() == 0
    }

    fn ends(&self) -> i32 {
        i32::from(self.range.0 != Bound::Unbounded) + i32::from(self.range.1 != Bound::Unbounded)
    }

    /// The share of a bell curve that is in the range.
    fn within_bell(&self, (mean, deviation): (f64, f64)) -> Option<f64> {
        let below = |bound: &Bound<Value>, unbounded: f64| match bound {
            Bound::Included(value) | Bound::Excluded(value) => {
                // The logistic curve that is closest to the normal distribution.
                Some(1.0 / (1.0 + (1.7 * (mean - value.approximate()?) / deviation).exp()))
            }
            Bound::Unbounded => Some(unbounded),
        };
        let share = below(&self.range.1, 1.0)? - below(&self.range.0, 0.0)?;
        share.is_finite().then(|| share.max(LEAST_TAIL))
    }
}

impl Estimator<'_> {
    /// The share of the rows that meet a restriction, and how its column is spread over those.
    pub(super) fn restrict(self, spread: Spread, restriction: &Restriction) -> (f64, Spread) {
        let stored = self.0.distribution(restriction.column);
        let equal = |value: &Expr| {
            let value = value.as_literal().filter(|value| !value.is_null());
            let analyzed = stored.zip(value).and_then(|(stored, value)| stored.equal(value));
            analyzed.unwrap_or(1.0 / spread.domain)
        };
        let (share, values) = if let Some(list) = restriction.one_of {
            (list.iter().map(equal).sum::<f64>().min(1.0), list.len() as f64)
        } else {
            let within = match restriction.ends() {
                0 => 1.0,
                ends => (stored.and_then(|stored| stored.within(&restriction.range)))
                    .or_else(|| restriction.within_bell(spread.bell?))
                    .unwrap_or(INEQUALITY_SELECTIVITY.powi(ends)),
            };
            let excluded: f64 = restriction.none_of.iter().map(|value| equal(value)).sum();
            let share = within * (1.0 - excluded).max(0.0);
            let whole = stored.map_or(spread.domain, |stored| stored.distinct());
            (share, whole * within - restriction.none_of.len() as f64)
        };
        (share * (1.0 - spread.nulls), spread.narrowed(values))
    }
}
