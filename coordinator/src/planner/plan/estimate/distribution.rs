//! How a stored column's values are spread: by its table's analysis, or else by a guess.

use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use unnestdb_common::types::Value;

use super::profile::{Spread, UNKNOWN_NULL_SHARE};
use crate::catalog::Table;
use crate::table::{FieldStatistics, Histogram, TableStatistics};

/// Assumed for a table whose size is not known.
const UNKNOWN_TABLE_ROWS: f64 = 10_000.0;
/// A field with more distinct values than this share of the rows gains more as its table grows.
const GROWING_SHARE: f64 = 0.1;

/// One scan's table.
#[derive(Debug)]
pub struct Source {
    table: Arc<Table>,
    statistics: TableStatistics,
    pub rows: f64,
}

impl Source {
    pub fn new(table: Arc<Table>, statistics: TableStatistics) -> Arc<Self> {
        let rows = statistics.rows.map_or(UNKNOWN_TABLE_ROWS, |rows| rows.max(1) as f64);
        Arc::new(Self { table, statistics, rows })
    }

    pub fn field(self: &Arc<Self>, position: usize) -> Distribution {
        Distribution { source: self.clone(), position }
    }

    /// The distinct values of the fields at `positions` together, if an index tells.
    pub(super) fn combinations(&self, positions: &[usize]) -> Option<f64> {
        let mut keys = self.table.indexes.iter().filter(|index| index.unique);
        if keys.any(|key| key.parts.iter().all(|part| positions.contains(&part.field))) {
            return Some(self.rows);
        }
        let ids = || positions.iter().map(|position| self.table.fields[*position].id);
        let mut counted = self.statistics.analysis.iter().flat_map(|all| &all.combinations);
        let (_, count) = counted.find(|(fields, _)| {
            fields.len() == positions.len() && ids().all(|id| fields.contains(&id))
        })?;
        self.analyzed_rows().map(|_| self.grown(*count))
    }

    fn analyzed_rows(&self) -> Option<f64> {
        self.statistics.analysis.as_ref().map(|all| all.rows as f64).filter(|rows| *rows > 0.0)
    }

    /// What a count of distinct values has become since the analysis.
    fn grown(&self, distinct: u64) -> f64 {
        let distinct = distinct as f64;
        let share = distinct / self.analyzed_rows().unwrap_or(self.rows);
        let grown = if share > GROWING_SHARE { share * self.rows } else { 0.0 };
        distinct.max(grown).clamp(1.0, self.rows)
    }

    /// The share of the rows that the analysis may not have seen.
    fn unseen(&self) -> f64 {
        (self.statistics.written as f64 / self.rows).min(1.0)
    }
}

#[derive(Clone, Debug)]
pub struct Distribution {
    pub(super) source: Arc<Source>,
    /// Among the table's fields.
    pub(super) position: usize,
}

impl Distribution {
    pub(super) fn is_beside(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.source, &other.source)
    }

    pub(super) fn statistics(&self) -> Option<&FieldStatistics> {
        let Source { table, statistics, .. } = &*self.source;
        let analysis = statistics.analysis.as_ref().filter(|analysis| analysis.rows > 0)?;
        analysis.fields.get(&table.fields[self.position].id)
    }

    pub(super) fn histogram(&self) -> Option<&Histogram> {
        self.statistics().map(|found| &found.histogram).filter(|found| !found.is_empty())
    }

    pub(super) fn distinct(&self) -> f64 {
        let source = &self.source;
        source.combinations(&[self.position]).unwrap_or_else(|| {
            self.statistics().map_or(source.rows.powf(0.75), |found| source.grown(found.distinct))
        })
    }

    /// Over the whole table.
    pub(super) fn spread(&self) -> Spread {
        let nulls = match self.statistics().zip(self.source.analyzed_rows()) {
            Some((found, rows)) => found.nulls as f64 / rows,
            None if self.source.table.fields[self.position].nullable => UNKNOWN_NULL_SHARE,
            None => 0.0,
        };
        Spread { nulls, ..Spread::of(self.distinct()) }
    }

    /// The share of the values that equal `value`. One that the analysis did not find may have
    /// been written since.
    pub(super) fn equal(&self, value: &Value) -> Option<f64> {
        let distinct = self.distinct();
        let analyzed = self.histogram()?.equal(value, distinct);
        Some(if analyzed > 0.0 { analyzed } else { self.source.unseen().min(1.0 / distinct) })
    }

    /// The share of the values in a range. Up to half of the unseen rows are taken to lie past
    /// either end of those that were seen, and no denser than they do.
    pub(super) fn within(&self, range: &(Bound<Value>, Bound<Value>)) -> Option<f64> {
        let histogram = self.histogram()?;
        let analyzed = histogram.within(range, self.distinct());
        let (min, max) = histogram.extremes()?;
        let (start, end) = (value_of(range.start_bound()), value_of(range.end_bound()));
        if start.is_some_and(|start| start.compare(min).is_ge())
            && end.is_some_and(|end| end.compare(max).is_le())
        {
            return Some(analyzed);
        }
        let span = |low: &Value, high: &Value| Some(high.approximate()? - low.approximate()?);
        let width =
            start.zip(end).and_then(|(start, end)| Some(span(start, end)? / span(min, max)?));
        Some(analyzed.max((self.source.unseen() / 2.0).min(width.unwrap_or(1.0))))
    }
}

fn value_of(bound: Bound<&Value>) -> Option<&Value> {
    match bound {
        Bound::Included(value) | Bound::Excluded(value) => Some(value),
        Bound::Unbounded => None,
    }
}
