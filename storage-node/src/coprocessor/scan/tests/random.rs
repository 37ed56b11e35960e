//! Compares random scans, with and without the cache, with a model that replays the commits.

use std::collections::BTreeMap;
use std::ops::Range;

use itertools::Itertools;
use rand::prelude::*;
use unnestdb_common::Error;
use unnestdb_common::expr::Comparison::{Eq, Ge, Gt, Le, Lt, Ne};
use unnestdb_common::types::{Decimal, array_of};

use super::*;

const TYPES: [DataType; 10] = [
    DataType::Int,
    DataType::UInt,
    DataType::Decimal { scale: 2 },
    DataType::Double,
    DataType::Bool,
    DataType::Text,
    DataType::Binary,
    DataType::Date,
    DataType::DateTime { fsp: 0 },
    DataType::DateTime { fsp: 6 },
];

type Changes = Vec<(i64, Option<Row>)>;

/// How a column's values are drawn.
struct Shape {
    ty: DataType,
    distinct: i64,
    stride: i64,
    nulls: f64,
}

impl Shape {
    fn new(rng: &mut StdRng) -> Self {
        Self {
            ty: *TYPES.choose(rng).unwrap(),
            distinct: *[1, 4, 9, 200].choose(rng).unwrap(),
            stride: *[1, 1, 300, 1 << 20, i64::MAX / 100].choose(rng).unwrap(),
            nulls: *[0.0, 0.0, 0.2, 0.95].choose(rng).unwrap(),
        }
    }

    fn value(&self, rng: &mut StdRng) -> Value {
        let small = rng.random_range(0..self.distinct) - self.distinct / 2;
        let number = small * self.stride;
        let text = format!(
            "{}{number}{}",
            "long ".repeat(small as usize % 4),
            ["", " "][small as usize % 2]
        );
        match self.ty {
            _ if rng.random_bool(self.nulls) => Value::Null,
            DataType::UInt if self.stride > 300 => Value::UInt(number.cast_unsigned()),
            DataType::UInt => Value::UInt(number.unsigned_abs()),
            DataType::Decimal { scale } => {
                Value::Decimal(Decimal { units: i128::from(number) * 7, scale })
            }
            DataType::Double => Value::Double(number as f64 / 4.0),
            DataType::Bool => Value::Bool(small > 0),
            DataType::Text if self.stride == 1 => Value::Text(number.to_string()),
            DataType::Text => Value::Text(text),
            DataType::Binary => Value::Binary(text.into()),
            DataType::Date => Value::Date(small * 86_400_000_000),
            DataType::DateTime { fsp } => {
                let unit = if fsp > 0 && rng.random_bool(0.03) { 1 } else { 1_000_000 };
                Value::DateTime { micros: small * unit, fsp }
            }
            _ => Value::Int(number),
        }
    }
}

struct Case<'a> {
    fixture: &'a Fixture,
    rng: StdRng,
    space: Keyspace,
    ids: i64,
    /// Of the fields after the id.
    shapes: Vec<Shape>,
    history: Vec<(Timestamp, Changes)>,
    /// A transaction that still holds its locks: its start, its outcome and its ids.
    unresolved: Option<(Timestamp, Outcome, Vec<i64>)>,
}

