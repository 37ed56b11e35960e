//! Holds every kind and method of join to a model that compares each pair of rows.

use std::cell::Cell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::batch::BATCH_ROWS;
use crate::expr::Comparison;
use crate::operators::testing::*;
use crate::operators::{BoxedOperator, Step, drain, from_batches};
use crate::types::{DataType, Value};
use crate::{Batch, Code, Context, Result};

const MARK: Column = Column { id: crate::ids::ColumnId(99), ty: DataType::Bool };
const MARK_KIND: JoinKind = JoinKind::Mark { column: MARK, negated: false };
const KINDS: [JoinKind; 7] = [
    JoinKind::Inner,
    JoinKind::LeftOuter,
    JoinKind::Single,
    JoinKind::Semi,
    JoinKind::Anti,
    MARK_KIND,
    JoinKind::Mark { column: MARK, negated: true },
];

type Method =
    for<'a> fn(JoinSpec, BoxedOperator<'a>, BoxedOperator<'a>, &Context) -> BoxedOperator<'a>;
const METHODS: [Method; 2] = [hash_join, merge_join];

fn key(left: Column, right: Column) -> JoinKey {
    JoinKey { left: left.into(), right: right.into(), null_safe: false }
}

/// A join of the left column 0 with the right column 1, which gives the former.
fn spec(kind: JoinKind, keys: Vec<JoinKey>, conditions: Vec<Expr>) -> JoinSpec {
    let (null_aware_keys, null_aware_conditions) = Default::default();
    let (right, output) = (vec![int(1)], vec![int(0)]);
    JoinSpec { kind, keys, conditions, null_aware_keys, null_aware_conditions, right, output }
}

fn equijoin(kind: JoinKind) -> JoinSpec {
    spec(kind, vec![key(int(0), int(1))], Vec::new())
}

fn comparison(op: Comparison, left: Column, right: Column) -> Expr {
    Expr::compare(op, left.into(), right.into())
}

#[derive(Debug)]
struct Case {
    spec: JoinSpec,
    left: Table,
    right: Table,
}

/// Each side has the ordinary keys, the null-aware keys, two Ints to compare and a Bool.
fn case(kinds: &'static [JoinKind], null_aware_keys: usize) -> impl Strategy<Value = Case> {
    let narrow = prop_oneof![Just(DataType::Bool), any_type()];
    let keys = (vec((narrow.clone(), any::<bool>()), 0..3), vec(narrow, 0..=null_aware_keys));
    (select(kinds), keys).prop_flat_map(|(kind, (ordinary, null_aware))| {
        let (mut types, null_safe): (Vec<_>, Vec<_>) = ordinary.into_iter().unzip();
        types.extend(null_aware);
        let at = types.len();
        types.extend([DataType::Int, DataType::Int, DataType::Bool]);
        let (left, right) = (columns(0, &types), columns(50, &types));
        let mut keys: Vec<_> = (0..at).map(|at| key(left[at], right[at])).collect();
        let null_aware_keys = keys.split_off(null_safe.len());
        keys.iter_mut().zip(null_safe).for_each(|(key, null_safe)| key.null_safe = null_safe);
        let less = |at: usize| comparison(Comparison::Lt, left[at], right[at]);
        let conditions = vec![less(at), left[at + 2].into(), right[at + 2].into()];
        let (available, three_valued) = match kind {
            JoinKind::Semi => (left.clone(), Vec::new()),
            JoinKind::Anti => (left.clone(), vec![less(at + 1), left[at + 2].into()]),
            JoinKind::Mark { .. } => {
                ([&left[..], &[MARK]].concat(), vec![less(at + 1), right[at + 2].into()])
            }
            _ => ([&left[..], &right].concat(), Vec::new()),
        };
        let output = prop_oneof![Just(available.clone()), some_of(available).prop_shuffle()];
        let tables = (table(left, 16), table(right, 16));
        (tables, some_of(conditions), some_of(three_valued), output).prop_map(
            move |((left, right), conditions, null_aware_conditions, output)| Case {
                spec: JoinSpec {
                    kind,
                    keys: keys.clone(),
                    conditions,
                    null_aware_keys: null_aware_keys.clone(),
                    null_aware_conditions,
                    right: right.columns.clone(),
                    output,
                },
                left,
                right,
            },
        )
    })
}

