//! Sort and TopN, which are one operator: a Sort is a TopN that never has rows to discard.

mod merge;
mod sorted;

use arrow_array::UInt32Array;

use super::buffer::{RowBuffer, compact};
use super::keys::KeyOrder;
use super::{BoxedOperator, Operator, SortKey};
use crate::{Batch, Context, Result};
pub use merge::merge_sorted;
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
        sorted: Sorted::default(),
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
    sorted: Sorted,
    context: Context,
}

impl Sort<'_> {
    /// Reads the input, and keeps every row that may be among the first `limit`.
    fn read(&self, mut input: BoxedOperator<'_>) -> Result<Option<Batch>> {
        let mut held = RowBuffer::default();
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
        }
        held.take()
    }

    fn first_rows(&self, rows: &Batch) -> Result<UInt32Array> {
        Ok(KeyOrder::new(rows, &self.keys)?.sort(self.limit, &self.context)?.into())
    }
}

impl Operator for Sort<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(input) = self.input.take()
            && let Some(rows) = self.read(input)?
        {
            let order = self.first_rows(&rows)?;
            let skipped = self.offset.min(order.len());
            self.sorted = Sorted::new(rows, order.slice(skipped, order.len() - skipped));
        }
        self.sorted.next()
    }

    fn memory(&self) -> usize {
        self.sorted.memory()
    }
}