impl Case<'_> {
    fn fields(&self) -> Vec<ScanColumn> {
        fields(&self.shapes.iter().map(|shape| shape.ty).collect_vec())
    }

    /// Some rows lack the last field, as after ADD COLUMN.
    fn changes(&mut self, share: f64) -> Changes {
        let rng = &mut self.rng;
        let ids = (0..self.ids).filter(|_| rng.random_bool(share)).collect_vec();
        let changes = ids.into_iter().map(|id| {
            let shapes = &self.shapes[..self.shapes.len() - usize::from(rng.random_bool(0.1))];
            let values = shapes.iter().map(|shape| shape.value(rng));
            let row = [Value::Int(id)].into_iter().chain(values).collect();
            (id, rng.random_bool(0.85).then_some(row))
        });
        changes.collect()
    }

    /// A transaction may resolve long after others that have later timestamps.
    fn write(&mut self, share: f64) {
        let mut changes = self.changes(share);
        changes
            .retain(|(id, _)| self.unresolved.as_ref().is_none_or(|(.., ids)| !ids.contains(id)));
        let (start, commit) = (self.fixture.prewrite(self.space, &changes), self.fixture.now());
        let ids = changes.iter().map(|(id, _)| *id).collect_vec();
        let mut outcome = Outcome::RolledBack;
        if self.rng.random_bool(0.9) {
            outcome = Outcome::Committed(commit);
            self.history.push((commit, changes));
        }
        if self.unresolved.is_none() && ids.len() < 8 && self.rng.random_bool(0.4) {
            self.unresolved = Some((start, outcome, ids));
        } else {
            self.fixture.end(start, outcome);
        }
    }

    fn resolve(&mut self) {
        if let Some((start, outcome, _)) = self.unresolved.take() {
            self.fixture.end(start, outcome);
        }
    }

    fn condition(&mut self) -> Expr {
        let (fields, rng) = (self.fields(), &mut self.rng);
        let position = rng.random_range(0..self.shapes.len());
        let (column, shape) = (Expr::from(fields[position + 1].column), &self.shapes[position]);
        let op = *[Eq, Ne, Lt, Le, Gt, Ge].choose(rng).unwrap();
        let literal = |rng: &mut StdRng| Expr::Literal(shape.value(rng), shape.ty);
        match rng.random_range(0..7) {
            0 => Expr::compare(op, column, literal(rng)),
            1 => Expr::compare(op, literal(rng), column),
            2 => Expr::and([Ge, Le].map(|op| Expr::compare(op, column.clone(), literal(rng)))),
            3 => column.in_list((0..rng.random_range(2..30)).map(|_| literal(rng)).collect()),
            4 => column.is_not_null(),
            5 => Expr::or([column.is_null(), self.condition()]),
            _ => {
                let id = Value::Int(rng.random_range(0..self.ids));
                Expr::compare(op, fields[0].column.into(), id.into())
            }
        }
    }

    /// The last may be one that fails for any row that did not pass the first.
    fn conditions(&mut self) -> Vec<Expr> {
        let count = self.rng.random_range(0..3);
        let mut conditions = (0..count).map(|_| self.condition()).collect_vec();
        if count > 0 && self.rng.random_bool(0.3) {
            let failure = Expr::raise(Error::internal("unguarded"), DataType::Bool);
            conditions
                .push(Expr::case(vec![(conditions[0].clone(), Expr::boolean(true))], failure));
        }
        conditions
    }

    /// `None` stands for the whole keyspace.
    fn ranges(&mut self) -> Option<Vec<Range<i64>>> {
        let share = *[0.0, 0.0, 0.02, 0.1, 0.9].choose(&mut self.rng).unwrap();
        let edges = (-1..self.ids + 2).filter(|_| self.rng.random_bool(share));
        (share > 0.0).then(|| edges.tuples().map(|(start, end)| start..end).collect())
    }

    /// Runs one random scan, and gives its figures with the cache.
    fn check_scan(&mut self) -> Option<Stats> {
        let ranges = self.ranges();
        let is_scanned =
            |id: &i64| ranges.as_ref().is_none_or(|all| all.iter().any(|ids| ids.contains(id)));
        let own_share = *[0.0, 0.0, 0.05, 1.0].choose(&mut self.rng).unwrap();
        let mut own = self.changes(own_share);
        own.retain(|(id, _)| is_scanned(id));
        let conditions = self.conditions();
        let (mut fields, rng) = (self.fields(), &mut self.rng);
        let old = self.history.choose(rng).filter(|_| rng.random_bool(0.3));
        let snapshot = old.map_or_else(|| self.fixture.now(), |(commit, _)| *commit);
        let order =
            *[ScanOrder::Any, ScanOrder::Ascending, ScanOrder::Descending].choose(rng).unwrap();
        if rng.random_bool(0.2) {
            fields.last_mut()?.missing = self.shapes.last()?.value(rng);
        }
        let columns = fields.iter().map(|field| field.column).collect_vec();
        let mut output = columns.iter().copied().filter(|_| rng.random_bool(0.5)).collect_vec();
        // A filter on the first output column.
        let filtered =
            output.first().filter(|column| column.id.0 > 0 && rng.random_bool(0.6)).copied();
        let filter = filtered.map(|column| {
            let keys =
                (0..5).map(|_| self.shapes[column.id.0 as usize - 1].value(rng)).collect_vec();
            let array = array_of(column.ty, &keys).unwrap();
            (column, Arc::new(KeyFilter::new(&[&array], column.ty, true).unwrap()), keys)
        });
        output.get_mut(1..).into_iter().for_each(|rest| rest.shuffle(rng));
        // Rows that cannot match may or may not be dropped.
        let matching = |mut rows: Vec<Row>| {
            if let Some((.., keys)) = &filter {
                rows.retain(|row| keys.iter().any(|key| key.compare(&row[0]).is_eq()));
            }
            rows
        };

        let visible = self.history.iter().filter(|(commit, _)| *commit <= snapshot);
        let mut model = BTreeMap::new();
        model.extend(visible.flat_map(|(_, changes)| changes).chain(&own).cloned());
        let mut ids = model.keys().copied().filter(is_scanned).collect_vec();
        match order {
            ScanOrder::Any => ids.sort_by_key(|id| shard_of(*id)),
            ScanOrder::Ascending => {}
            ScanOrder::Descending => ids.reverse(),
        }
        let mut rows = ids.iter().filter_map(|id| model[id].clone()).collect_vec();
        rows.iter_mut()
            .for_each(|row| row.resize(fields.len(), fields[fields.len() - 1].missing.clone()));
        let batch = Batch::from_rows(&columns, &rows).unwrap();
        let passing = Expr::select_rows(&conditions, &batch, &Context::default()).unwrap();
        let expected =
            matching(rows_of(&[batch.filter(&passing).unwrap().select(&output).unwrap()]));

        let spans = ranges.as_ref().map_or(vec![self.space.span()], |ranges| {
            ranges.iter().map(|ids| span(self.space, ids)).collect()
        });
        let shards = SHARDS.map(|shard| {
            let own = own.iter().filter(|(id, _)| shard_of(*id) == shard);
            let writes = own.map(|(id, row)| mutation(self.space, *id, row.as_ref())).collect();
            ShardScan { shard, spans: spans.clone(), writes }
        });
        let [_, cached] = [false, true].map(|cached| {
            let (batches, stats) = self.fixture.scan(ScanJob {
                shards: shards.to_vec(),
                snapshot,
                order,
                cached,
                filters: filter
                    .iter()
                    .map(|(column, filter, _)| (*column, filter.clone()))
                    .collect(),
                conditions: conditions.clone(),
                output: output.clone(),
                ..self.fixture.job(self.space, &fields)
            })?;
            let what = format!("{:?}, cached: {cached}, {order:?}, {conditions:?}", self.space);
            assert_eq!(matching(rows_of(&batches)), expected, "{what}");
            assert_eq!(stats.rows, rows.len() as u64, "{what}");
            assert!(cached || stats.cached_rows == 0);
            Some(stats)
        });
        cached
    }
}

