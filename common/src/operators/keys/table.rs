//! The table behind grouping, DISTINCT and joins.

use super::codes::{Codes, Dictionary, encode};
use super::grid::{Axis, Grid};
use super::slots::Slots;
use crate::operators::buffer::{allocated, check_row_count};
use crate::{Batch, Context, Result};

/// The id of a key that a table lacks.
pub const ABSENT: u32 = u32::MAX;

/// A grid may have this many cells for each key, and then takes little more memory than slots.
const CELLS_PER_KEY: usize = 16;
/// One of up to `SMALL_GRID_CELLS` may have this many for each row, which repays clearing them.
const CELLS_PER_ROW: usize = 64;
const SMALL_GRID_CELLS: usize = 1 << 18;
const MAX_GRID_CELLS: usize = 1 << 26;

/// Numbers distinct keys from 0, in the order of their first rows.
///
/// A key is a row of codes. They are found in a [`Grid`] while they lie close together, and in
/// [`Slots`] otherwise; the choice is made again when a key falls outside the grid, and whenever
/// the keys in the slots have doubled.
#[derive(Default)]
pub struct KeyTable {
    lookup: Lookup,
    stored: StoredKeys,
    dictionary: Dictionary,
    /// The rows inserted, with repeats.
    rows: usize,
    /// Whether the last batch had no new key, so that the next probably has none.
    is_steady: bool,
    /// The largest grid that the statement's quota has room for.
    affordable_cells: Option<usize>,
}

enum Lookup {
    Grid(Grid),
    /// With the number of keys at which to think of a grid again.
    Slots(Slots, usize),
}

impl Default for Lookup {
    fn default() -> Self {
        Self::Slots(Slots::default(), 0)
    }
}

/// The groups that the rows of a batch belong to.
pub struct Grouping {
    /// The group of each row.
    pub ids: Vec<u32>,
    /// The rows that start a group, in the order of those groups' ids.
    pub first_rows: Vec<u32>,
}

impl KeyTable {
    pub fn new(context: &Context) -> Self {
        let affordable_cells = Some(context.quota.spare_memory / size_of::<u32>());
        Self { affordable_cells, ..Self::default() }
    }

    /// The number of distinct keys.
    pub fn len(&self) -> usize {
        self.stored.len
    }

    /// Gives each row the id of its key, and adds the keys that are new.
    pub fn insert(&mut self, keys: &Batch) -> Result<Grouping> {
        let rows = keys.rows();
        check_row_count(self.len() + rows)?;
        let keys = encode_all(keys, |value| self.dictionary.insert(value))?;
        self.rows = self.rows.saturating_add(rows);
        if rows == 0 {
            return Ok(Grouping { ids: Vec::new(), first_rows: Vec::new() });
        }
        loop {
            if let Some(grouping) = self.try_insert(&keys, rows) {
                self.is_steady = grouping.first_rows.is_empty();
                return Ok(grouping);
            }
            self.make_room(&keys, rows);
        }
    }

    fn try_insert(&mut self, keys: &[Codes], rows: usize) -> Option<Grouping> {
        match &mut self.lookup {
            Lookup::Grid(grid) => {
                let known = if self.is_steady { grid.recognize(keys, rows) } else { None };
                known.or_else(|| grid.insert(keys, rows, &mut self.stored))
            }
            Lookup::Slots(slots, limit) => {
                (self.stored.len < *limit).then(|| slots.insert(keys, rows, &mut self.stored))
            }
        }
    }

