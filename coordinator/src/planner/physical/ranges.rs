//! The part of an index that a scan's conditions confine it to.
//!
//! Ranges hold expressions rather than values, because an outer row may decide them. They are
//! evaluated for one empty row, or for each outer row of an IndexJoin.

use std::cmp::Ordering;
use std::ops::Bound;

use itertools::Itertools;
use unnestdb_common::expr::{Column, Comparison, Expr, Function};
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Context, Result};

use crate::catalog::Index;
use crate::planner::plan::{ColumnSet, Scan, raises};

/// IN lists on several columns multiply; beyond this, a further list is left to the filter.
const MAX_COMBINATIONS: usize = 4096;

#[derive(Clone, Debug, Default)]
pub struct Ranges {
    /// For each leading column of the index, the values that it may have.
    pub equal: Vec<Choices>,
    /// Bounds on the next column, each with whether it is included.
    low: Option<(Expr, bool)>,
    high: Option<(Expr, bool)>,
    /// The conditions that all this comes from.
    pub conditions: Vec<Expr>,
    pub source: Source,
}

/// The rows that ranges are evaluated for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    /// One row of no columns.
    #[default]
    Constants,
    /// The outer rows of an IndexJoin.
    JoinKeys,
    /// The index entries that an IndexLookUp found.
    IndexEntries,
}

#[derive(Clone, Debug)]
pub struct Choices {
    pub values: Vec<Expr>,
    null_matches: bool,
}

/// The keys that start with `prefix`, and whose next column is within the bounds.
#[derive(Debug)]
pub struct Interval {
    pub prefix: Vec<Value>,
    pub low: Bound<Value>,
    pub high: Bound<Value>,
}

impl Ranges {
    /// The ranges of `index` for `conditions`, and the conditions that they do not make true.
    pub fn new(scan: &Scan, index: &Index, conditions: &[Expr]) -> (Self, Vec<Expr>) {
        let own: ColumnSet = scan.fields.iter().copied().collect();
        let (mut ranges, mut rest) = (Self::default(), conditions.to_vec());
        for part in &index.parts {
            let test = Test { column: scan.fields[part.field], own: &own };
            let so_far = ranges.combinations();
            let fitting = (rest.iter().enumerate())
                .filter_map(|(position, condition)| Some((position, test.choices(condition)?)))
                .filter(|(_, choices)| {
                    so_far == 1 || so_far * choices.values.len() <= MAX_COMBINATIONS.max(so_far)
                });
            let Some((position, choices)) = fitting.min_by_key(|(_, choices)| choices.values.len())
            else {
                if part.prefix.is_none() {
                    ranges.low =
                        ranges.take_bound(&mut rest, &test, [Comparison::Gt, Comparison::Ge]);
                    ranges.high =
                        ranges.take_bound(&mut rest, &test, [Comparison::Lt, Comparison::Le]);
                }
                break;
            };
            ranges.equal.push(choices);
            ranges.conditions.push(if part.prefix.is_none() {
                rest.remove(position)
            } else {
                rest[position].clone()
            });
        }
        (ranges, rest)
    }

    /// The rows whose primary keys are in `key`.
    pub fn of_entries(key: &[Column]) -> Self {
        let equal = key
            .iter()
            .map(|column| Choices { values: vec![(*column).into()], null_matches: false });
        Self { equal: equal.collect(), source: Source::IndexEntries, ..Self::default() }
    }

    /// The number of intervals for one row.
    pub fn combinations(&self) -> usize {
        self.equal.iter().map(|choices| choices.values.len()).product()
    }

    /// The two bounds, if they are all that is open of one key of a unique index.
    pub fn key_bounds(&self, index: &Index) -> Option<[&Expr; 2]> {
        let ((low, _), (high, _)) = self.low.as_ref().zip(self.high.as_ref())?;
        (index.unique && self.equal.len() + 1 == index.parts.len() && self.combinations() == 1)
            .then_some([low, high])
    }

    /// A copy without the conditions, which only planning needs.
    pub fn bare(&self) -> Self {
        let (equal, low, high) = (self.equal.clone(), self.low.clone(), self.high.clone());
        Self { equal, low, high, conditions: Vec::new(), source: self.source }
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let bounds = self.low.iter_mut().chain(&mut self.high).map(|(bound, _)| bound);
        self.equal.iter_mut().flat_map(|choices| &mut choices.values).chain(bounds)
    }