/// Gives the figures of all the scans with the cache.
fn check_tables(limits: Limits, seeds: Range<u32>, ids: i64) -> Stats {
    let fixture = Fixture::new(limits);
    let mut total = Stats::default();
    for seed in seeds {
        let mut rng = StdRng::seed_from_u64(seed.into());
        let shapes = (0..4).map(|_| Shape::new(&mut rng)).collect();
        let (space, history) = (space(seed), Vec::new());
        let mut case =
            Case { fixture: &fixture, rng, space, ids, shapes, history, unresolved: None };
        case.write(0.8);
        for _ in 0..30 {
            match case.rng.random_range(0..12) {
                0..3 => case.write(4.0 / ids as f64),
                3 => case.write(0.1),
                4 => case.resolve(),
                _ => total.add(&case.check_scan().unwrap_or_default()),
            }
            assert!(fixture.node.cache.memory() <= limits.capacity);
        }
        case.resolve();
    }
    total
}

#[test]
fn tiny_segments_give_what_was_committed() {
    let total = check_tables(limits(1 << 30, 12), 0..40, 120);
    assert!(total.cached_rows > total.rows / 2 && total.filtered_rows > 0, "{total:?}");
}

#[test]
fn segments_of_several_batches_give_what_was_committed() {
    let total = check_tables(limits(1 << 30, 200), 100..108, 1000);
    assert!(total.cached_rows > total.rows / 2, "{total:?}");
}

#[test]
fn a_cache_that_keeps_evicting_gives_what_was_committed() {
    let total = check_tables(limits(24 << 10, 12), 200..215, 150);
    assert!(total.cached_rows > 0 && total.cached_rows < total.rows, "{total:?}");
}
