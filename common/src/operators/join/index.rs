//! Right rows, found by their keys.

use std::ops::Range;

use arrow_array::UInt32Array;

use super::probe::Probe;
use crate::expr::Column;
use crate::operators::buffer::{RowBuffer, allocated};
use crate::operators::keys::KeyTable;
use crate::{Batch, Result};

/// Holds each key's rows together, in their input order, so that candidates are a range.
pub(super) struct Index {
    keys: KeyTable,
    payload: Batch,
    layout: Layout,
    memory: usize,
}

enum Layout {
    /// Each key has one row, whose position is the key's id.
    Unique,
    /// Where each key's rows start, and then where the last key's end.
    Starts(Vec<u32>),
}

#[derive(Default)]
pub(super) struct IndexBuilder {
    keys: KeyTable,
    payload: RowBuffer,
    /// The key of each row of `payload`. It stays empty for keys of no columns.
    ids: Vec<u32>,
}

impl IndexBuilder {
    /// With `first_only`, it may keep no more than the first row of each key.
    pub fn push(&mut self, keys: &Batch, payload: &Batch, first_only: bool) -> Result<()> {
        if keys.columns().is_empty() {
            self.keys.insert(&Batch::unit())?;
            return self.payload.push(payload);
        }
        let grouping = self.keys.insert(keys)?;
        if first_only {
            return self.payload.push_rows(payload, &grouping.first_rows);
        }
        self.ids.extend(grouping.ids);
        self.payload.push(payload)
    }

    pub fn finish(mut self, columns: &[Column]) -> Result<Index> {
        let mut payload = self.payload.take_columns(columns)?;
        let mut memory = self.keys.memory() + payload.memory();
        let layout = if self.keys.len() == payload.rows() {
            Layout::Unique
        } else if self.keys.len() == 1 {
            Layout::Starts(vec![0, payload.rows() as u32])
        } else {
            let starts = self.starts();
            if !payload.columns().is_empty() && !self.ids.is_sorted() {
                payload = payload.take(&self.rows_by_key(starts.clone()))?;
            }
            memory += allocated(&starts);
            Layout::Starts(starts)
        };
        Ok(Index { keys: self.keys, payload, layout, memory })
    }

    fn starts(&self) -> Vec<u32> {
        let mut starts = vec![0; self.keys.len() + 1];
        self.ids.iter().for_each(|&id| starts[id as usize + 1] += 1);
        (1..starts.len()).for_each(|id| starts[id] += starts[id - 1]);
        starts
    }

    /// A counting sort. `free` has the first place for each key.
    fn rows_by_key(&self, mut free: Vec<u32>) -> UInt32Array {
        let mut rows = vec![0; self.ids.len()];
        for (row, &id) in (0..).zip(&self.ids) {
            let place = &mut free[id as usize];
            rows[*place as usize] = row;
            *place += 1;
        }
        rows.into()
    }
}

impl Index {
    pub fn is_empty(&self) -> bool {
        self.payload.rows() == 0
    }

    pub fn payload(&self) -> &Batch {
        &self.payload
    }

    /// Finds the candidates of the rows of `left`, whose keys are `keys`.
    pub fn probe(&self, left: Batch, keys: &Batch) -> Result<Probe> {
        let candidates = self.keys.find(keys)?.map(|id| id.map_or(0..0, |id| self.rows_of(id)));
        Ok(Probe { left, right: self.payload.clone(), candidates: candidates.collect() })
    }

    #[inline]
    fn rows_of(&self, id: u32) -> Range<u32> {
        match &self.layout {
            Layout::Unique => id..id + 1,
            Layout::Starts(starts) => starts[id as usize]..starts[id as usize + 1],
        }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }
}
