//! Holds rows for longer than the batches that they came in.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, UInt32Array};

use crate::expr::Column;
use crate::{Batch, Error, Result};

/// About what an array takes beside its values.
const ARRAY_BYTES: usize = 128;
/// About what a join's index or a sort's order takes for a row.
const ROW_BYTES: usize = 24;

/// Gathers batches into one, whose rows can be numbered with a `u32`.
#[derive(Default)]
pub(super) struct RowBuffer {
    batches: Vec<Batch>,
    rows: usize,
    bytes: usize,
}

impl RowBuffer {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn push(&mut self, batch: &Batch) -> Result<()> {
        if batch.rows() > 0 {
            check_row_count(self.rows + batch.rows())?;
            self.rows += batch.rows();
            let batch = compact(batch);
            self.bytes += batch.bytes() + batch.arrays().len() * ARRAY_BYTES;
            self.batches.push(batch);
        }
        Ok(())
    }

    /// Adds the rows of `batch` at the positions `rows`.
    pub fn push_rows(&mut self, batch: &Batch, rows: &[u32]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        if rows.len() == batch.rows() && rows.iter().zip(0..).all(|(&row, at)| row == at) {
            return self.push(batch);
        }
        self.push(&batch.take(&UInt32Array::from(rows.to_vec()))?)
    }

    /// Empties the buffer into a batch of `columns`.
    pub fn take_columns(&mut self, columns: &[Column]) -> Result<Batch> {
        Batch::concat(columns, &std::mem::take(self).batches)
    }

    /// Empties the buffer into a batch of the columns that all its rows have, if there are rows.
    pub fn take(&mut self) -> Result<Option<Batch>> {
        let [first, rest @ ..] = self.batches.as_slice() else { return Ok(None) };
        if rest.is_empty() {
            return Ok(std::mem::take(self).batches.pop());
        }
        let mut columns = first.columns().to_vec();
        for other in rest.iter().filter(|other| other.columns() != first.columns()) {
            columns.retain(|column| other.columns().contains(column));
        }
        self.take_columns(&columns).map(Some)
    }

    pub fn memory(&self) -> usize {
        self.bytes
    }

    pub fn into_batches(self) -> Vec<Batch> {
        self.batches
    }
}

/// What rows of this size take once they are indexed or sorted.
pub(super) fn working_bytes(bytes: usize, rows: usize) -> usize {
    bytes + rows * ROW_BYTES
}

/// Refuses more rows or groups than a `u32` can number.
pub(super) fn check_row_count(rows: usize) -> Result<()> {
    if rows >= u32::MAX as usize {
        return Err(Error::unsupported("holding more than 4 billion rows in one operator"));
    }
    Ok(())
}

/// Copies out the strings that use less than half of the buffers they keep alive.
///
/// Filtering, slicing and taking all leave a string array with every buffer of its parent.
pub(super) fn compact(batch: &Batch) -> Batch {
    let arrays = batch.arrays().iter().map(|array| -> ArrayRef {
        if let Some(strings) = array.as_binary_view_opt() {
            let held: usize = strings.data_buffers().iter().map(|buffer| buffer.capacity()).sum();
            if held > 0 && strings.total_buffer_bytes_used() < held / 2 {
                return Arc::new(strings.gc());
            }
        }
        array.clone()
    });
    Batch::new(batch.columns(), arrays.collect(), batch.rows())
}

/// The bytes that a vector has allocated.
pub(super) fn allocated<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}

/// A batch without rows or columns.
pub(super) fn no_rows() -> Batch {
    Batch::new([], Vec::new(), 0)
}
