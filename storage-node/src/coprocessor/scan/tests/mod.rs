//! Scans through a node whose segments are tiny.

mod concurrent;
mod damaged;
mod loading;
mod random;

use std::ops::Bound::{Excluded, Included};
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use tempfile::TempDir;
use unnestdb_common::codec::{Key, KeyRange, Sharding, Span, encode_row};
use unnestdb_common::ids::*;
use unnestdb_common::operators::drain;
use unnestdb_common::protocol::{Answer, Command, Mutation, Outcome, Writes};
use unnestdb_common::types::{DataType, Value};

use super::*;
use crate::cache::{Limits, Size};
use crate::shard::{Reader, Shard};

const SHARDS: [ShardId; 3] = [ShardId(1), ShardId(2), ShardId(3)];
const EPOCH: Epoch = Epoch(1);

type Row = Vec<Value>;

fn limits(capacity: usize, segment_rows: usize) -> Limits {
    let size = |rows| Size { rows, bytes: capacity / 8 };
    Limits {
        capacity,
        segment: size(segment_rows),
        head: size(segment_rows / 4),
        delta: size(segment_rows / 2),
    }
}

fn space(table: u32) -> Keyspace {
    Keyspace { table: TableId(table), index: IndexId::PRIMARY }
}

/// The first field of every row is its id, which is also its key.
fn fields(types: &[DataType]) -> Vec<ScanColumn> {
    let fields = (0..).zip([DataType::Int].iter().chain(types)).map(|(id, &ty)| ScanColumn {
        column: Column { id: ColumnId(id), ty },
        field: FieldId(id),
        missing: Value::Null,
    });
    fields.collect()
}

fn shard_of(id: i64) -> ShardId {
    SHARDS[id.rem_euclid(3) as usize]
}

fn mutation(space: Keyspace, id: i64, row: Option<&Row>) -> Mutation {
    let key = Key::new(space, Sharding::FirstColumn, &[Value::Int(id)]).bytes().clone();
    Mutation { key, value: row.map(|row| Bytes::from(encode_row((0..).map(FieldId).zip(row)))) }
}

fn span(space: Keyspace, ids: &std::ops::Range<i64>) -> Span {
    let (low, high) = (Value::Int(ids.start), Value::Int(ids.end));
    KeyRange::new(Sharding::FirstColumn, &[], Included(&low), Excluded(&high)).span(space).unwrap()
}

struct Fixture {
    node: Node,
    shards: [Arc<Shard>; 3],
    clock: AtomicU64,
    _directory: TempDir,
}

impl Fixture {
    fn new(limits: Limits) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let node = Node::for_tests(directory.path(), limits);
        let shards = SHARDS.map(|id| node.host(id, 0).unwrap());
        Self { node, shards, clock: AtomicU64::new(2), _directory: directory }
    }

    fn now(&self) -> Timestamp {
        Timestamp(self.clock.fetch_add(2, Ordering::SeqCst))
    }

    fn execute(&self, id: ShardId, command: Command) -> Answer<()> {
        self.shard(id).apply(&(), Some((EPOCH, command))).unwrap().map(drop)
    }

    fn shard(&self, id: ShardId) -> &Arc<Shard> {
        &self.shards[usize::from(id.0) - 1]
    }

    /// Deletes the versions that no later snapshot sees.
    fn collect(&self) {
        let safe_point = self.now();
        for command in [Command::Sweep(safe_point), Command::Collect(safe_point)] {
            SHARDS.into_iter().for_each(|id| self.execute(id, command.clone()).unwrap());
        }
    }

    /// Locks the rows, whose ids ascend, in every shard.
    fn prewrite(&self, space: Keyspace, rows: &[(i64, Option<Row>)]) -> Timestamp {
        let start = self.now();
        for shard in SHARDS {
            let rows = rows.iter().filter(|(id, _)| shard_of(*id) == shard);
            let mutations = rows.map(|(id, row)| mutation(space, *id, row.as_ref())).collect();
            let writes = Arc::new(Writes {
                start,
                asked: start,
                primary: SHARDS[0],
                mutations,
                bases: Vec::new(),
            });
            self.execute(shard, Command::Prewrite(writes)).unwrap();
        }
        start
    }

    fn end(&self, start: Timestamp, outcome: Outcome) {
        self.execute(SHARDS[0], Command::Decide { start, outcome }).unwrap();
        for &shard in &SHARDS[1..] {
            self.execute(shard, Command::Resolve { start, outcome }).unwrap();
        }
    }

    fn commit(&self, space: Keyspace, rows: &[(i64, Option<Row>)]) {
        let start = self.prewrite(space, rows);
        self.end(start, Outcome::Committed(self.now()));
    }

    /// A scan of all of a table's latest rows.
    fn job(&self, space: Keyspace, fields: &[ScanColumn]) -> ScanJob {
        let scan = |shard| ShardScan { shard, spans: vec![space.span()], writes: Vec::new() };
        ScanJob {
            space,
            shards: SHARDS.map(scan).to_vec(),
            snapshot: self.now(),
            columns: fields.to_vec(),
            order: ScanOrder::Any,
            cached: true,
            filters: Vec::new(),
            conditions: Vec::new(),
            output: fields.iter().map(|field| field.column).collect(),
            stats: SharedStats::default(),
        }
    }

    /// Gives `None` if a lock is in the way.
    fn scan(&self, job: ScanJob) -> Option<(Vec<Batch>, Stats)> {
        let min_applied = &SHARDS.map(|id| (id, LogIndex(0))).into();
        let reader = Reader {
            epoch: EPOCH,
            snapshot: job.snapshot,
            min_applied,
            unresolved: &<_>::default(),
        };
        for scan in &job.shards {
            self.shard(scan.shard).admit_scan(reader, &scan.spans).ok()?;
        }
        let stats = job.stats.clone();
        let batches =
            drain(&mut *job.open(&self.node, &WidthCheck::new(false), &Context::default()))
                .unwrap();
        assert!(batches.iter().all(|batch| batch.rows() > 0));
        Some((batches, *stats.lock()))
    }
}

fn rows_of(batches: &[Batch]) -> Vec<Row> {
    batches.iter().flat_map(Batch::each_row).collect()
}
