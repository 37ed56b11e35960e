//! Left rows with their candidates, and the pairs made of them.

use std::ops::Range;

use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_buffer::BooleanBuffer;
use arrow_select::take::take;

use crate::batch::BATCH_ROWS;
use crate::expr::Column;
use crate::operators::keys::ABSENT;
use crate::{Batch, Result};

/// What a join method finds for some left rows.
pub(super) struct Probe {
    pub left: Batch,
    pub right: Batch,
    /// For each left row, the rows of `right` whose keys equal its own. It is empty where
    /// the pairs are known without it.
    pub candidates: Vec<Range<u32>>,
}

/// Pairs of rows of a [`Probe`], by position.
#[derive(Default)]
pub(super) struct Pairs {
    pub left: Vec<u32>,
    pub right: Vec<u32>,
}

impl Pairs {
    pub fn len(&self) -> usize {
        self.left.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, u32)> {
        self.left.iter().copied().zip(self.right.iter().copied())
    }

    pub fn with_capacity(pairs: usize) -> Self {
        Self { left: Vec::with_capacity(pairs), right: Vec::with_capacity(pairs) }
    }

    /// Pairs each left row with its one partner, unless that is [`ABSENT`].
    pub fn of_partners(mut right: Vec<u32>) -> Self {
        if !right.contains(&ABSENT) {
            return Self { left: (0..right.len() as u32).collect(), right };
        }
        let (mut left, mut count) = (vec![0; right.len()], 0);
        for row in 0..right.len() {
            let partner = right[row];
            (left[count], right[count]) = (row as u32, partner);
            count += usize::from(partner != ABSENT);
        }
        left.truncate(count);
        right.truncate(count);
        Self { left, right }
    }

    /// Pairs the row `left` with at most `limit` of its candidates, and removes those from them.
    #[inline]
    pub fn draw(&mut self, left: usize, candidates: &mut Range<u32>, limit: usize) {
        let count = candidates.len().min(limit);
        let drawn = candidates.start..candidates.start + count as u32;
        candidates.start = drawn.end;
        if count == 1 {
            self.left.push(left as u32);
            self.right.push(drawn.start);
        } else {
            self.left.extend(std::iter::repeat_n(left as u32, count));
            self.right.extend(drawn);
        }
    }

    pub fn retain(&mut self, kept: &BooleanBuffer) {
        if !kept.has_false() {
            return;
        }
        let (left, right, mut count) = (self.left.as_mut_slice(), self.right.as_mut_slice(), 0);
        for pair in kept.set_indices() {
            (left[count], right[count]) = (left[pair], right[pair]);
            count += 1;
        }
        self.left.truncate(count);
        self.right.truncate(count);
    }
}

impl Probe {
    /// Puts `columns` of the rows at these positions side by side. A NULL in `right` gives NULLs.
    pub fn gather(&self, columns: &[Column], left: Vec<u32>, right: UInt32Array) -> Result<Batch> {
        let left = UInt32Array::from(left);
        let (left_start, right_start) = (run_start(&left), run_start(&right));
        let arrays = columns.iter().map(|column| -> Result<ArrayRef> {
            let (side, rows, start) = if has(self.right.columns(), *column) {
                (&self.right, &right, right_start)
            } else {
                (&self.left, &left, left_start)
            };
            let array = side.array(column.id)?;
            Ok(match start {
                Some(0) if rows.len() == array.len() => array.clone(),
                // A short slice is copied, so that it does not keep a long array alive.
                Some(start) if rows.len() >= BATCH_ROWS / 2 => array.slice(start, rows.len()),
                _ => take(array, rows, None)?,
            })
        });
        Ok(Batch::new(columns, arrays.collect::<Result<_>>()?, left.len()))
    }
}

/// The first of `rows`, if they are consecutive.
fn run_start(rows: &UInt32Array) -> Option<usize> {
    let (first, last) = (*rows.values().first()?, *rows.values().last()?);
    let is_run = rows.null_count() == 0
        && last.wrapping_sub(first) as usize == rows.len() - 1
        && rows.values().iter().zip(first..=last).all(|(&row, expected)| row == expected);
    is_run.then_some(first as usize)
}

/// Positions to gather, with NULL for [`ABSENT`].
pub(super) fn nullable(mut rows: Vec<u32>) -> UInt32Array {
    if !rows.contains(&ABSENT) {
        return rows.into();
    }
    let present = BooleanBuffer::collect_bool(rows.len(), |at| rows[at] != ABSENT);
    rows.iter_mut().for_each(|row| *row = if *row == ABSENT { 0 } else { *row });
    UInt32Array::new(rows.into(), Some(present.into()))
}

pub(super) fn has(columns: &[Column], column: Column) -> bool {
    columns.iter().any(|other| other.id == column.id)
}
