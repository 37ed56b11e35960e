//! Sort and TopN, which are one operator: a Sort is a TopN that never has rows to discard.
//! Rows that outgrow its memory go to disk as sorted `runs`, which are merged at the end.

mod merge;
mod runs;
mod sorted;

use arrow_array::UInt32Array;

use super::buffer::{RowBuffer, compact, working_bytes};
use super::keys::KeyOrder;
use super::spill::Disk;
use super::{BoxedOperator, Operator, SortKey, from_batches, limit};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};
pub use merge::merge_sorted;
use runs::SortedRuns;
pub(super) use sorted::Sorted;

/// A TopN holds at least this many rows before it stops to discard some.
pub(super) const MIN_HELD_ROWS: usize = 256;

pub(super) fn open<'a>(
    keys: Vec<SortKey>,
    offset: u64,
    count: u64,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let clamp = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX);
    Box::new(Sort {
        input: (count > 0).then_some(input),
        keys,
        offset: clamp(offset),
        limit: clamp(offset.saturating_add(count)),
        sorted: from_batches(Vec::new()),
        reservation: context.reservation(),
        disk: None,
        context: context.clone(),
    })
}

struct Sort<'a> {
    /// `None` once it has been read.
    input: Option<BoxedOperator<'a>>,
    keys: Vec<SortKey>,
    offset: usize,
    /// Counts the rows of the offset too.
    limit: usize,
    sorted: BoxedOperator<'a>,
    reservation: Reservation,
    /// Set once it spills.
    disk: Option<Disk>,
    context: Context,
}

impl<'a> Sort<'a> {
    /// Reads the input, and keeps every row that may be among the first `limit`.
    fn read(&mut self, mut input: BoxedOperator<'_>) -> Result<BoxedOperator<'a>> {
        let (mut held, mut runs) = (RowBuffer::default(), None);
        // The order of the best `limit` rows so far. A later row has to beat the last of them.
        let mut best: Option<KeyOrder> = None;
        while let Some(mut batch) = input.next()? {
            self.context.check_cancelled()?;
            if let Some(best) = &best {
                let order = KeyOrder::new(&batch, &self.keys)?;
                batch = batch.take(&order.rows_before(best, self.limit - 1).into())?;
            }
            held.push(&batch)?;
            if held.rows() >= self.limit.saturating_mul(2).max(MIN_HELD_ROWS)
                && let Some(rows) = held.take()?
            {
                let kept = compact(&rows.take(&self.first_rows(&rows)?)?);
                best = Some(KeyOrder::new(&kept, &self.keys)?);
                held.push(&kept)?;
            }
            if !self.reservation.fits(working_bytes(held.memory(), held.rows()))? {
                self.spill(&mut held, &mut runs)?;
            }
        }
        drop((input, best));
        if runs.is_some() {
            self.spill(&mut held, &mut runs)?;
        }
        if let Some((runs, disk)) = runs.zip(self.disk.as_ref()) {
            let (offset, count) = (self.offset as u64, (self.limit - self.offset) as u64);
            return Ok(limit::open(offset, count, runs.merge(&self.keys, disk)?, &self.context));
        }
        Ok(Box::new(self.sort(&mut held, self.offset)?))
    }

    /// Empties `held` into a new run.
    fn spill(&mut self, held: &mut RowBuffer, runs: &mut Option<SortedRuns>) -> Result<()> {
        let disk = self.disk.get_or_insert_with(|| Disk::new(&self.context));
        let earlier = runs.take().unwrap_or_else(|| SortedRuns::new(disk));
        runs.insert(earlier).push(&mut self.sort(held, 0)?)?;
        self.reservation.set(0);
        Ok(())
    }

    /// Empties `held` into its first `limit` rows, less the first `skipped` of those.
    fn sort(&self, held: &mut RowBuffer, skipped: usize) -> Result<Sorted> {
        let Some(rows) = held.take()? else { return Ok(Sorted::default()) };
        let order = self.first_rows(&rows)?;
        let skipped = skipped.min(order.len());
        Ok(Sorted::new(rows, order.slice(skipped, order.len() - skipped)))
    }

    fn first_rows(&self, rows: &Batch) -> Result<UInt32Array> {
        Ok(KeyOrder::new(rows, &self.keys)?.sort(self.limit, &self.context)?.into())
    }
}

impl Operator for Sort<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(input) = self.input.take() {
            self.sorted = self.read(input)?;
        }
        let batch = self.sorted.next()?;
        if batch.is_none() {
            self.sorted = from_batches(Vec::new());
        }
        self.reservation.set(self.sorted.memory());
        Ok(batch)
    }

    fn memory(&self) -> usize {
        self.reservation.bytes()
    }

    fn spilled(&self) -> u64 {
        self.disk.as_ref().map_or(0, Disk::written)
    }
}
