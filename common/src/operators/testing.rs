//! Small tables full of NULLs and duplicates, and the naive model that operators are held to.

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::{BoxedOperator, Operator, from_batches};
use crate::context::{Canceller, Settings};
use crate::expr::Column;
use crate::ids::ColumnId;
use crate::quota::Quota;
use crate::types::{DataType, Decimal, Value, Weights, array_of};
use crate::{Batch, Context, Result};

pub type Row = Vec<Value>;

pub fn config(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

pub fn column(id: u32, ty: DataType) -> Column {
    Column { id: ColumnId(id), ty }
}

pub fn int(id: u32) -> Column {
    column(id, DataType::Int)
}

/// Columns of `types`, numbered from `first`.
pub fn columns(first: u32, types: &[DataType]) -> Vec<Column> {
    (first..).zip(types).map(|(id, &ty)| column(id, ty)).collect()
}

pub fn any_type() -> impl Strategy<Value = DataType> + Clone {
    use DataType::*;
    let collated = Collated(Weights::General);
    select(vec![Null, Bool, Int, UInt, Decimal { scale: 0 }, Double, Text, collated, Binary, Date])
}

pub fn decimal(units: i128) -> Value {
    Value::Decimal(Decimal { units, scale: 0 })
}

/// A few values, chosen to lie on both sides of each boundary in the encoding of keys.
fn values_of(ty: DataType) -> Vec<Value> {
    const NULL_CODE: u64 = 0x7FF8 << 48;
    const AT_NULL_CODE: i64 = 0x7FF8 << 48;
    let strings = [
        "",
        " ",
        "a",
        "a ",
        "a\0",
        "b",
        "seven b",
        "eight by",
        "eight by      ",
        "eight bytes and more",
    ];
    match ty {
        DataType::Bool => [false, true].map(Value::Bool).into(),
        DataType::Int => [0, 1, -1, i64::MIN, i64::MAX, AT_NULL_CODE].map(Value::Int).into(),
        DataType::UInt => [0, 1, u64::MAX, NULL_CODE, NULL_CODE + 2].map(Value::UInt).into(),
        DataType::Decimal { .. } => {
            [0, -1, AT_NULL_CODE.into(), 1 << 64, 1 << 65, -1 << 64].map(decimal).into()
        }
        DataType::Double => [0.0, -0.0, 1.5, -1.5, -2.0].map(Value::Double).into(),
        DataType::Text => strings.map(|text| Value::Text(text.into())).into(),
        DataType::Collated(weights) => {
            let strings = strings.into_iter().chain(["A", "B ", "EIGHT BY"]);
            strings.map(|text| Value::Collated(text.into(), weights)).collect()
        }
        DataType::Binary => strings.map(|text| Value::Binary(text.into())).into(),
        DataType::Date => [0, -86_400_000_000].map(Value::Date).into(),
        _ => vec![Value::Null],
    }
}

/// Rows, and the lengths of the batches that they arrive in, repeated as needed.
#[derive(Clone, Debug)]
pub struct Table {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub cuts: Vec<usize>,
}

pub fn table(columns: Vec<Column>, max_rows: usize) -> impl Strategy<Value = Table> {
    let cell = |ty| prop_oneof![1 => Just(Value::Null), 4 => select(values_of(ty))];
    let row: Vec<_> = columns.iter().map(|column| cell(column.ty)).collect();
    (vec(row, 0..=max_rows), vec(1..=max_rows / 2, 1..4)).prop_map(move |(rows, cuts)| Table {
        columns: columns.clone(),
        rows,
        cuts,
    })
}

impl Table {
    pub fn open(&self) -> BoxedOperator<'static> {
        let whole = Batch::from_rows(&self.columns, &self.rows).unwrap();
        let mut start = 0;
        let batches = self.cuts.iter().cycle().map_while(|&cut| {
            let rows = cut.min(whole.rows() - start);
            start += rows;
            (rows > 0).then(|| whole.slice(start - rows, rows))
        });
        from_batches(batches.collect())
    }
}

/// One Int column.
pub fn integers(column: Column, values: impl IntoIterator<Item = i64>) -> Batch {
    let values: Vec<_> = values.into_iter().map(Value::Int).collect();
    Batch::new([column], vec![array_of(column.ty, &values).unwrap()], values.len())
}

/// Gives `batches`, and counts in `pulls` the calls of `next`.
pub fn counted(batches: Vec<Batch>, pulls: &Cell<usize>) -> BoxedOperator<'_> {
    struct Counted<'a>(BoxedOperator<'a>, &'a Cell<usize>);
    impl Operator for Counted<'_> {
        fn next(&mut self) -> Result<Option<Batch>> {
            self.1.set(self.1.get() + 1);
            self.0.next()
        }
    }
    Box::new(Counted(from_batches(batches), pulls))
}

/// Shares all the work that it can.
pub fn parallel() -> Context {
    let mut context = Context::default();
    (context.threads, context.parallel_rows) = (4, 0);
    context
}

/// Spills as if it had `bytes` of memory.
pub fn cramped(bytes: usize) -> Context {
    let mut context = Context::default();
    context.quota = Arc::new(Quota::cramped(bytes));
    context
}

/// From too little for one row to enough for a small table.
pub fn little_memory() -> impl Strategy<Value = usize> {
    select(&[0, 300, 1000, 3000, 10_000][..])
}

/// The rows in an order that depends on them alone.
pub fn in_any_order(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort_by_cached_key(|row| format!("{row:?}"));
    rows
}

pub fn cancelled() -> Context {
    let canceller = Canceller::default();
    canceller.cancel();
    Context::new(Settings::default(), canceller)
}

/// All of an operator's rows, checking that it keeps the contract of [`Operator::next`].
pub fn rows_of(mut operator: BoxedOperator<'_>) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    while let Some(batch) = operator.next()? {
        assert!(batch.rows() > 0);
        rows.extend(batch.each_row());
    }
    assert!(operator.next()?.is_none());
    Ok(rows)
}

/// SQL's order, with NULL first.
pub fn compare(a: &Value, b: &Value) -> Ordering {
    match (a, b) {
        (Value::Null, _) | (_, Value::Null) => b.is_null().cmp(&a.is_null()),
        (Value::Bool(a), Value::Bool(b)) => a.cmp(b),
        (Value::Int(a), Value::Int(b)) | (Value::Date(a), Value::Date(b)) => a.cmp(b),
        (Value::UInt(a), Value::UInt(b)) => a.cmp(b),
        (Value::Decimal(a), Value::Decimal(b)) => a.units.cmp(&b.units),
        (Value::Double(a), Value::Double(b)) => a.partial_cmp(b).unwrap(),
        (Value::Text(a), Value::Text(b)) => a.trim_end_matches(' ').cmp(b.trim_end_matches(' ')),
        (Value::Collated(a, _), Value::Collated(b, _)) => {
            compare(&Value::Text(a.to_uppercase()), &Value::Text(b.to_uppercase()))
        }
        (Value::Binary(a), Value::Binary(b)) => a.cmp(b),
        _ => panic!("{a:?} and {b:?} differ in type"),
    }
}

pub fn compare_rows(a: &[Value], b: &[Value]) -> Ordering {
    a.iter().zip(b).fold(Ordering::Equal, |ordering, (a, b)| ordering.then(compare(a, b)))
}

pub fn directed(ordering: Ordering, descending: bool) -> Ordering {
    if descending { ordering.reverse() } else { ordering }
}
