//! Tests of the operators that have one input and do not group.

use std::cell::Cell;
use std::cmp::Ordering;

use proptest::collection::vec;
use proptest::prelude::*;

use super::testing::*;
use super::*;
use crate::Code;
use crate::batch::BATCH_ROWS;
use crate::expr::Comparison;
use crate::types::{DataType, Value};

/// A table, and sort keys on its first columns.
fn sortable(max_rows: usize) -> impl Strategy<Value = (Table, Vec<SortKey>)> {
    vec((any_type(), any::<bool>()), 0..4).prop_flat_map(move |keys| {
        let (mut types, descending): (Vec<_>, Vec<_>) = keys.into_iter().unzip();
        types.push(DataType::Text);
        let columns = columns(0, &types);
        let keys = columns.iter().zip(descending);
        let keys = keys.map(|(&column, descending)| SortKey { column, descending }).collect();
        (table(columns, max_rows), Just(keys))
    })
}

fn sorted(rows: &[Row], keys: &[SortKey]) -> Vec<Row> {
    let mut rows = rows.to_vec();
    rows.sort_by(|a, b| {
        keys.iter().enumerate().fold(Ordering::Equal, |ordering, (at, key)| {
            let (a, b) = if key.descending { (b, a) } else { (a, b) };
            ordering.then(compare(&a[at], &b[at]))
        })
    });
    rows
}

fn run(step: Step, input: BoxedOperator<'_>) -> Vec<Row> {
    rows_of(step.open(input, &Context::default())).unwrap()
}

fn bound() -> impl Strategy<Value = u64> {
    prop_oneof![4 => 0..40_u64, 1 => u64::MAX - 2..=u64::MAX]
}

fn page(rows: Vec<Row>, offset: u64, count: u64) -> Vec<Row> {
    rows.into_iter().skip(offset as usize).take(count as usize).collect()
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn sort_is_stable((table, keys) in sortable(60)) {
        prop_assert_eq!(run(Step::Sort(keys.clone()), table.open()), sorted(&table.rows, &keys));
    }

    #[test]
    fn top_n_is_a_page_of_the_sort((table, keys) in sortable(700), offset in bound(), count in bound()) {
        let expected = page(sorted(&table.rows, &keys), offset, count);
        prop_assert_eq!(run(Step::TopN { keys, offset, count }, table.open()), expected);
    }

    #[test]
    fn a_spilled_sort_is_stable(
        (mut table, keys) in sortable(700),
        (offset, count) in (bound(), bound()),
        memory in little_memory(),
    ) {
        table.cuts.extend([3; 40]);
        let (expected, context) = (page(sorted(&table.rows, &keys), offset, count), cramped(memory));
        let rows = rows_of(Step::TopN { keys, offset, count }.open(table.open(), &context));
        prop_assert_eq!(rows.unwrap(), expected);
        prop_assert_eq!(context.quota.used(), (0, 0));
    }

    #[test]
    fn limit_gives_a_page((table, _) in sortable(60), offset in bound(), count in bound()) {
        let rows = run(Step::Limit { offset, count }, table.open());
        prop_assert_eq!(rows, page(table.rows, offset, count));
    }

    #[test]
    fn merging_sorted_parts_sorts_the_whole((table, keys) in sortable(60), length in 1..40_usize) {
        let parts = table.rows.chunks(length).chain([&[][..]]);
        let inputs = parts.map(|part| Table { rows: sorted(part, &keys), ..table.clone() }.open());
        let merged = rows_of(merge_sorted(inputs.collect(), &keys)).unwrap();
        prop_assert_eq!(merged, sorted(&table.rows, &keys));
    }

    #[test]
    fn selection_keeps_the_true_rows(table in table(columns(0, &[DataType::Bool, DataType::Text]), 60)) {
        let rows = run(Step::Selection(vec![table.columns[0].into()]), table.open());
        let expected = table.rows.into_iter().filter(|row| row[0] == Value::Bool(true));
        prop_assert_eq!(rows, expected.collect::<Vec<_>>());
    }
}

fn single_rows(count: i64) -> Vec<Batch> {
    (0..count).map(|value| integers(int(0), [value])).collect()
}

fn ascending() -> Vec<SortKey> {
    vec![SortKey { column: int(0), descending: false }]
}

