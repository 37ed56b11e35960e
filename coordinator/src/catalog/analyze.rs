//! ANALYZE TABLE: one aggregate over the whole table, computed in parts on the nodes.

use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::expr::Column;
use unnestdb_common::ids::ColumnId;
use unnestdb_common::operators::Step;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Context, Error, Result};

use super::meta::Record;
use super::{Analysis, FieldStatistics, Store, Table};
use crate::transaction::Transaction;

impl Store {
    pub fn analyze(&self, table: &Table, context: &Context) -> Result<()> {
        let catalog = self.catalog();
        let live = catalog.live(table)?;
        let growth = live.figures.lock().growth;
        let analysis = Arc::new(measure(&self.begin_raw()?, table, context)?);

        // The lock keeps a DROP, and another ANALYZE, from writing the same record meanwhile.
        let _schema = self.lock_schema(context)?;
        self.catalog().live(table)?;
        self.put(&Record::Analysis { table: table.id, analysis: analysis.clone() })?;
        live.figures.lock().set_analysis(analysis, growth);
        Ok(())
    }
}

fn measure(snapshot: &Transaction, table: &Table, context: &Context) -> Result<Analysis> {
    use AggregateFunction::{Count, Max, Min, Sketch};

    let read = table.read_all(table.visible_fields().map(|(position, _)| position));
    let fields = table.scan_columns(table.visible_fields().map(|(position, _)| position));
    let mut aggregates = vec![Aggregate::new(Count, Vec::new(), false)?];
    for scanned in &fields {
        let functions: &[_] =
            if has_bounds(scanned.column) { &[Count, Sketch, Min, Max] } else { &[Count, Sketch] };
        for function in functions {
            aggregates.push(Aggregate::new(function.clone(), vec![scanned.column.into()], false)?);
        }
    }
    let (partial, merge) = split(aggregates, table.fields.len() as u32)?;
    let read = read.then(Step::StreamAgg(partial));
    let parts = snapshot.read(read, Arc::default(), context);
    let totals = Step::StreamAgg(merge).open(parts, context).next()?;

    let mut totals = totals.into_iter().flat_map(|batch| batch.row(0));
    let rows = count(totals.next())?;
    let mut analysis = Analysis { rows, fields: BTreeMap::new() };
    for scanned in fields {
        let (values, distinct) = (count(totals.next())?, count(totals.next())?);
        let bounds = has_bounds(scanned.column).then(|| totals.next_tuple()).flatten();
        let (min, max) = bounds.unwrap_or((Value::Null, Value::Null));
        let (distinct, nulls) = (distinct.min(values), rows.saturating_sub(values));
        analysis.fields.insert(scanned.field, FieldStatistics { distinct, nulls, min, max });
    }
    Ok(analysis)
}

/// Strings get no bounds: they can be long, and estimates cannot interpolate between them.
fn has_bounds(column: Column) -> bool {
    !matches!(column.ty, DataType::Text | DataType::Binary)
}

/// The aggregation for the nodes and the one that merges their results, with new column ids from
/// `first_id` up.
fn split(aggregates: Vec<Aggregate>, first_id: u32) -> Result<(Aggregation, Aggregation)> {
    let mut partial = Aggregation { groups: Vec::new(), aggregates: Vec::new() };
    let mut merge = partial.clone();
    for (id, aggregate) in (first_id..).step_by(2).zip(aggregates) {
        let part = Column { id: ColumnId(id), ty: aggregate.ty };
        let merger = aggregate.merger(part);
        let merger =
            merger.ok_or_else(|| Error::internal("an aggregate of ANALYZE has no merger"))?;
        partial.aggregates.push((part, aggregate));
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
