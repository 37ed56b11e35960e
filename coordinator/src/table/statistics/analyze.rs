//! ANALYZE TABLE: aggregates over the whole table, computed in parts on the nodes.
//!
//! Counts and extremes are exact, and distinct values come from sketches. One of the aggregates
//! draws a sample of rows, from which the root makes the histograms.

use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::ColumnId;
use unnestdb_common::operators::aggregate::{
    Aggregate, AggregateFunction, Aggregation, Sampled, Sampling,
};
use unnestdb_common::operators::{BoxedOperator, Step};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Context, Error, Result};

use crate::catalog::{Field, Table};
use crate::table::store::Record;
use crate::table::{Analysis, FieldStatistics, Histogram, Store, read_all};

/// The most rows in the sample, and the most values.
const SAMPLE_ROWS: usize = 10_000;
const SAMPLE_VALUES: usize = 160_000;
/// The most rows of the sample that are stored, and the most bytes.
const KEPT_ROWS: usize = 1000;
const KEPT_BYTES: f64 = 200_000.0;
/// The most buckets in a field's histogram, and in all of a table's.
const BUCKETS: usize = 100;
const TABLE_BUCKETS: usize = 4000;
/// Bounds the nodes' memory. A table that needs more aggregates is read more than once.
const AGGREGATES_PER_READ: usize = 256;

impl Store {
    pub fn analyze(&self, table: &Table, context: &Context) -> Result<()> {
        let catalog = self.catalog();
        let live = catalog.live(table)?;
        let modified = live.statistics.lock().modified;
        let snapshot = self.begin_raw()?;
        let analysis = Arc::new(measure(table, context, |step| {
            let read = read_all(table, 0..table.fields.len()).then(step);
            snapshot.read(read, Arc::default(), context)
        })?);

        // The lock keeps a DROP, and another ANALYZE, from writing the same record meanwhile.
        let _schema = self.lock_schema(context)?;
        self.catalog().live(table)?;
        self.put(&Record::Analysis { table: table.id, analysis: analysis.clone() })?;
        live.statistics.lock().set_analysis(analysis, modified);
        Ok(())
    }
}

/// `read` gives the results of a step on each part of the table.
fn measure<'a>(
    table: &Table,
    context: &Context,
    read: impl Fn(Step) -> BoxedOperator<'a>,
) -> Result<Analysis> {
    let mut totals = Vec::new();
    for aggregates in aggregates(table)?.chunks(AGGREGATES_PER_READ) {
        let (partial, merge) = split(aggregates, table.fields.len() as u32)?;
        let parts = read(Step::StreamAgg(partial));
        let merged = Step::StreamAgg(merge).open(parts, context).next()?;
        totals.extend(merged.into_iter().flat_map(|batch| batch.row(0)));
    }
    assemble(table, totals.into_iter())
}

/// In the order in which [`assemble`] takes their results.
fn aggregates(table: &Table) -> Result<Vec<Aggregate>> {
    use AggregateFunction::{Count, Max, Min, Sample, Sketch};

    let columns = table.columns();
    let call = |function, positions: &[usize]| {
        let args = positions.iter().map(|position| measured(columns[*position]));
        Aggregate::new(function, args.collect(), false)
    };
    let key = table.primary().parts.iter().map(|part| part.field).collect_vec();
    let visible = table.visible_fields().map(|(position, _)| position).collect_vec();
    let rows = SAMPLE_ROWS.min(SAMPLE_VALUES / table.fields.len());
    let sample = Sample(Sampling { keys: key.len(), rows });

    let mut aggregates = vec![call(Count, &[]), call(sample, &[key, visible].concat())];
    for (position, field) in table.visible_fields() {
        let functions: &[_] =
            if has_extremes(field) { &[Count, Sketch, Min, Max] } else { &[Count, Sketch] };
        aggregates.extend(functions.iter().map(|function| call(function.clone(), &[position])));
    }
    aggregates.extend(prefixes(table).map(|prefix| call(Sketch, &prefix)));
    aggregates.into_iter().collect()
}

fn assemble(table: &Table, mut totals: impl Iterator<Item = Value>) -> Result<Analysis> {
    let rows = count(totals.next())?;
    let sample = totals.next();
    let sample = Sampled::rows(sample.as_ref().and_then(Value::as_bytes).unwrap_or_default())?;
    let buckets = (TABLE_BUCKETS / table.fields.len()).clamp(4, BUCKETS);

    let mut analysis = Analysis { rows, ..Analysis::default() };
    for (position, (_, field)) in table.visible_fields().enumerate() {
        let (values, distinct) = (count(totals.next())?, count(totals.next())?);
        let (distinct, nulls) = (distinct.min(values), rows.saturating_sub(values));
        let extremes = has_extremes(field).then(|| totals.next_tuple()).flatten();
        let cells = sample.iter().filter_map(|row| row.get(position)).collect_vec();
        let bytes: usize = cells.iter().map(|cell| cell.bytes).sum();
        let length = bytes as f64 / cells.len().max(1) as f64;
        let is_as_stored = measured_type(field.data_type()) == field.data_type();
        let kept = if is_as_stored && length <= Sampled::MAX_BYTES as f64 { KEPT_ROWS } else { 0 };
        let statistics = FieldStatistics {
            distinct,
            nulls,
            length,
            histogram: Histogram::new(&cells, distinct, extremes, buckets),
            sample: cells.iter().take(kept).map(|cell| cell.value.clone()).collect(),
            ..FieldStatistics::default()
        };
        analysis.fields.insert(field.id, statistics);
    }
    for prefix in prefixes(table) {
        let fields = prefix.iter().map(|position| table.fields[*position].id).collect();
        analysis.combinations.insert(fields, count(totals.next())?.min(rows));
    }

    let sampled = analysis.fields.values().filter(|field| !field.sample.is_empty());
    let row_bytes: f64 = sampled.map(|field| field.length + size_of::<u64>() as f64).sum();
    let kept = (KEPT_BYTES / row_bytes) as usize;
    analysis.fields.values_mut().for_each(|field| field.sample.truncate(kept));
    Ok(analysis)
}