#[test]
fn a_limit_pulls_no_more_than_it_needs() {
    for (step, expected) in [
        (Step::Limit { offset: 1, count: 2 }, 3),
        (Step::Limit { offset: 5, count: 0 }, 0),
        (Step::TopN { keys: ascending(), offset: 5, count: 0 }, 0),
    ] {
        let pulls = Cell::new(0);
        run(step, counted(single_rows(10), &pulls));
        assert_eq!(pulls.get(), expected);
    }
}

#[test]
fn selection_merges_small_batches_but_gives_the_first_at_once() {
    let pulls = Cell::new(0);
    let input = counted(single_rows(1000), &pulls);
    let mut selection = Step::Selection(vec![Expr::boolean(true)]).open(input, &Context::default());
    selection.next().unwrap();
    assert_eq!(pulls.get(), 1);
    assert!(drain(&mut *selection).unwrap().len() < 50);
}

#[test]
fn selection_keeps_order_when_a_large_batch_follows_small_ones() {
    let batches = [0..1, 1..2, 2..1000, 1000..1001].map(|values| integers(int(0), values));
    let rows = run(Step::Selection(vec![Expr::boolean(true)]), from_batches(batches.into()));
    assert_eq!(rows, (0..1001).map(|value| vec![Value::Int(value)]).collect::<Vec<_>>());
}

#[test]
fn projection_needs_no_input_columns() {
    let step = Step::Projection(vec![(int(0), Value::Int(7).into())]);
    assert_eq!(run(step, from_batches(vec![Batch::unit()])), [[Value::Int(7)]]);
}

#[test]
fn max_one_row_looks_for_a_second_row_before_it_gives_the_first() {
    for batches in [single_rows(2), vec![integers(int(0), [1, 2])]] {
        let error = max_one_row(from_batches(batches)).next().unwrap_err();
        assert_eq!(error.code, Code::SubqueryReturnsManyRows);
    }
    for rows in [0, 1] {
        assert_eq!(
            rows_of(max_one_row(from_batches(single_rows(rows)))).unwrap().len(),
            rows as usize
        );
    }
}

#[test]
fn sort_gives_bounded_batches() {
    let input = from_batches(vec![integers(int(0), (0..10_000).rev())]);
    let batches = drain(&mut *Step::Sort(ascending()).open(input, &Context::default())).unwrap();
    assert!(batches.iter().all(|batch| batch.rows() <= BATCH_ROWS));
    let whole = Batch::concat(&[int(0)], &batches).unwrap();
    assert_eq!(whole.arrays(), integers(int(0), 0..10_000).arrays());
}

#[test]
fn top_n_lets_go_of_the_strings_that_it_discards() {
    let columns = columns(0, &[DataType::Int, DataType::Text]);
    let row = |key| vec![Value::Int(key), Value::Text("x".repeat(1000))];
    let batches = (0..10).map(|batch| {
        let rows: Vec<_> = (0..1000).map(|key| row(key * 10 + batch)).collect();
        Batch::from_rows(&columns, &rows).unwrap()
    });
    let step = Step::TopN { keys: ascending(), offset: 0, count: 10 };
    let mut top = step.open(from_batches(batches.collect()), &Context::default());
    assert_eq!(top.next().unwrap().unwrap().row(9), row(9));
    assert!((10_000..100_000).contains(&top.memory()), "{}", top.memory());
}

#[test]
fn work_that_gives_no_output_can_be_cancelled() {
    let never = Expr::compare(Comparison::Lt, int(0).into(), Value::Int(0).into());
    for step in [
        Step::Selection(vec![never]),
        Step::Sort(ascending()),
        Step::Limit { offset: 100, count: 1 },
        Step::HashAgg(Aggregation { groups: Vec::new(), aggregates: Vec::new() }),
    ] {
        let pulls = Cell::new(0);
        let error = step.open(counted(single_rows(10), &pulls), &cancelled()).next().unwrap_err();
        assert_eq!(error.code, Code::Interrupted);
        assert!(pulls.get() <= 1);
    }
}

#[test]
fn measured_adds_up_the_runs_of_an_operator() {
    let (stats, context) = (SharedStats::default(), Context::default());
    for _ in 0..2 {
        let sort = Step::Sort(ascending()).open(from_batches(single_rows(3)), &context);
        rows_of(measured(sort, stats.clone(), &context)).unwrap();
    }
    let Stats { rows, loops, peak_memory, .. } = *stats.lock();
    assert_eq!((rows, loops), (6, 6));
    assert!(peak_memory >= 3 * 8);
    let error = measured(from_batches(Vec::new()), stats, &cancelled()).next().unwrap_err();
    assert_eq!(error.code, Code::Interrupted);
}