    /// The intervals for each of `rows`, less those that are empty. They may repeat.
    pub fn intervals(
        &self,
        index: &Index,
        rows: &Batch,
        context: &Context,
    ) -> Result<Vec<Interval>> {
        let values_of = |expr: &Expr| -> Result<Vec<Value>> {
            if let Some(value) = expr.as_literal() {
                return Ok(vec![value.clone(); rows.rows()]);
            }
            let array = expr.evaluate(rows, context)?;
            Ok((0..rows.rows()).map(|row| Value::at(&array, expr.ty(), row)).collect())
        };
        let equal = (self.equal.iter())
            .map(|choices| choices.values.iter().map(values_of).collect::<Result<Vec<_>>>())
            .collect::<Result<Vec<_>>>()?;
        let bound = |bound: &Option<(Expr, bool)>| {
            bound.as_ref().map(|(expr, included)| Ok((values_of(expr)?, *included))).transpose()
        };
        let (low, high): (Result<_>, Result<_>) = (bound(&self.low), bound(&self.high));
        let (low, high) = (low?, high?);

        let mut intervals = Vec::new();
        for row in 0..rows.rows() {
            let at_row = |bound: &Option<(Vec<Value>, bool)>| {
                bound.as_ref().map(|(values, included)| (values[row].clone(), *included))
            };
            let Some((low, high)) = bounds(at_row(&low), at_row(&high)) else { continue };
            let parts =
                equal.iter().zip(&self.equal).enumerate().map(|(part, (values, choices))| {
                    let values = values
                        .iter()
                        .map(|values| &values[row])
                        .filter(|value| choices.null_matches || !value.is_null());
                    values.map(|value| index.key_value(part, value.clone())).collect_vec()
                });
            let prefixes = parts.multi_cartesian_product();
            intervals.extend(prefixes.map(|prefix| Interval {
                prefix,
                low: low.clone(),
                high: high.clone(),
            }));
        }
        Ok(intervals)
    }

    fn take_bound(
        &mut self,
        rest: &mut Vec<Expr>,
        test: &Test,
        [strict, inclusive]: [Comparison; 2],
    ) -> Option<(Expr, bool)> {
        let (position, bound) = rest.iter().enumerate().find_map(|(position, condition)| {
            let (op, value) =
                test.comparison(condition).filter(|(op, _)| [strict, inclusive].contains(op))?;
            Some((position, (value.clone(), op == inclusive)))
        })?;
        self.conditions.push(rest.remove(position));
        Some(bound)
    }
}

/// `None` if no value lies between. NULL sorts first, and meets no comparison.
fn bounds(
    low: Option<(Value, bool)>,
    high: Option<(Value, bool)>,
) -> Option<(Bound<Value>, Bound<Value>)> {
    let bound =
        |(value, included)| if included { Bound::Included(value) } else { Bound::Excluded(value) };
    if low.iter().chain(&high).any(|(value, _)| value.is_null()) {
        return None;
    }
    match (low, high) {
        (None, None) => Some((Bound::Unbounded, Bound::Unbounded)),
        (None, Some(high)) => Some((Bound::Excluded(Value::Null), bound(high))),
        (Some(low), None) => Some((bound(low), Bound::Unbounded)),
        (Some(low), Some(high)) => match low.0.compare(&high.0) {
            Ordering::Greater => None,
            Ordering::Equal if !(low.1 && high.1) => None,
            _ => Some((bound(low), bound(high))),
        },
    }
}

/// Recognizes conditions on one of a scan's columns.
struct Test<'a> {
    column: Column,
    own: &'a ColumnSet,
}

impl Test<'_> {
    fn choices(&self, condition: &Expr) -> Option<Choices> {
        let (values, null_matches) = match condition.as_call()? {
            (Function::Compare(Comparison::Eq), _) => {
                (vec![self.comparison(condition)?.1.clone()], false)
            }
            (Function::NullSafeEq, [first, second]) => {
                (vec![self.against(first, second)?.1.clone()], true)
            }
            (Function::IsNull, [value]) if self.is_column(value) => {
                (vec![Expr::null(self.column.ty)], true)
            }
            (Function::InList, [value, list @ ..])
                if self.is_column(value) && list.iter().all(|item| self.is_known(item)) =>
            {
                (list.to_vec(), false)
            }
            (Function::Or, operands) => {
                let each = operands
                    .iter()
                    .map(|operand| self.choices(operand).filter(|choices| !choices.null_matches));
                (
                    each.collect::<Option<Vec<_>>>()?
                        .into_iter()
                        .flat_map(|choices| choices.values)
                        .collect(),
                    false,
                )
            }
            _ => return None,
        };
        Some(Choices { values, null_matches })
    }

    /// The condition as `column op value`.
    fn comparison<'e>(&self, condition: &'e Expr) -> Option<(Comparison, &'e Expr)> {
        let (Function::Compare(op), [first, second]) = condition.as_call()? else { return None };
        let (mirrored, value) = self.against(first, second)?;
        Some((if mirrored { op.mirrored() } else { *op }, value))
    }

    /// The operand that the column is set against, and whether that comes first.
    fn against<'e>(&self, first: &'e Expr, second: &'e Expr) -> Option<(bool, &'e Expr)> {
        let mirrored = !self.is_column(first);
        let (column, value) = if mirrored { (second, first) } else { (first, second) };
        (self.is_column(column) && self.is_known(value)).then_some((mirrored, value))
    }

    fn is_column(&self, expr: &Expr) -> bool {
        expr.as_column() == Some(self.column)
    }

    /// Whether it can be evaluated before any row is read.
    fn is_known(&self, value: &Expr) -> bool {
        !self.own.feeds(value) && !value.is_volatile() && !raises(value)
    }
}