/// Half of the time, none.
fn some_of<T: Clone + std::fmt::Debug + 'static>(items: Vec<T>) -> impl Strategy<Value = Vec<T>> {
    let count = items.len();
    prop_oneof![Just(Vec::new()), subsequence(items, 0..=count)]
}

/// A left row's values, then a right row's, then the mark.
struct Pair<'a>(&'a Row, Option<&'a Row>, Option<bool>);

impl Pair<'_> {
    fn value(&self, expr: &Expr) -> Value {
        match expr.as_column().unwrap().id.0 as usize {
            99 => self.2.map_or(Value::Null, Value::Bool),
            id @ 50.. => self.1.map_or(Value::Null, |right| right[id - 50].clone()),
            id => self.0[id].clone(),
        }
    }

    fn equal(&self, key: &JoinKey) -> Option<bool> {
        let (left, right) = (self.value(&key.left), self.value(&key.right));
        (key.null_safe || !(left.is_null() || right.is_null()))
            .then(|| compare(&left, &right).is_eq())
    }

    /// Evaluates a Bool column or a `<`.
    fn test(&self, condition: &Expr) -> Option<bool> {
        match condition.columns().map(|column| self.value(&column.into())).collect::<Row>()[..] {
            [Value::Bool(value)] => Some(value),
            [Value::Int(left), Value::Int(right)] => Some(left < right),
            _ => None,
        }
    }
}

/// Three-valued OR if `decisive` is true, and AND if it is false.
fn combine(decisive: bool, values: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let values: Vec<_> = values.collect();
    if values.contains(&Some(decisive)) {
        return Some(decisive);
    }
    (!values.contains(&None)).then_some(!decisive)
}

impl Case {
    fn model(&self) -> Result<Vec<Row>, Code> {
        let spec = &self.spec;
        let mut output = Vec::new();
        for left in &self.left.rows {
            let pairs = self.right.rows.iter().map(|right| Pair(left, Some(right), None));
            let matches: Vec<_> = pairs
                .filter(|pair| spec.keys.iter().all(|key| pair.equal(key) == Some(true)))
                .filter(|pair| spec.conditions.iter().all(|test| pair.test(test) == Some(true)))
                .collect();
            let truths = matches.iter().map(|pair| {
                let keys = spec.null_aware_keys.iter().map(|key| pair.equal(key));
                combine(false, keys.chain(spec.null_aware_conditions.iter().map(|c| pair.test(c))))
            });
            let mark = combine(true, truths);
            let alone = |mark| vec![Pair(left, None, mark)];
            output.extend(match spec.kind {
                JoinKind::Single if matches.len() > 1 => return Err(Code::SubqueryReturnsManyRows),
                JoinKind::LeftOuter | JoinKind::Single if matches.is_empty() => alone(None),
                JoinKind::Inner | JoinKind::LeftOuter | JoinKind::Single => matches,
                JoinKind::Semi if mark == Some(true) => alone(None),
                JoinKind::Anti if mark == Some(false) => alone(None),
                JoinKind::Semi | JoinKind::Anti => Vec::new(),
                JoinKind::Mark { negated, .. } => alone(mark.map(|mark| mark != negated)),
            });
        }
        let row =
            |pair: &Pair| spec.output.iter().map(|&column| pair.value(&column.into())).collect();
        Ok(output.iter().map(row).collect())
    }

    fn run(&self, method: Method) -> Result<Vec<Row>, Code> {
        self.run_in(method, &Context::default())
    }

    fn run_in(&self, method: Method, context: &Context) -> Result<Vec<Row>, Code> {
        let join = method(self.spec.clone(), self.left.open(), self.right.open(), context);
        rows_of(join).map_err(|error| error.code)
    }
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn hash_join_agrees_with_the_model(case in case(&KINDS, 0)) {
        prop_assert_eq!(case.run(hash_join), case.model());
    }

    #[test]
    fn null_aware_join_agrees_with_the_model(case in case(&KINDS[4..], 3)) {
        prop_assert_eq!(case.run(hash_join), case.model());
    }

