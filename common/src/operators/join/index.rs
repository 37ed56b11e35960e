//! Right rows, found by their keys.

use std::ops::Range;

use arrow_array::UInt32Array;

use super::matcher::{LeftRows, Matcher, Output};
use super::probe::Probe;
use crate::expr::Column;
use crate::operators::buffer::{RowBuffer, allocated, working_bytes};
use crate::operators::keys::{ABSENT, KeyTable};
use crate::operators::keys::{rows_by_key, starts};
use crate::{Batch, Context, Result};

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
    /// The key of each row of `payload`.
    row_keys: RowBuffer,
    /// Whether those are not in `keys` yet. They go in together, so that the table can choose its
    /// shape knowing them all.
    is_waiting: bool,
}

impl IndexBuilder {
    pub fn new(context: &Context) -> Self {
        Self { keys: KeyTable::new(context), ..Self::default() }
    }

    /// With `first_only`, it may keep no more than the first row of each key.
    pub fn push(&mut self, keys: &Batch, payload: &Batch, first_only: bool) -> Result<()> {
        if keys.columns().is_empty() {
            self.keys.insert(&Batch::unit())?;
        } else if first_only {
            let first_rows = self.keys.insert(keys)?.first_rows;
            self.row_keys.push_rows(keys, &first_rows)?;
            return self.payload.push_rows(payload, &first_rows);
        } else {
            self.is_waiting = true;
        }
        self.row_keys.push(keys)?;
        self.payload.push(payload)
    }

    /// About what the index would take.
    pub fn memory(&self) -> usize {
        let unindexed = if self.is_waiting { self.payload.rows() } else { 0 };
        working_bytes(
            self.keys.memory() + self.row_keys.memory() + self.payload.memory(),
            unindexed,
        )
    }

    /// Gives up, and gives the keys and the payload of the rows that it has kept.
    pub fn into_rows(self) -> impl Iterator<Item = (Batch, Batch)> {
        self.row_keys.into_batches().into_iter().zip(self.payload.into_batches())
    }

    pub fn finish(mut self, columns: &[Column]) -> Result<Index> {
        let waiting = if self.is_waiting { self.row_keys.take()? } else { None };
        let ids = match waiting {
            Some(keys) => self.keys.insert(&keys)?.ids,
            None => Vec::new(),
        };
        let mut payload = self.payload.take_columns(columns)?;
        let mut memory = self.keys.memory() + payload.bytes();
        let layout = if self.keys.len() == payload.rows() {
            Layout::Unique
        } else if self.keys.len() == 1 {
            Layout::Starts(vec![0, payload.rows() as u32])
        } else {
            let starts = starts(&ids, self.keys.len());
            if !payload.columns().is_empty() && !ids.is_sorted() {
                payload = payload.take(&UInt32Array::from(rows_by_key(&ids, &starts)))?;
            }
            memory += allocated(&starts);
            Layout::Starts(starts)
        };
        Ok(Index { keys: self.keys, payload, layout, memory })
    }
}

impl Index {
    pub fn is_empty(&self) -> bool {
        self.payload.rows() == 0
    }

    pub fn payload(&self) -> &Batch {
        &self.payload
    }

    /// The first output for some left rows.
    pub fn join(&self, left: LeftRows, matcher: &Matcher, context: &Context) -> Result<Output> {
        let mut ids = self.keys.find(&left.keys)?;
        if let Some(eligible) = &left.eligible {
            (!eligible.inner()).set_indices().for_each(|row| ids[row] = ABSENT);
        }
        if matches!(self.layout, Layout::Unique) && !matcher.residual().is_null_aware() {
            return matcher.join_unique(left.batch, &self.payload, ids, context).map(Output::from);
        }
        matcher.start(self.probe_ids(left.batch, &ids), context)
    }

    /// The one candidate of each of `keys`, or [`ABSENT`]; `None` if a key has several rows.
    pub fn partners(&self, keys: &Batch) -> Result<Option<Vec<u32>>> {
        matches!(self.layout, Layout::Unique).then(|| self.keys.find(keys)).transpose()
    }

    /// Finds the candidates of the rows of `left`, whose keys are `keys`.
    pub fn probe(&self, left: Batch, keys: &Batch) -> Result<Probe> {
        Ok(self.probe_ids(left, &self.keys.find(keys)?))
    }

    fn probe_ids(&self, left: Batch, ids: &[u32]) -> Probe {
        // An absent key gets the empty range at the end, without a branch.
        let end = self.keys.len() as u32;
        let bounds = ids.iter().map(|&id| (id.min(end), id.saturating_add(1).min(end)));
        let candidates: Vec<Range<u32>> = match &self.layout {
            Layout::Unique => bounds.map(|(id, next)| id..next).collect(),
            Layout::Starts(starts) => {
                bounds.map(|(id, next)| starts[id as usize]..starts[next as usize]).collect()
            }
        };
        Probe { left, right: self.payload.clone(), candidates }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }
}
