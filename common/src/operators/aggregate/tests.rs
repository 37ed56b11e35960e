//! Holds both aggregation methods to a model that works a row at a time.

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;

use super::AggregateFunction::*;
use super::*;
use crate::operators::testing::*;
use crate::operators::{BoxedOperator, Step, from_batches};
use crate::types::{DataType, Value};
use crate::{Batch, Code, Context, Result};

fn call(function: AggregateFunction, args: &[Column], distinct: bool) -> Aggregate {
    Aggregate::new(function, args.iter().map(|&arg| arg.into()).collect(), distinct).unwrap()
}

fn aggregation(groups: &[Column], aggregates: Vec<Aggregate>) -> Aggregation {
    let aggregates = (100..).zip(aggregates).map(|(id, call)| (column(id, call.ty), call));
    let groups = groups.iter().map(|&group| (group, group.into()));
    Aggregation { groups: groups.collect(), aggregates: aggregates.collect() }
}

fn hashed(aggregation: Aggregation, input: BoxedOperator<'_>) -> Result<Vec<Row>> {
    rows_of(Step::HashAgg(aggregation).open(input, &Context::default()))
}

/// The aggregate of `values`, without groups.
fn aggregate_of(function: AggregateFunction, values: &[Value]) -> Result<Value> {
    let arg = column(0, values[0].data_type());
    let rows = values.iter().map(|value| vec![value.clone()]).collect();
    let input = Table { columns: vec![arg], rows, cuts: vec![2] }.open();
    Ok(hashed(aggregation(&[], vec![call(function, &[arg], false)]), input)?.remove(0).remove(0))
}

/// A table whose first columns are the groups, with every aggregate that needs no cast.
fn case() -> impl Strategy<Value = (Table, Aggregation)> {
    (vec(any_type(), 0..4), any_type(), any::<bool>()).prop_flat_map(|(mut types, ty, bare)| {
        use DataType::{Decimal, Double, Int, UInt};
        let keys = types.len();
        types.extend([ty, UInt]);
        let columns = columns(0, &types);
        let (value, bits) = (columns[keys], columns[keys + 1]);
        let mut calls = vec![call(Count, &[], false), call(Count, &[value, bits], true)];
        calls.extend([Count, Min, Max, FirstRow].map(|function| call(function, &[value], false)));
        calls.extend([BitAnd, BitOr, BitXor].map(|function| call(function, &[bits], false)));
        if matches!(ty, Int | UInt | Decimal { .. } | Double) {
            calls.extend([false, true].map(|distinct| call(Sum, &[value], distinct)));
        }
        let aggregation = aggregation(&columns[..keys], if bare { Vec::new() } else { calls });
        (table(columns, 40), Just(aggregation))
    })
}

fn add(sum: Value, value: &Value) -> Value {
    let units = |value: &Value| match value {
        Value::Int(value) => i128::from(*value),
        Value::UInt(value) => i128::from(*value),
        Value::Decimal(value) => value.units,
        _ => 0,
    };
    match (&sum, value) {
        (Value::Double(sum), Value::Double(value)) => Value::Double(sum + value),
        (_, Value::Double(_)) => value.clone(),
        _ => decimal(units(&sum) + units(value)),
    }
}

fn model_aggregate(aggregate: &Aggregate, group: &[&Row]) -> Value {
    let mut rows: Vec<Row> = Vec::new();
    for row in group {
        let positions = aggregate.args.iter().map(|arg| arg.as_column().unwrap().id.0 as usize);
        let args: Row = positions.map(|position| row[position].clone()).collect();
        let repeated =
            aggregate.distinct && rows.iter().any(|seen| compare_rows(seen, &args).is_eq());
        if aggregate.function == FirstRow || !(repeated || args.contains(&Value::Null)) {
            rows.push(args);
        }
    }
    let mut values = rows.iter().map(|row| &row[0]);
    let bits = values.clone().map(|value| if let Value::UInt(bits) = value { *bits } else { 0 });
    match aggregate.function {
        Count => Value::Int(rows.len() as i64),
        Sum => values.fold(Value::Null, add),
        Min => values.min_by(|a, b| compare(a, b)).cloned().unwrap_or(Value::Null),
        Max => values.min_by(|a, b| compare(b, a)).cloned().unwrap_or(Value::Null),
        FirstRow => values.next().cloned().unwrap_or(Value::Null),
        BitAnd => Value::UInt(bits.fold(u64::MAX, |a, b| a & b)),
        BitOr => Value::UInt(bits.fold(0, |a, b| a | b)),
        BitXor => Value::UInt(bits.fold(0, |a, b| a ^ b)),
        _ => unreachable!(),
    }
}

