//! The operator at the bottom of every task: a scan, with the tests that its rows must pass.
//!
//! A `shard` scanner works through the `remainder` of its spans a `piece` at a time: a cached
//! segment under the changes to it, or some rows from RocksDB. The `adaptive_filter` tests a
//! piece's rows, each test by the `method` that suits its column, and only those that pass are
//! unpacked. The shards are read one after another, or go through a `merge`.

mod adaptive_filter;
mod merge;
mod method;
mod piece;
mod remainder;
mod shard;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;
use std::time::Instant;

use unnestdb_common::batch::BATCH_ROWS;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::Timestamp;
use unnestdb_common::operators::{BoxedOperator, KeyFilter, Operator, SharedStats, Stats};
use unnestdb_common::protocol::ShardScan;
use unnestdb_common::task::{ScanColumn, ScanOrder};
use unnestdb_common::{Batch, Context, Result};

use super::wide_rows::WidthCheck;
use crate::engine::Engine;
use crate::mvcc::Direction;
use crate::node::Node;
use adaptive_filter::AdaptiveFilter;
use merge::Merge;
use shard::ShardScanner;

/// Batches start this small, so that a LIMIT or an EXISTS reads little, and then grow.
const FIRST_BATCH_ROWS: usize = 64;
/// A batch of this many rows is not worth copying into a larger one.
const ENOUGH_ROWS: usize = BATCH_ROWS / 4;
/// A batch ends once its stored rows reach this size.
const BATCH_BYTES: usize = 1 << 20;
/// The most rows that are tested while some that passed wait for more.
const MAX_TESTED_ROWS: usize = 64 * BATCH_ROWS;

/// A read that its shards have admitted.
pub struct ScanJob {
    pub space: Keyspace,
    pub shards: Vec<ShardScan>,
    pub snapshot: Timestamp,
    pub columns: Vec<ScanColumn>,
    pub order: ScanOrder,
    /// Whether it may use the column cache.
    pub cached: bool,
    /// Rows that fail one of these may be dropped, or kept if testing them does not pay.
    pub filters: Vec<(Column, Arc<KeyFilter>)>,
    /// Only rows for which all of these are true are given.
    pub conditions: Vec<Expr>,
    /// The columns that are wanted of the rows. Others may come too.
    pub output: Vec<Column>,
    /// For the figures of the scan itself, whose rows are those read before any test.
    pub stats: SharedStats,
}

impl ScanJob {
    /// In no order, it gives one shard after another, each in the order of its keys.
    pub fn open<'a>(
        self,
        node: &'a Node,
        width: &'a WidthCheck,
        context: &Context,
    ) -> BoxedOperator<'a> {
        let (engine, snapshot) = (&*node.engine, self.snapshot);
        let direction = match self.order {
            ScanOrder::Any | ScanOrder::Ascending => Direction::Forward,
            ScanOrder::Descending => Direction::Backward,
        };
        let scanned =
            |column: Column| self.columns.iter().find(|field| field.column.id == column.id);
        let mut fields: Vec<_> = self.output.into_iter().filter_map(scanned).cloned().collect();
        let output = fields.iter().map(|field| field.column).collect();
        let tested = self.conditions.iter().flat_map(Expr::columns);
        for field in tested.chain(self.filters.iter().map(|filter| filter.0)).filter_map(scanned) {
            if !fields.contains(field) {
                fields.push(field.clone());
            }
        }

        let tick = self.cached.then(|| node.cache.begin_scan()).flatten();
        let whole = self.space.span();
        let is_merged = self.order != ScanOrder::Any && self.shards.len() > 1;
        let scanners = self.shards.into_iter().map(|scan| {
            let reader =
                tick.and_then(|tick| node.cache.reader(engine, &scan, &whole, snapshot, tick));
            ShardScanner::new(scan, direction, reader)
        });
        let shards = if is_merged {
            Shards::Merged(Merge::new(scanners.collect(), direction))
        } else {
            Shards::InTurn(scanners.collect())
        };
        let work = Work {
            engine,
            width,
            snapshot,
            adaptive_filter: AdaptiveFilter::new(self.conditions, self.filters, &fields, context),
            fields,
            output,
            is_merged,
            tally: Stats::default(),
            bytes: 0,
        };
        Box::new(Scan { shards, work, examined: 0, stats: self.stats, context: context.clone() })
    }
}

