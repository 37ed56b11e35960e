//! Turns the rows that RocksDB has for some shards into batches.

use unnestdb_common::batch::BATCH_ROWS;
use unnestdb_common::codec::RowDecoder;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::operators::Operator;
use unnestdb_common::protocol::ShardScan;
use unnestdb_common::task::{ScanColumn, ScanOrder};
use unnestdb_common::{Batch, Result};

use crate::engine::Engine;
use crate::mvcc::{Cursor, Direction};

/// Batches start this small, so that a LIMIT or an EXISTS reads little, and then grow.
const FIRST_BATCH_ROWS: usize = 64;
const GROWTH: usize = 4;
/// A batch ends once its stored rows reach this size.
const BATCH_BYTES: usize = 1 << 20;

pub struct Scan<'a> {
    columns: Vec<ScanColumn>,
    /// The direction to merge the shards in. Without one, they are read one after another.
    merge: Option<Direction>,
    /// A cursor for each shard.
    cursors: Vec<Cursor<'a>>,
    /// The cursors that have not been moved to their first row.
    unstarted: std::ops::Range<usize>,
    /// The cursors that are on a row, the one whose row comes next last.
    ready: Vec<usize>,
    batch_rows: usize,
}

impl<'a> Scan<'a> {
    pub fn new(
        engine: &'a Engine,
        shards: Vec<ShardScan>,
        snapshot: Timestamp,
        columns: Vec<ScanColumn>,
        order: ScanOrder,
    ) -> Self {
        let merge = match order {
            ScanOrder::Any => None,
            ScanOrder::Ascending => Some(Direction::Forward),
            ScanOrder::Descending => Some(Direction::Backward),
        };
        let direction = merge.unwrap_or(Direction::Forward);
        let unstarted = 0..shards.len();
        let cursors = shards.into_iter().map(|scan| Cursor::new(engine, scan, snapshot, direction));
        let cursors = cursors.collect();
        Self { columns, merge, cursors, unstarted, ready: Vec::new(), batch_rows: FIRST_BATCH_ROWS }
    }

    /// Takes the cursor whose row comes next. A merge must have seen every shard's first row.
    fn take_next(&mut self) -> Result<Option<usize>> {
        while (self.merge.is_some() || self.ready.is_empty())
            && let Some(cursor) = self.unstarted.next()
        {
            self.advance(cursor)?;
        }
        Ok(self.ready.pop())
    }

    /// Moves a cursor on and, if it has another row, gives it its place among the ready ones.
    fn advance(&mut self, cursor: usize) -> Result<()> {
        if self.cursors[cursor].advance()? {
            let key = |cursor: usize| &self.cursors[cursor].row().key;
            let place = self.merge.map_or(0, |direction| {
                self.ready
                    .partition_point(|&other| direction.order(key(other), key(cursor)).is_gt())
            });
            self.ready.insert(place, cursor);
        }
        Ok(())
    }
}

impl Operator for Scan<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if self.ready.is_empty() && self.unstarted.is_empty() {
            return Ok(None);
        }
        let mut decoder = RowDecoder::new(&self.columns, self.batch_rows);
        let mut bytes = 0;
        while decoder.rows() < self.batch_rows
            && bytes < BATCH_BYTES
            && let Some(cursor) = self.take_next()?
        {
            let row = &self.cursors[cursor].row().value;
            bytes += row.len();
            decoder.push(row)?;
            self.advance(cursor)?;
        }
        self.batch_rows = (decoder.rows() * GROWTH).clamp(FIRST_BATCH_ROWS, BATCH_ROWS);
        Ok((decoder.rows() > 0).then(|| decoder.finish()))
    }
}
