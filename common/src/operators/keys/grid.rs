//! Finds keys whose codes lie close together in an array, with an axis for each column.

use super::codes::{Codes, NULL};
use super::table::{Grouping, StoredKeys};
use crate::operators::buffer::allocated;

/// The position of a key that lies beyond an axis.
const OUTSIDE: u32 = u32::MAX;

pub(super) struct Grid {
    axes: Vec<Axis>,
    /// One more than the id of the key at each position, or 0. The last cell is a spare one that
    /// stays 0.
    cells: Vec<u32>,
}

/// The codes that a column may have. It is empty if `least` is above `greatest`.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    least: i64,
    greatest: i64,
    /// NULL has the place after `greatest`.
    has_null: bool,
}

impl Axis {
    pub const EMPTY: Self = Self { least: i64::MAX, greatest: i64::MIN, has_null: false };

    pub fn including<'a>(self, codes: impl IntoIterator<Item = &'a i64>) -> Self {
        codes.into_iter().fold(self, |axis, &code| match code {
            NULL => Self { has_null: true, ..axis },
            _ => Self { least: axis.least.min(code), greatest: axis.greatest.max(code), ..axis },
        })
    }

    /// As [`Self::including`], with room to spare at each end that has to move.
    pub fn grown(self, codes: &[i64]) -> Self {
        let mut axis = self.including(codes);
        let spare = axis.span() / 2;
        if axis.least < self.least {
            axis.least = axis.least.saturating_sub_unsigned(spare);
        }
        if axis.greatest > self.greatest {
            axis.greatest = axis.greatest.saturating_add_unsigned(spare);
        }
        axis
    }

    /// The number of codes, apart from NULL.
    fn span(self) -> u64 {
        if self.least > self.greatest {
            0
        } else {
            self.greatest.abs_diff(self.least).saturating_add(1)
        }
    }

    fn places(self) -> u64 {
        self.span().saturating_add(self.has_null.into())
    }
}

impl Grid {
    /// `None` if it would have more than `max_cells`, which is well within a `u32`.
    pub fn new(axes: Vec<Axis>, max_cells: usize) -> Option<Self> {
        let cells = axes.iter().try_fold(1_u64, |cells, axis| cells.checked_mul(axis.places()))?;
        (cells <= max_cells as u64).then(|| Self { axes, cells: vec![0; cells as usize + 1] })
    }

    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn positions(&self, keys: &[Codes], rows: usize) -> Vec<u32> {
        let mut positions = vec![0_u32; rows];
        let mut stride = 1;
        for (&axis, codes) in self.axes.iter().zip(keys) {
            let span = axis.span();
            let of_null = if axis.has_null { span as u32 * stride } else { OUTSIDE };
            for (position, &code) in positions.iter_mut().zip(codes.iter()) {
                let place = code.wrapping_sub(axis.least).cast_unsigned();
                let offset = if place < span { place as u32 * stride } else { OUTSIDE };
                *position = position.saturating_add(if code == NULL { of_null } else { offset });
            }
            stride *= axis.places() as u32;
        }
        positions
    }

    /// `None`, with nothing changed, if a key lies outside the grid.
    pub fn insert(
        &mut self,
        keys: &[Codes],
        rows: usize,
        stored: &mut StoredKeys,
    ) -> Option<Grouping> {
        let mut ids = self.positions(keys, rows);
        if ids.contains(&OUTSIDE) {
            return None;
        }
        // Whether a key is new is hard to predict, so the loop has no branch on it.
        let (mut first_rows, mut added) = (vec![0; rows], 0);
        let (cells, known) = (self.cells.as_mut_slice(), stored.len() as u32);
        for (row, id) in (0..).zip(&mut ids) {
            let cell = &mut cells[*id as usize];
            let is_new = *cell == 0;
            first_rows[added as usize] = row;
            added += u32::from(is_new);
            *cell = std::hint::select_unpredictable(is_new, known + added, *cell);
            *id = *cell - 1;
        }
        first_rows.truncate(added as usize);
        stored.extend(keys, &first_rows);
        Some(Grouping { ids, first_rows })
    }

    /// As [`Self::insert`], but faster, if it has every key already.
    pub fn recognize(&self, keys: &[Codes], rows: usize) -> Option<Grouping> {
        let ids = self.find(keys, rows);
        (!ids.contains(&super::ABSENT)).then(|| Grouping { ids, first_rows: Vec::new() })
    }

    pub fn find(&self, keys: &[Codes], rows: usize) -> Vec<u32> {
        let mut ids = self.positions(keys, rows);
        let spare = self.cells.len() - 1;
        for id in &mut ids {
            *id = self.cells[spare.min(*id as usize)].wrapping_sub(1);
        }
        ids
    }

    pub fn memory(&self) -> usize {
        allocated(&self.cells)
    }
}
