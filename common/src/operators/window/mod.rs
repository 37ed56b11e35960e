//! Window functions.
//!
//! The input comes sorted. The operator cuts it into *runs* of whole partitions, so that a million
//! small partitions cost no more than a few large ones. For each run, `layout` finds the partitions
//! and the peers, `frames` the rows that each row sees, and `functions` the results, with
//! `aggregates` for those that read a whole frame. Each of them is linear in the run's length.

mod aggregates;
mod definition;
mod frames;
mod functions;
mod layout;
#[cfg(test)]
mod tests;

use super::buffer::{RowBuffer, no_rows};
use super::coalesce::{Producer, coalesced};
use super::keys::KeyOrder;
use super::{BoxedOperator, from_batches};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};
pub use definition::{Edge, Frame, Window, WindowCall, WindowFunction};
use layout::Run;

pub(super) fn open<'a>(
    window: Window,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let producer = Windowing {
        window,
        input,
        unfinished: RowBuffer::default(),
        previous: None,
        computed: from_batches(Vec::new()),
        reservation: context.reservation(),
    };
    coalesced(producer, context)
}

struct Windowing<'a> {
    window: Window,
    input: BoxedOperator<'a>,
    /// The partition of the last row read, which the next batch may continue.
    unfinished: RowBuffer,
    /// The partition keys of the batch that the row ended.
    previous: Option<KeyOrder>,
    /// What is left of the last run's result.
    computed: BoxedOperator<'a>,
    /// For that result and for `unfinished`.
    reservation: Reservation,
}

impl Windowing<'_> {
    /// Takes in a batch, and gives the partitions that it shows to be complete.
    fn absorb(&mut self, batch: &Batch) -> Result<Option<Batch>> {
        let keys = KeyOrder::ascending(&batch.select(&self.window.partition)?)?;
        let starts_partition = |&row: &usize| match (row, &self.previous) {
            (0, None) => false,
            (0, Some(previous)) => keys.compare(0, previous, previous.rows() - 1).is_ne(),
            _ => keys.compare(row, &keys, row - 1).is_ne(),
        };
        let last_start = (0..batch.rows()).rfind(starts_partition);
        self.previous = Some(keys);
        let Some(start) = last_start else {
            self.unfinished.push(batch)?;
            return Ok(None);
        };
        self.unfinished.push(&batch.slice(0, start))?;
        let complete = self.unfinished.take()?;
        self.unfinished.push(&batch.slice(start, batch.rows() - start))?;
        Ok(complete)
    }

    fn compute(&self, rows: &Batch, context: &Context) -> Result<Batch> {
        let run = Run::new(rows, &self.window, context)?;
        let (mut columns, mut arrays) = (Vec::new(), Vec::new());
        for (column, call) in &self.window.calls {
            context.check_cancelled()?;
            columns.push(*column);
            arrays.push(functions::compute(call, &run)?);
        }
        Ok(rows.beside(&Batch::new(columns, arrays, rows.rows())))
    }
}

impl Producer for Windowing<'_> {
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>> {
        if let Some(batch) = self.computed.next()? {
            return Ok(Some(batch));
        }
        let complete = match self.input.next()? {
            Some(batch) => self.absorb(&batch)?,
            None if self.unfinished.rows() == 0 => {
                self.reservation.set(0);
                return Ok(None);
            }
            None => self.unfinished.take()?,
        };
        self.reservation.require(self.unfinished.memory(), "a window's partition")?;
        let Some(rows) = complete else { return Ok(Some(no_rows())) };
        let result = self.compute(&rows, context)?;
        self.reservation.set(self.unfinished.memory() + result.bytes());
        self.computed = from_batches(vec![result]);
        self.computed.next()
    }

    fn memory(&self) -> usize {
        self.reservation.bytes()
    }
}