fn model(aggregation: &Aggregation, rows: &[Row]) -> Vec<Row> {
    let keys = aggregation.groups.len();
    let mut groups: Vec<(&[Value], Vec<&Row>)> = Vec::new();
    if keys == 0 {
        groups.push((&[], Vec::new()));
    }
    for row in rows {
        match groups.iter_mut().find(|(key, _)| compare_rows(key, row).is_eq()) {
            Some((_, group)) => group.push(row),
            None => groups.push((&row[..keys], vec![row])),
        }
    }
    let results = groups.iter().map(|(key, group)| {
        let values = aggregation.aggregates.iter().map(|(_, call)| model_aggregate(call, group));
        key.iter().cloned().chain(values).collect()
    });
    results.collect()
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn hash_agg_agrees_with_the_model((table, aggregation) in case()) {
        let expected = model(&aggregation, &table.rows);
        prop_assert_eq!(hashed(aggregation, table.open()).unwrap(), expected);
    }

    #[test]
    fn parallel_hash_agg_agrees_with_the_model((mut table, aggregation) in case()) {
        table.cuts.extend([1; 20]);
        let expected = model(&aggregation, &table.rows);
        let operator = Step::HashAgg(aggregation).open(table.open(), &parallel());
        prop_assert_eq!(rows_of(operator).unwrap(), expected);
    }

    #[test]
    fn spilled_hash_agg_agrees_with_the_model(
        (mut table, aggregation) in case(),
        memory in little_memory(),
        threads in 1..3_usize,
    ) {
        table.cuts.extend([1; 5]);
        let (expected, mut context) = (model(&aggregation, &table.rows), cramped(memory));
        (context.threads, context.parallel_rows) = (threads, 0);
        let rows = rows_of(Step::HashAgg(aggregation).open(table.open(), &context)).unwrap();
        prop_assert_eq!(in_any_order(rows), in_any_order(expected));
        prop_assert_eq!(context.quota.used(), (0, 0));
    }

    #[test]
    fn stream_agg_agrees_with_the_model((mut table, aggregation) in case()) {
        table.rows.sort_by(|a, b| compare_rows(&b[..aggregation.groups.len()], a));
        let expected = model(&aggregation, &table.rows);
        let streamed = Step::StreamAgg(aggregation).open(table.open(), &Context::default());
        prop_assert_eq!(rows_of(streamed).unwrap(), expected);
    }

    #[test]
    fn merged_parts_give_the_whole((table, mut partial) in case(), length in 1..20_usize) {
        partial.aggregates.retain(|(output, call)| call.merger(*output).is_some());
        let parts = table.rows.chunks(length).flat_map(|part| model(&partial, part));
        let parts = Table { columns: partial.output(), rows: parts.collect(), cuts: table.cuts };
        let mergers = partial.aggregates.iter().map(|(output, call)| call.merger(*output).unwrap());
        let merging = aggregation(&table.columns[..partial.groups.len()], mergers.collect());
        prop_assert_eq!(hashed(merging, parts.open()).unwrap(), model(&partial, &table.rows));
    }
}

#[test]
fn many_groups_come_in_the_order_of_their_first_rows() {
    let input = from_batches(vec![integers(int(0), (0..30_000).map(|row| -(row % 10_000)))]);
    let rows = hashed(aggregation(&[int(0)], vec![call(Count, &[], false)]), input).unwrap();
    let expected: Vec<_> = (0..10_000).map(|key| vec![Value::Int(-key), Value::Int(3)]).collect();
    assert_eq!(rows, expected);
}

#[test]
fn long_batches_of_few_groups_agree_with_the_model() {
    let columns = columns(0, &[DataType::Int, DataType::Int, DataType::Decimal { scale: 0 }]);
    for (groups, size) in [1, 5, 32, 33].into_iter().cartesian_product([1, 1 << 38, 1 << 54]) {
        let rows = (0..403).map(|row| {
            // The first NULLs come in the second batch, and the last group has nothing else.
            let is_last = row >= 250 && row % 7 == 0;
            let value = if is_last { Value::Null } else { Value::Int((row - 200) * size) };
            let group = if is_last { groups - 1 } else { row % (groups - 1).max(1) };
            vec![Value::Int(group), value, decimal(i128::from(row * size) * -1000)]
        });
        let table = Table { columns: columns.clone(), rows: rows.collect(), cuts: vec![201] };
        let calls = [Sum, Count, Min, Sum].into_iter().cartesian_product(&columns[1..]);
        let calls = calls.map(|(function, &arg)| call(function, &[arg], false));
        let aggregation = aggregation(&columns[..1], calls.collect());
        assert_eq!(
            hashed(aggregation.clone(), table.open()).unwrap(),
            model(&aggregation, &table.rows)
        );
    }
}

#[test]
fn an_argument_that_others_contain_is_computed_once() {
    let apply = |name, args: [Expr; 2]| Expr::call(name, args.into()).unwrap();
    let quotient = apply("intdiv", [Value::Int(6).into(), int(0).into()]);
    let product = apply("mul", [quotient.clone(), int(0).into()]);
    let calls = [(Sum, &quotient), (Count, &quotient), (Sum, &product), (Sum, &quotient)];
    let calls =
        calls.map(|(function, arg)| Aggregate::new(function, vec![arg.clone()], false).unwrap());
    let (input, context) = (from_batches(vec![integers(int(0), [0, 1, 4])]), Context::default());
    let rows = rows_of(Step::HashAgg(aggregation(&[], calls.into())).open(input, &context));
    assert_eq!(rows.unwrap(), [[decimal(7), Value::Int(2), decimal(10), decimal(7)]]);
    assert_eq!(context.take_warnings().len(), 1);
}