/// What the shards of a scan share.
struct Work<'a> {
    engine: &'a Engine,
    width: &'a WidthCheck,
    snapshot: Timestamp,
    /// The fields of `output`, and then those that are only tested.
    fields: Vec<ScanColumn>,
    output: Arc<[Column]>,
    adaptive_filter: AdaptiveFilter,
    /// Whether rows must come with their keys.
    is_merged: bool,
    /// The figures of the batch that is being made, and the stored size of its rows.
    tally: Stats,
    bytes: usize,
}

/// How much to do before passing rows on. It grows with the work that has been done, so a LIMIT
/// wastes at most three times what it needed.
#[derive(Clone, Copy)]
struct Quota {
    /// The most rows to give.
    rows: usize,
    /// The rows to test, if few pass.
    tested_rows: usize,
}

impl Quota {
    fn after(examined: u64, least: usize) -> Self {
        let tested_rows = (examined as usize).saturating_mul(3).clamp(least, MAX_TESTED_ROWS);
        Self { rows: tested_rows.min(BATCH_ROWS), tested_rows }
    }
}

enum Shards<'a> {
    InTurn(VecDeque<ShardScanner<'a>>),
    Merged(Merge<'a>),
}

impl Shards<'_> {
    fn is_finished(&self) -> bool {
        match self {
            Self::InTurn(scanners) => scanners.is_empty(),
            Self::Merged(merge) => merge.is_finished(),
        }
    }

    /// Does one bounded piece of work, and gives the rows that it found, if any.
    fn step(&mut self, work: &mut Work, quota: Quota) -> Result<Option<Batch>> {
        match self {
            Self::InTurn(scanners) => {
                let Some(scanner) = scanners.front_mut() else { return Ok(None) };
                let chunk = scanner.step(work, quota)?;
                if scanner.frontier().is_none() {
                    scanners.pop_front();
                }
                Ok(chunk.map(|chunk| chunk.batch))
            }
            Self::Merged(merge) => merge.step(work, quota),
        }
    }
}

struct Scan<'a> {
    shards: Shards<'a>,
    work: Work<'a>,
    /// The rows that were read for the batches so far.
    examined: u64,
    stats: SharedStats,
    context: Context,
}

impl Scan<'_> {
    /// Gathers the rows of as many steps as it takes to fill a batch.
    fn gather(&mut self) -> Result<Option<Batch>> {
        let (mut batches, mut rows) = (Vec::new(), 0);
        let due = Quota::after(self.examined, FIRST_BATCH_ROWS);
        let mut quota = due;
        self.work.bytes = 0;
        while !self.shards.is_finished() {
            self.context.check_cancelled()?;
            self.work.width.check_progress(self.examined + self.work.tally.rows)?;
            if rows == 0 {
                quota = Quota::after(self.examined + self.work.tally.rows, FIRST_BATCH_ROWS);
            }
            let batch =
                self.shards.step(&mut self.work, Quota { rows: quota.rows - rows, ..quota })?;
            rows += batch.as_ref().map_or(0, Batch::rows);
            batches.extend(batch);
            let is_due = rows >= due.rows.min(ENOUGH_ROWS)
                || self.work.tally.rows >= due.tested_rows as u64
                || self.work.bytes >= BATCH_BYTES;
            if rows > 0 && is_due {
                break;
            }
        }
        if batches.len() > 1 {
            return Batch::concat(&self.work.output, &batches).map(Some);
        }
        Ok(batches.pop())
    }
}

impl Operator for Scan<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        let start = Instant::now();
        let batch = self.gather()?;
        let call = Stats { loops: 1, time: start.elapsed(), ..take(&mut self.work.tally) };
        self.examined += call.rows;
        self.stats.lock().add(&call);
        Ok(batch)
    }
}
