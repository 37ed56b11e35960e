//! What scans load, what stays cached, and how rows leave.

use itertools::Itertools;
use unnestdb_common::expr::Comparison;
use unnestdb_common::types::array_of;

use super::*;
use crate::mvcc::put_versions;

const ROOMY: usize = 1 << 30;

fn row(id: i64, value: i64) -> Row {
    vec![Value::Int(id), Value::Int(value), Value::Text(format!("the text of the row {id}"))]
}

fn columns() -> Vec<ScanColumn> {
    fields(&[DataType::Int, DataType::Text])
}

impl Fixture {
    fn with_table(limits: Limits, rows: i64) -> Self {
        let fixture = Self::new(limits);
        fixture.fill(1, rows);
        fixture
    }

    fn fill(&self, table: u32, rows: i64) {
        self.commit(space(table), &(0..rows).map(|id| (id, Some(row(id, id % 100)))).collect_vec());
    }

    fn read_all(&self, table: u32) -> (Vec<Batch>, Stats) {
        self.scan(self.job(space(table), &columns())).unwrap()
    }

    fn read_range(&self, ids: std::ops::Range<i64>) -> Stats {
        let mut job = self.job(space(1), &columns());
        job.shards.iter_mut().for_each(|scan| scan.spans = vec![span(space(1), &ids)]);
        self.scan(job).unwrap().1
    }

    /// Changes RocksDB behind the cache's back.
    fn overwrite(&self, id: i64) {
        let mut edit = self.node.engine.edit();
        put_versions(
            &mut edit,
            shard_of(id),
            &[mutation(space(1), id, Some(&row(id, -1)))],
            self.now(),
        );
        edit.write().unwrap();
    }

    fn cached_value(&self, id: i64) -> Value {
        let rows = rows_of(&self.read_all(1).0);
        rows.iter().find(|row| row[0] == Value::Int(id)).unwrap()[1].clone()
    }
}

#[test]
fn a_commit_reloads_nothing_and_an_invalidation_does() {
    let fixture = Fixture::with_table(limits(ROOMY, 64), 300);
    fixture.read_all(1);
    fixture.overwrite(93);
    fixture.commit(space(1), &[(90, Some(row(90, -2)))]);
    assert_eq!([90, 93].map(|id| fixture.cached_value(id)), [-2, 93].map(Value::Int));
    fixture.node.cache.invalidate(shard_of(93), space(1));
    assert_eq!([90, 93].map(|id| fixture.cached_value(id)), [-2, -1].map(Value::Int));
}

#[test]
fn a_row_that_keeps_changing_costs_no_reload_and_an_old_snapshot_still_gets_its_version() {
    let fixture = Fixture::with_table(limits(ROOMY, 64), 300);
    fixture.read_all(1);
    fixture.overwrite(93);
    fixture.commit(space(1), &[(90, Some(row(90, 1000)))]);
    let early = fixture.job(space(1), &columns());
    (1001..1100).for_each(|value| fixture.commit(space(1), &[(90, Some(row(90, value)))]));
    assert_eq!([90, 93].map(|id| fixture.cached_value(id)), [1099, 93].map(Value::Int));
    assert!(rows_of(&fixture.scan(early).unwrap().0).contains(&row(90, 1000)));
}

#[test]
fn narrow_reads_and_limits_load_little() {
    let fixture = Fixture::with_table(limits(ROOMY, 400), 6000);
    let width = WidthCheck::new(false);
    let mut scan =
        fixture.job(space(1), &columns()).open(&fixture.node, &width, &Context::default());
    assert_eq!(scan.next().unwrap().unwrap().rows(), FIRST_BATCH_ROWS);
    assert_eq!(fixture.read_range(4000..4010).cached_rows, 0);
    let little = fixture.node.cache.memory();

    fixture.read_range(3000..5000);
    assert_eq!(fixture.read_range(3000..5000).cached_rows, 2000);
    assert_eq!(fixture.read_range(4000..4010).cached_rows, 10);
    fixture.read_all(1);
    assert!(little * 10 < fixture.node.cache.memory());
}

#[test]
fn narrow_reads_that_keep_coming_are_served_from_the_cache() {
    let fixture = Fixture::with_table(limits(ROOMY, 400), 12_000);
    let cached = (0..5).map(|_| fixture.read_range(10_000..10_003).cached_rows).collect_vec();
    assert_eq!(cached, [0, 0, 0, 3, 3]);
    assert_eq!(fixture.read_range(6000..6003).cached_rows, 0);
}