    /// Chooses a lookup that will take `keys`, and moves the stored keys to it.
    fn make_room(&mut self, keys: &[Codes], rows: usize) {
        let (width, known) = (keys.len(), self.len());
        let max_cells = ((known + rows) * CELLS_PER_KEY)
            .max(self.rows.saturating_mul(CELLS_PER_ROW).min(SMALL_GRID_CELLS))
            .min(MAX_GRID_CELLS);
        let affordable = self.affordable_cells.unwrap_or(usize::MAX);
        let grid = if let Lookup::Grid(grid) = &self.lookup {
            let axes = grid.axes().iter().zip(keys).map(|(axis, codes)| axis.grown(codes));
            Grid::new(axes.collect(), affordable.min(2 * max_cells))
        } else {
            let axes = keys.iter().enumerate().map(|(column, codes)| {
                Axis::EMPTY.including(self.stored.column(column, width)).including(codes.iter())
            });
            Grid::new(axes.collect(), affordable.min(max_cells))
        };
        let limit = 2 * known + 1;
        self.lookup = match (grid, &mut self.lookup) {
            (Some(grid), _) => Lookup::Grid(grid),
            (None, Lookup::Slots(_, old_limit)) => {
                *old_limit = limit;
                return;
            }
            (None, Lookup::Grid(_)) => {
                let mut slots = Slots::default();
                slots.reserve(known);
                Lookup::Slots(slots, limit)
            }
        };
        if known > 0 {
            // Inserted in the order of their ids, the keys get the same ids again.
            let stored = std::mem::take(&mut self.stored);
            let columns = (0..width).map(|column| stored.column(column, width).copied().collect());
            self.is_steady = false;
            self.try_insert(&columns.collect::<Vec<Codes>>(), known);
            debug_assert_eq!(self.len(), known);
        }
    }

    /// The id of each row's key, or [`ABSENT`].
    pub fn find(&self, keys: &Batch) -> Result<Vec<u32>> {
        let rows = keys.rows();
        let keys = encode_all(keys, |value| self.dictionary.find(value))?;
        Ok(match &self.lookup {
            _ if self.len() == 0 => vec![ABSENT; rows],
            Lookup::Grid(grid) => grid.find(&keys, rows),
            Lookup::Slots(slots, _) => slots.find(&keys, rows, &self.stored),
        })
    }

    pub fn memory(&self) -> usize {
        let lookup = match &self.lookup {
            Lookup::Grid(grid) => grid.memory(),
            Lookup::Slots(slots, _) => slots.memory(),
        };
        lookup + allocated(&self.stored.codes) + self.dictionary.memory()
    }

    #[cfg(test)]
    pub(super) fn has_grid(&self) -> bool {
        matches!(self.lookup, Lookup::Grid(_))
    }
}

fn encode_all(keys: &Batch, mut look_up: impl FnMut(&[u8]) -> i64) -> Result<Vec<Codes>> {
    let columns = keys.columns().iter().zip(keys.arrays());
    columns.map(|(column, array)| encode(array, column.ty, &mut look_up)).collect()
}

/// The codes of each key, one key after another in the order of their ids.
#[derive(Default)]
pub(super) struct StoredKeys {
    codes: Vec<i64>,
    len: usize,
}

impl StoredKeys {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn push(&mut self, keys: &[Codes], row: usize) {
        keys.iter().for_each(|codes| self.codes.push(codes[row]));
        self.len += 1;
    }

    pub fn extend(&mut self, keys: &[Codes], rows: &[u32]) {
        if let [codes] = keys {
            self.codes.extend(rows.iter().map(|&row| codes[row as usize]));
            self.len += rows.len();
        } else {
            rows.iter().for_each(|&row| self.push(keys, row as usize));
        }
    }

    /// Whether the key `id` is that of a row of `keys`.
    #[inline]
    pub fn equals(&self, id: u32, keys: &[Codes], row: usize) -> bool {
        let stored = &self.codes[id as usize * keys.len()..];
        match keys {
            [codes] => codes[row] == stored[0],
            _ => keys.iter().zip(stored).all(|(codes, &code)| codes[row] == code),
        }
    }

    fn column(&self, column: usize, width: usize) -> impl Iterator<Item = &i64> {
        self.codes.chunks_exact(width).map(move |key| &key[column])
    }
}
