//! Makes an operator out of work that gives few rows, or none, at a time.

use super::buffer::RowBuffer;
use super::{BoxedOperator, Operator};
use crate::batch::BATCH_ROWS;
use crate::{Batch, Context, Result};

/// A batch of this many rows is not worth copying into a larger one.
const ENOUGH_ROWS: usize = BATCH_ROWS / 16;

/// The most pieces of work that rows wait for before they are passed on.
const MAX_WAIT: usize = 32;

/// An [`Operator`] with fewer duties: its batches may be empty, and it is not called after `None`.
pub(super) trait Producer {
    /// Does one bounded piece of work.
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>>;

    fn memory(&self) -> usize {
        0
    }

    fn threads(&self) -> usize {
        0
    }

    fn spilled(&self) -> u64 {
        0
    }
}

/// Drops empty batches, merges small ones, and checks for cancellation between them.
///
/// Rows never wait for more work than it took to find them, so the first batch of a small query
/// leaves at once, and the work below a LIMIT at most doubles.
pub(super) fn coalesced<'a>(producer: impl Producer + 'a, context: &Context) -> BoxedOperator<'a> {
    Box::new(Coalesced { producer, calls: 0, ended: false, ready: None, context: context.clone() })
}

struct Coalesced<P> {
    producer: P,
    calls: usize,
    ended: bool,
    /// A large batch that arrived behind small ones.
    ready: Option<Batch>,
    context: Context,
}

impl<P: Producer> Coalesced<P> {
    fn produce(&mut self) -> Result<Option<Batch>> {
        if self.ended {
            return Ok(None);
        }
        self.context.check_cancelled()?;
        let batch = self.producer.produce(&self.context)?;
        self.calls += 1;
        self.ended = batch.is_none();
        Ok(batch)
    }

    /// Adds to a small batch the small ones that follow it soon enough.
    fn fill(&mut self, first: Batch) -> Result<Option<Batch>> {
        let mut buffer = RowBuffer::default();
        buffer.push(&first)?;
        for _ in 1..self.calls.min(MAX_WAIT) {
            let Some(batch) = self.produce()? else { break };
            if batch.rows() >= ENOUGH_ROWS {
                self.ready = Some(batch);
                break;
            }
            buffer.push(&batch)?;
            if buffer.rows() >= BATCH_ROWS / 2 {
                break;
            }
        }
        buffer.take()
    }
}

impl<P: Producer> Operator for Coalesced<P> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if self.ready.is_some() {
            return Ok(self.ready.take());
        }
        while let Some(batch) = self.produce()? {
            match batch.rows() {
                0 => {}
                1..ENOUGH_ROWS if self.calls > 1 => return self.fill(batch),
                _ => return Ok(Some(batch)),
            }
        }
        Ok(None)
    }

    fn memory(&self) -> usize {
        self.producer.memory() + self.ready.as_ref().map_or(0, Batch::memory)
    }

    fn threads(&self) -> usize {
        self.producer.threads()
    }

    fn spilled(&self) -> u64 {
        self.producer.spilled()
    }
}