#[test]
fn small_shards_leave_as_one_batch() {
    let fixture = Fixture::with_table(Limits::new(ROOMY), 30);
    assert_eq!(fixture.read_range(5..7).cached_rows, 2);
    for order in [ScanOrder::Any, ScanOrder::Ascending, ScanOrder::Descending] {
        let (batches, stats) =
            fixture.scan(ScanJob { order, ..fixture.job(space(1), &columns()) }).unwrap();
        assert_eq!((batches.len(), stats.cached_rows), (1, 30));
    }
}

#[test]
fn a_selective_scan_gathers_its_rows_and_a_useless_filter_rests() {
    let fixture = Fixture::with_table(Limits::new(ROOMY), 24_000);
    let value = columns()[1].column;
    let conditions = vec![Expr::compare(Comparison::Eq, value.into(), Value::Int(7).into())];
    let (batches, _) =
        fixture.scan(ScanJob { conditions, ..fixture.job(space(1), &columns()) }).unwrap();
    assert_eq!(rows_of(&batches).len(), 240);
    assert!(batches.len() <= 6, "{} batches", batches.len());

    let dropped = |keys: i64| {
        let keys = array_of(value.ty, &(0..keys).map(Value::Int).collect_vec()).unwrap();
        let filters = vec![(value, Arc::new(KeyFilter::new(&[&keys], value.ty, false).unwrap()))];
        fixture
            .scan(ScanJob { filters, ..fixture.job(space(1), &columns()) })
            .unwrap()
            .1
            .filtered_rows
    };
    assert_eq!(dropped(50), 12_000);
    assert!((1..240).contains(&dropped(99)));
}

#[test]
fn more_spans_and_own_writes_than_a_piece_holds_are_all_read() {
    let fixture = Fixture::with_table(limits(ROOMY, 4000), 9000);
    let ids = (0..9000).step_by(6).collect_vec();
    let spans = ids.iter().map(|&id| span(space(1), &(id..id + 4))).collect_vec();
    let writes = ids.iter().map(|&id| mutation(space(1), id, Some(&row(id, -1)))).collect_vec();
    let mut expected =
        ids.iter().flat_map(|&id| [row(id, -1), row(id + 3, (id + 3) % 100)]).collect_vec();
    for order in [ScanOrder::Ascending, ScanOrder::Descending] {
        for cached in [false, true] {
            let shards = vec![ShardScan {
                shard: shard_of(0),
                spans: spans.clone(),
                writes: writes.clone(),
            }];
            let job = ScanJob { shards, order, cached, ..fixture.job(space(1), &columns()) };
            let (batches, stats) = fixture.scan(job).unwrap();
            assert_eq!(rows_of(&batches), expected);
            assert_eq!(stats.cached_rows, if cached { 3000 } else { 0 });
        }
        expected.reverse();
    }
}

#[test]
fn a_table_larger_than_the_cache_keeps_a_part_cached_until_another_needs_the_room() {
    const CAPACITY: usize = 100 << 10;
    let fixture = Fixture::with_table(limits(CAPACITY, 100), 4500);
    let expected = rows_of(&fixture.read_all(1).0);
    assert_eq!(expected.len(), 4500);
    // A row that stays cached keeps the value that it was loaded with.
    fixture.overwrite(300);
    for _ in 0..3 {
        let (batches, stats) = fixture.read_all(1);
        assert!(rows_of(&batches) == expected);
        assert!((1000..3000).contains(&stats.cached_rows), "{stats:?}");
        assert!((CAPACITY / 2..=CAPACITY).contains(&fixture.node.cache.memory()));
    }
    for table in 2..40 {
        fixture.fill(table, 9);
        assert_eq!(fixture.read_all(table).1.cached_rows, 9);
        assert!(fixture.node.cache.memory() <= CAPACITY);
    }
    assert_eq!(fixture.cached_value(300), Value::Int(-1));
}

#[test]
fn a_cache_of_no_size_holds_nothing() {
    let fixture = Fixture::with_table(Limits::new(0), 30);
    let (_, stats) = fixture.read_all(1);
    assert_eq!((stats.rows, stats.cached_rows, fixture.node.cache.memory()), (30, 0, 0));
}

#[test]
fn a_segment_gains_a_field_after_the_versions_that_it_was_loaded_from_are_collected() {
    let fixture = Fixture::with_table(limits(ROOMY, 64), 300);
    fixture.scan(fixture.job(space(1), &columns()[..1])).unwrap();
    fixture.commit(space(1), &[(90, Some(row(90, -2))), (93, None), (299, None)]);
    fixture.collect();
    let (batches, stats) = fixture.read_all(1);
    assert_eq!((rows_of(&batches).len(), stats.cached_rows > 0), (298, true));
    assert_eq!([90, 96].map(|id| fixture.cached_value(id)), [-2, 96].map(Value::Int));
}