    #[test]
    fn merge_join_agrees_with_the_model(
        mut case in case(&KINDS, 0).prop_filter("needs a key", |case| !case.spec.keys.is_empty())
    ) {
        for table in [&mut case.left, &mut case.right] {
            table.rows.sort_by(|a, b| compare_rows(&a[..case.spec.keys.len()], b));
        }
        prop_assert_eq!(case.run(merge_join), case.model());
    }
}

proptest! {
    #![proptest_config(config(500))]

    #[test]
    fn a_parallel_probe_agrees_with_the_model(case in case(&KINDS, 0)) {
        prop_assert_eq!(case.run_in(hash_join, &parallel()), case.model());
    }

    #[test]
    fn a_spilled_join_agrees_with_the_model(mut case in case(&KINDS, 0), memory in little_memory()) {
        case.spec.null_aware_conditions.clear();
        let context = cramped(memory);
        prop_assert_eq!(case.run_in(hash_join, &context), case.model());
        let rows = case.run_in(hash_join_holding_left, &context);
        prop_assert_eq!(rows.map(in_any_order), case.model().map(in_any_order));
        prop_assert_eq!(context.quota.used(), (0, 0));
    }

    #[test]
    fn holding_the_left_gives_the_same_rows(mut case in case(&KINDS, 0)) {
        case.spec.null_aware_conditions.clear();
        prop_assert_eq!(case.run(hash_join_holding_left).map(in_any_order), case.model().map(in_any_order));
    }
}

fn input(id: u32, values: impl IntoIterator<Item = i64>) -> BoxedOperator<'static> {
    from_batches(vec![integers(int(id), values)])
}

#[test]
fn candidates_that_span_output_batches_are_padded_once() {
    let table = |first, rows: Vec<[i64; 2]>| Table {
        columns: vec![int(first), int(first + 1)],
        rows: rows.into_iter().map(|row| row.map(Value::Int).into()).collect(),
        cuts: vec![3000],
    };
    let left = table(0, vec![[0, 0], [1, 0], [1, 5], [1, 9000], [1, 10_000], [2, 0]]);
    let right = table(50, (0..10_000).map(|value| [1, value]).collect());
    for condition in [(int(1), int(51)), (int(51), int(1))] {
        let less = comparison(Comparison::Lt, condition.0, condition.1);
        let spec = JoinSpec {
            right: right.columns.clone(),
            output: vec![int(1), int(51)],
            ..spec(JoinKind::LeftOuter, vec![key(int(0), int(50))], vec![less])
        };
        let case = Case { spec, left: left.clone(), right: right.clone() };
        assert!(METHODS.iter().all(|&method| case.run(method) == case.model()));
        assert_eq!(
            case.run(hash_join_holding_left).map(in_any_order),
            case.model().map(in_any_order)
        );
    }
}

#[test]
fn a_cross_join_under_a_limit_stops_at_once() {
    let context = Context::default();
    let pulls = Cell::new(0);
    let cross = |left| {
        hash_join(
            spec(JoinKind::Inner, Vec::new(), Vec::new()),
            left,
            input(1, 0..70_000),
            &context,
        )
    };
    let join = cross(cross(counted(vec![integers(int(0), 0..70_000)], &pulls)));
    let mut limit = Step::Limit { offset: 0, count: 10_000 }.open(join, &context);
    let sizes: Vec<_> = drain(&mut *limit).unwrap().iter().map(Batch::rows).collect();
    assert_eq!(sizes, [BATCH_ROWS, BATCH_ROWS, 10_000 - 2 * BATCH_ROWS]);
    assert_eq!(pulls.get(), 1);
}

#[test]
fn an_empty_side_spares_the_other() {
    let batches = |id| (0..10).map(|value| integers(int(id), [value])).collect();
    for method in METHODS {
        let pulls = Cell::new(0);
        for kind in KINDS {
            let right = counted(batches(1), &pulls);
            rows_of(method(equijoin(kind), input(0, []), right, &Context::default())).unwrap();
        }
        assert_eq!(pulls.get(), 0);
        for kind in [JoinKind::Inner, JoinKind::Semi] {
            let left = counted(batches(0), &pulls);
            rows_of(method(equijoin(kind), left, input(1, []), &Context::default())).unwrap();
            assert_eq!(pulls.take(), 1);
        }
    }
}