#[test]
fn a_parallel_aggregation_reports_its_threads_and_its_errors() {
    let run = |last: i64| {
        let double = Expr::call("plus", vec![int(0).into(), int(0).into()]).unwrap();
        let calls = vec![Aggregate::new(Sum, vec![double], false).unwrap()];
        let input =
            from_batches((0..40).chain([last]).map(|key| integers(int(0), [key])).collect());
        let mut operator = Step::HashAgg(aggregation(&[int(0)], calls)).open(input, &parallel());
        operator.next().map(|batch| (batch.unwrap().rows(), operator.threads()))
    };
    assert_eq!(run(0), Ok((40, 3)));
    assert_eq!(run(i64::MAX).unwrap_err().code, Code::DataOutOfRange);
}

#[test]
fn count_needs_no_columns() {
    let input = from_batches(vec![Batch::new([], Vec::new(), 5000)]);
    let rows = hashed(aggregation(&[], vec![call(Count, &[], false)]), input).unwrap();
    assert_eq!(rows, [[Value::Int(5000)]]);
}

#[test]
fn a_sum_overflows_only_if_its_result_does() {
    let most = 10_i128.pow(38) - 1;
    assert_eq!(aggregate_of(Sum, &[most, most, -most].map(decimal)), Ok(decimal(most)));
    let doubles = [f64::MAX; 2].map(Value::Double);
    for values in [&[most, 1].map(decimal)[..], &[-most; 4].map(decimal), &doubles] {
        assert_eq!(aggregate_of(Sum, values).unwrap_err().code, Code::DataOutOfRange);
    }
}

#[test]
fn other_types_are_converted_as_in_mysql() {
    let texts = ["1.5", "2"].map(|text| Value::Text(text.into()));
    assert_eq!(aggregate_of(Sum, &texts), Ok(Value::Double(3.5)));
    assert_eq!(aggregate_of(Sum, &[true, false, true].map(Value::Bool)), Ok(decimal(2)));
    assert_eq!(aggregate_of(BitOr, &[-2, 0].map(Value::Int)), Ok(Value::UInt(u64::MAX - 1)));
    assert_eq!(aggregate_of(BitOr, &[Value::Double(-2.0)]), Ok(Value::UInt(u64::MAX - 1)));
    assert_eq!(aggregate_of(BitOr, &[decimal(-2)]), Ok(Value::UInt(u64::MAX - 1)));
}

#[test]
fn variance_is_accurate_far_from_zero() {
    // The squared distances from the mean add up to 32.
    let values = [2, 4, 4, 4, 5, 5, 7, 9].map(|value| Value::Int(value + 1_000_000_000));
    let sample = 32.0_f64 / 7.0;
    for (function, expected) in
        [(VarPop, 4.0), (StddevPop, 2.0), (VarSamp, sample), (StddevSamp, sample.sqrt())]
    {
        let Ok(Value::Double(result)) = aggregate_of(function, &values) else { panic!() };
        assert!((result - expected).abs() < 1e-6, "{result} is not {expected}");
    }
    assert_eq!(aggregate_of(VarPop, &values[..1]), Ok(Value::Double(0.0)));
    assert_eq!(aggregate_of(VarSamp, &values[..1]), Ok(Value::Null));
    assert_eq!(aggregate_of(VarPop, &[Value::Null]), Ok(Value::Null));
}

#[test]
fn sketches_count_few_values_exactly_and_many_closely() {
    for (distinct, tolerance) in [(0, 0), (8_000, 0), (50_000, 1_500)] {
        let partial = aggregation(&[], vec![call(Sketch, &[int(0)], false)]);
        let overlapping = [0..distinct * 2 / 3, distinct / 3..distinct].map(|values| {
            let input = from_batches(vec![integers(int(0), values)]);
            hashed(partial.clone(), input).unwrap().remove(0)
        });
        let input = Table { columns: partial.output(), rows: overlapping.into(), cuts: vec![1] };
        let (output, sketch) = &partial.aggregates[0];
        let merging = aggregation(&[], vec![sketch.merger(*output).unwrap()]);
        let Value::Int(estimate) = hashed(merging, input.open()).unwrap()[0][0] else { panic!() };
        assert!((estimate - distinct).abs() <= tolerance, "{estimate} for {distinct}");
    }
}

#[test]
fn calls_of_the_wrong_shape_are_syntax_errors() {
    for (function, args, distinct) in
        [(Sum, 0, false), (Max, 2, false), (Count, 2, false), (Count, 0, true), (BitOr, 1, true)]
    {
        let error = Aggregate::new(function, vec![int(0).into(); args], distinct).unwrap_err();
        assert_eq!(error.code, Code::Syntax);
    }
}
