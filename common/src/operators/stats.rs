//! The figures of EXPLAIN ANALYZE, gathered by a wrapper so that no operator has to.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{BoxedOperator, Operator};
use crate::{Batch, Context, Result};

/// What an operator did, for EXPLAIN ANALYZE.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stats {
    pub rows: u64,
    /// Calls of `next`.
    pub loops: u64,
    /// Includes the time in the operator's inputs.
    pub time: Duration,
    pub peak_memory: u64,
    /// The most threads that shared its work; 0 if it never used more than one.
    pub threads: u64,
    /// The bytes that it wrote to temporary files.
    pub spilled: u64,
    /// Of a scan's rows, those that came from the column cache.
    pub cached_rows: u64,
    /// Of a scan's rows, those that runtime filters dropped.
    pub filtered_rows: u64,
}

impl Stats {
    /// Adds another run of the same operator: sums, and the larger peak.
    pub fn add(&mut self, other: &Self) {
        self.rows = self.rows.saturating_add(other.rows);
        self.loops = self.loops.saturating_add(other.loops);
        self.time = self.time.saturating_add(other.time);
        self.peak_memory = self.peak_memory.max(other.peak_memory);
        self.threads = self.threads.max(other.threads);
        self.spilled = self.spilled.saturating_add(other.spilled);
        self.cached_rows = self.cached_rows.saturating_add(other.cached_rows);
        self.filtered_rows = self.filtered_rows.saturating_add(other.filtered_rows);
    }
}

pub type SharedStats = Arc<Mutex<Stats>>;

/// Wraps an operator to add its figures to `stats` and to check for cancellation before each batch.
pub fn measured<'a>(
    operator: BoxedOperator<'a>,
    stats: SharedStats,
    context: &Context,
) -> BoxedOperator<'a> {
    Box::new(Measured { operator, stats, spilled: 0, context: context.clone() })
}

struct Measured<'a> {
    operator: BoxedOperator<'a>,
    stats: SharedStats,
    /// What `stats` has of the operator's spilled bytes.
    spilled: u64,
    context: Context,
}

impl Operator for Measured<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        self.context.check_cancelled()?;
        let start = Instant::now();
        let batch = self.operator.next()?;
        let call = Stats {
            rows: batch.as_ref().map_or(0, Batch::rows) as u64,
            loops: 1,
            time: start.elapsed(),
            peak_memory: self.operator.memory() as u64,
            threads: self.operator.threads() as u64,
            spilled: self.operator.spilled().saturating_sub(self.spilled),
            ..Stats::default()
        };
        self.spilled += call.spilled;
        self.stats.lock().add(&call);
        Ok(batch)
    }

    fn memory(&self) -> usize {
        self.operator.memory()
    }

    fn threads(&self) -> usize {
        self.operator.threads()
    }
}