/// What a column is measured as. A code is kept without its labels, and JSON is cut as text is.
fn measured_type(ty: DataType) -> DataType {
    match ty {
        DataType::Coded(_) => DataType::UInt,
        DataType::Json => DataType::Text,
        _ => ty,
    }
}

fn measured(column: Column) -> Expr {
    Expr::from(column).cast(measured_type(column.ty))
}

/// Strings have none, since they can be long.
fn has_extremes(field: &Field) -> bool {
    !measured_type(field.data_type()).is_string()
}

/// The positions of the first two or more fields of each index, short of a whole unique key.
fn prefixes(table: &Table) -> impl Iterator<Item = Vec<usize>> {
    let prefixes = table.indexes.iter().flat_map(|index| {
        let longest = index.parts.len() - usize::from(index.unique);
        (2..=longest)
            .map(|length| index.parts[..length].iter().map(|part| part.field).collect_vec())
    });
    prefixes.unique()
}

/// The aggregation for the nodes and the one that merges their results, with new column ids from
/// `first_id` up.
fn split(aggregates: &[Aggregate], first_id: u32) -> Result<(Aggregation, Aggregation)> {
    let mut partial = Aggregation { groups: Vec::new(), aggregates: Vec::new() };
    let mut merge = partial.clone();
    for (id, aggregate) in (first_id..).step_by(2).zip(aggregates) {
        let part = Column { id: ColumnId(id), ty: aggregate.ty };
        let merger = aggregate.merger(part);
        let merger =
            merger.ok_or_else(|| Error::internal("an aggregate of ANALYZE has no merger"))?;
        partial.aggregates.push((part, aggregate.clone()));
        merge.aggregates.push((Column { id: ColumnId(id + 1), ty: merger.ty }, merger));
    }
    Ok((partial, merge))
}

fn count(total: Option<Value>) -> Result<u64> {
    match total {
        Some(Value::Int(count)) => Ok(count.unsigned_abs()),
        other => Err(Error::internal(format!("ANALYZE got {other:?} for a count"))),
    }
}

/// The analysis of a table that holds `rows`, on two nodes.
#[cfg(test)]
pub(crate) fn of_rows(table: &Table, rows: &[Vec<Value>]) -> Analysis {
    use unnestdb_common::Batch;
    use unnestdb_common::operators::from_batches;

    let columns = table.columns();
    let context = Context::default();
    let read = |step: Step| {
        let parts = <[_; 2]>::from(rows.split_at(rows.len() / 2)).map(|part| {
            let input = from_batches(vec![Batch::from_rows(&columns, part).unwrap()]);
            step.clone().open(input, &context).next().unwrap().unwrap()
        });
        from_batches(parts.into())
    };
    measure(table, &context, read).unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::LiveCatalog;

    #[test]
    fn the_record_is_small_however_long_the_strings_are() {
        let catalog = LiveCatalog::for_tests("CREATE TABLE t (id INT PRIMARY KEY, body TEXT)");
        let table = catalog.test_table("t");
        let row = |id| vec![Value::Int(id), Value::Text(format!("{id:é<2000}"))];
        let analysis = Arc::new(of_rows(table, &(1000..3000).map(row).collect_vec()));
        assert_eq!(analysis.fields[&table.fields[1].id].length, 3996.0);
        let (_, record) = Record::Analysis { table: table.id, analysis }.put().unwrap();
        assert!(record.unwrap().len() < 20_000);
    }

    #[test]
    fn the_sample_does_not_depend_on_where_the_rows_are() {
        let catalog = LiveCatalog::for_tests("CREATE TABLE t (id INT PRIMARY KEY)");
        let table = catalog.test_table("t");
        let mut rows = (0..25_000).map(|id| vec![Value::Int(id)]).collect_vec();
        let sample = |rows: &[_]| of_rows(table, rows).fields[&table.fields[0].id].sample.clone();
        let first = sample(&rows);
        rows.rotate_left(7000);
        assert_eq!((first.len(), first), (KEPT_ROWS, sample(&rows)));
    }
}