#[test]
fn holding_the_left_reads_the_right_only_while_it_matters() {
    let pulls = Cell::new(0);
    let run = |kind, left: &[i64]| {
        let right = counted((0..10).map(|value| integers(int(1), [value])).collect(), &pulls);
        let left = input(0, left.to_vec());
        rows_of(hash_join_holding_left(equijoin(kind), left, right, &Context::default())).unwrap();
        pulls.take()
    };
    assert_eq!(KINDS.map(|kind| run(kind, &[])), [0; 7]);
    assert_eq!(KINDS.map(|kind| run(kind, &[2, 0, 2])), [11, 11, 11, 3, 3, 3, 3]);
}

#[test]
fn rows_that_fail_a_left_condition_raise_no_errors() {
    let negative = Expr::compare(Comparison::Lt, int(0).into(), Value::Int(0).into());
    let failure = Expr::raise(Code::DataOutOfRange.error("negative"), DataType::Int);
    let fragile = Expr::case(vec![(negative.clone(), failure)], int(0).into());
    let keys = vec![JoinKey { left: fragile.clone(), right: int(1).into(), null_safe: true }];
    let conditions = vec![Expr::compare(Comparison::Eq, fragile, int(1).into()), negative.negate()];
    for method in METHODS.into_iter().chain([hash_join_holding_left as Method]) {
        let spec = spec(JoinKind::Anti, keys.clone(), conditions.clone());
        let join = method(spec, input(0, [-1, 1, 2]), input(1, [-1, 1]), &Context::default());
        assert_eq!(in_any_order(rows_of(join).unwrap()), [[Value::Int(-1)], [Value::Int(2)]]);
    }
}

#[test]
fn a_single_join_finds_a_distant_second_match_before_it_gives_the_first() {
    let spec = spec(JoinKind::Single, Vec::new(), vec![comparison(Comparison::Eq, int(0), int(1))]);
    let right = input(1, (0..20_000).chain([0]));
    let error = hash_join(spec, input(0, [0]), right, &Context::default()).next().unwrap_err();
    assert_eq!(error.code, Code::SubqueryReturnsManyRows);
}

/// A condition that is true, and warns each time that it is tested on a pair.
fn witness(right: Column) -> Expr {
    let quotient = Expr::call("div", vec![Value::Int(1).into(), right.into()]).unwrap();
    quotient.is_null()
}

#[test]
fn a_semi_join_stops_at_the_first_match() {
    let context = Context::default();
    let spec = spec(JoinKind::Semi, Vec::new(), vec![witness(int(1))]);
    let join = hash_join(spec, input(0, 0..100), input(1, [0; 100]), &context);
    assert_eq!(rows_of(join).unwrap().len(), 100);
    assert_eq!(context.take_warnings().len(), 100);
}

#[test]
fn null_aware_keys_test_only_the_pairs_that_may_be_equal() {
    // The second column is NULL in a third of each side's rows, and the first differs throughout.
    let side = |first| {
        let second = |row| if row % 3 == 0 { Value::Null } else { Value::Int(row) };
        let rows = (0..300).map(|row| vec![Value::Int(row), second(row), Value::Int(0)]);
        Table { columns: columns(first, &[DataType::Int; 3]), rows: rows.collect(), cuts: vec![64] }
    };
    let (left, right, context) = (side(0), side(50), Context::default());
    let spec = JoinSpec {
        null_aware_keys: vec![key(int(0), int(50)), key(int(1), int(51))],
        right: right.columns.clone(),
        output: vec![MARK],
        // It rejects every pair, so no row is decided early.
        ..spec(MARK_KIND, Vec::new(), vec![witness(int(52)).negate()])
    };
    let marks = rows_of(hash_join(spec, left.open(), right.open(), &context)).unwrap();
    assert_eq!(marks, vec![[Value::Bool(false)]; 300]);
    assert_eq!(context.take_warnings().len(), 300);
}

#[test]
fn merge_join_holds_neither_input_whole() {
    let side = |id| (0..100).map(|at| integers(int(id), at * 1000..(at + 1) * 1000)).collect();
    let (left, right) = (from_batches(side(0)), from_batches(side(1)));
    let mut join = merge_join(equijoin(JoinKind::Inner), left, right, &Context::default());
    let mut rows = 0;
    while let Some(batch) = join.next().unwrap() {
        rows += batch.rows();
        assert!(join.memory() < 50_000);
    }
    assert_eq!(rows, 100_000);
}
