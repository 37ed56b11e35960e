//! Runs the operators that spill on inputs many times their quota. Each operator's own tests hold
//! its spilled answers to its model.

use crate::context::{Canceller, Settings};
use crate::expr::Expr;
use crate::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use crate::operators::join::{JoinKey, JoinKind, JoinSpec, hash_join, hash_join_holding_left};
use crate::operators::testing::{in_any_order, int, integers, rows_of};
use crate::operators::{BoxedOperator, SharedStats, SortKey, Step, from_batches, measured};
use crate::quota::Allowance;
use crate::types::Value;
use crate::{Code, Context, Result};

const ROWS: i64 = 200_000;
const MEMORY: u64 = 512 << 10;

fn limited(disk: u64) -> Context {
    let allowance = Allowance { memory: MEMORY, disk, ..<_>::default() };
    Context::new(Settings { allowance, ..Settings::default() }, Canceller::default())
}

/// Each of `0..ROWS` once, out of order.
fn shuffled() -> impl Iterator<Item = i64> {
    (0..ROWS).map(|row| row * 7919 % ROWS)
}

fn input(id: u32, values: impl IntoIterator<Item = i64>) -> BoxedOperator<'static> {
    from_batches(vec![integers(int(id), values)])
}

fn single(values: impl IntoIterator<Item = i64>) -> Vec<Vec<Value>> {
    values.into_iter().map(|value| vec![Value::Int(value)]).collect()
}

/// The rows of an operator that has to spill, and to stay within the quota.
fn spilled(open: impl FnOnce(&Context) -> BoxedOperator<'static>) -> Result<Vec<Vec<Value>>> {
    let (stats, context) = (SharedStats::default(), limited(0));
    let rows = rows_of(measured(open(&context), stats.clone(), &context))?;
    let stats = *stats.lock();
    assert!(stats.spilled > 0 && stats.peak_memory <= MEMORY, "{stats:?}");
    assert_eq!(context.quota.used(), (0, 0));
    Ok(rows)
}

fn sort(context: &Context) -> BoxedOperator<'static> {
    Step::Sort(vec![SortKey { column: int(0), descending: false }])
        .open(input(0, shuffled()), context)
}

fn equijoin(kind: JoinKind, left: Expr) -> JoinSpec {
    JoinSpec {
        kind,
        keys: vec![JoinKey { left, right: int(1).into(), null_safe: false }],
        conditions: Vec::new(),
        null_aware_keys: Vec::new(),
        null_aware_conditions: Vec::new(),
        right: vec![int(1)],
        output: vec![int(0)],
    }
}

/// `ROWS / column 0`, which warns once, at 0.
fn quotient() -> Expr {
    Expr::call("intdiv", vec![Value::Int(ROWS).into(), int(0).into()]).unwrap()
}

#[test]
fn a_sort_merges_more_runs_than_it_reads_at_once() {
    assert!(spilled(sort) == Ok(single(0..ROWS)));
}

#[test]
fn an_aggregation_partitions_its_partitions() {
    let count = Aggregate::new(AggregateFunction::Count, vec![quotient()], false).unwrap();
    let aggregation =
        Aggregation { groups: vec![(int(0), int(0).into())], aggregates: vec![(int(1), count)] };
    let mut warned = Context::default();
    let rows = spilled(|context| {
        warned = context.clone();
        Step::HashAgg(aggregation).open(input(0, shuffled().chain(shuffled())), context)
    });
    let expected = (0..ROWS).map(|key| vec![Value::Int(key), Value::Int(2 * key.signum())]);
    assert!(in_any_order(rows.unwrap()) == in_any_order(expected.collect()));
    assert_eq!(warned.take_warnings().len(), 2);
}

#[test]
fn groups_that_keep_values_leave_room_to_grow() {
    let count = Aggregate::new(AggregateFunction::Count, vec![int(0).into()], true).unwrap();
    let key = Expr::call("mod", vec![int(0).into(), Value::Int(ROWS / 5).into()]).unwrap();
    let aggregation =
        Aggregation { groups: vec![(int(1), key)], aggregates: vec![(int(2), count)] };
    let batches =
        Vec::from_iter(0..ROWS).chunks(100).map(|rows| integers(int(0), rows.to_vec())).collect();
    let rows = spilled(|context| Step::HashAgg(aggregation).open(from_batches(batches), context));
    let expected = (0..ROWS / 5).map(|key| vec![Value::Int(key), Value::Int(5)]);
    assert!(in_any_order(rows.unwrap()) == in_any_order(expected.collect()));
}

#[test]
fn a_join_keeps_the_order_of_its_left_rows() {
    let even = || input(1, shuffled().map(|value| 2 * value));
    for (kind, remainder) in [(JoinKind::Inner, 0), (JoinKind::Semi, 0), (JoinKind::Anti, 1)] {
        let spec = equijoin(kind, int(0).into());
        let rows = spilled(|context| hash_join(spec, input(0, shuffled()), even(), context));
        assert!(rows == Ok(single(shuffled().filter(|value| value % 2 == remainder))), "{kind:?}");
    }
}

#[test]
fn a_join_evaluates_its_keys_once() {
    for method in [hash_join, hash_join_holding_left] {
        let (spec, mut warned) = (equijoin(JoinKind::Inner, quotient()), Context::default());
        let rows = spilled(|context| {
            warned = context.clone();
            method(spec, input(0, shuffled()), input(1, 3..=ROWS), context)
        });
        assert!(in_any_order(rows.unwrap()) == in_any_order(single(1..=ROWS / 3)));
        assert_eq!(warned.take_warnings().len(), 1);
    }
}

#[test]
fn a_join_whose_rows_share_one_key_takes_them_in_parts() {
    let (spec, same) = (equijoin(JoinKind::Semi, int(0).into()), || (0..ROWS).map(|_| 7));
    let rows = spilled(|context| {
        hash_join_holding_left(spec, input(0, same()), input(1, same()), context)
    });
    assert!(rows == Ok(single(same())));
}

#[test]
fn what_cannot_spill_is_refused() {
    let count = Aggregate::new(AggregateFunction::Count, vec![int(0).into()], true).unwrap();
    let distinct = Aggregation { groups: Vec::new(), aggregates: vec![(int(1), count)] };
    let mut not_in = equijoin(JoinKind::Anti, int(0).into());
    not_in.null_aware_keys = std::mem::take(&mut not_in.keys);
    let context = limited(0);
    for operator in [
        Step::HashAgg(distinct).open(input(0, shuffled()), &context),
        hash_join(not_in, input(0, [1]), input(1, shuffled()), &context),
    ] {
        assert_eq!(rows_of(operator).unwrap_err().code, Code::MemoryQuotaExceeded);
    }
    assert_eq!(context.quota.used(), (0, 0));
}

#[test]
fn temporary_files_have_a_limit_too() {
    let context = limited(100_000);
    assert_eq!(rows_of(sort(&context)).unwrap_err().code, Code::OutOfResources);
    assert_eq!(context.quota.used(), (0, 0));
}
