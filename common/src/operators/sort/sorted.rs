//! Gives rows in an order that is already known.

use arrow_array::{Array, UInt32Array};

use crate::batch::BATCH_ROWS;
use crate::operators::Operator;
use crate::{Batch, Result};

/// Moves rows only as they are asked for, so that a sort never holds two copies of them.
#[derive(Default)]
pub struct Sorted {
    /// The rows, and the positions of those still to give.
    pending: Option<(Batch, UInt32Array)>,
    memory: usize,
}

impl Sorted {
    pub fn new(rows: Batch, order: UInt32Array) -> Self {
        let memory = rows.bytes() + order.get_buffer_memory_size();
        Self { pending: Some((rows, order)), memory }
    }
}

impl Operator for Sorted {
    fn next(&mut self) -> Result<Option<Batch>> {
        let Some((rows, order)) = self.pending.as_mut().filter(|(_, order)| !order.is_empty())
        else {
            *self = Self::default();
            return Ok(None);
        };
        let count = order.len().min(BATCH_ROWS);
        let batch = rows.take(&order.slice(0, count))?;
        *order = order.slice(count, order.len() - count);
        Ok(Some(batch))
    }

    fn memory(&self) -> usize {
        self.memory
    }
}
