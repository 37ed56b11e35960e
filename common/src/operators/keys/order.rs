//! Compares and sorts rows by their keys.

use std::cmp::Ordering;
use std::ops::Range;

use super::column::KeyColumn;
use crate::operators::SortKey;
use crate::{Batch, Context, Result};

/// The order of a batch's rows.
#[derive(Default)]
pub struct KeyOrder {
    keys: Vec<DirectedKey>,
    rows: usize,
}

struct DirectedKey {
    column: KeyColumn,
    descending: bool,
}

/// A row being sorted, beside the abbreviation of its current key, so that most comparisons read
/// nothing else.
struct Entry {
    word: u64,
    row: u32,
}

impl KeyOrder {
    pub fn new(batch: &Batch, keys: &[SortKey]) -> Result<Self> {
        let keys = keys.iter().map(|key| {
            let column = KeyColumn::new(batch.array(key.column.id)?, key.column.ty)?;
            Ok(DirectedKey { column, descending: key.descending })
        });
        Ok(Self { keys: keys.collect::<Result<_>>()?, rows: batch.rows() })
    }

    /// Ascending by every column of `keys`.
    pub fn ascending(keys: &Batch) -> Result<Self> {
        let columns = KeyColumn::all(keys)?.into_iter();
        let directed = columns.map(|column| DirectedKey { column, descending: false });
        Ok(Self { keys: directed.collect(), rows: keys.rows() })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Compares `row` with a row of `other`, which has the same keys.
    #[inline]
    pub fn compare(&self, row: usize, other: &Self, other_row: usize) -> Ordering {
        let keys = self.keys.iter().zip(&other.keys);
        keys.map(|(ours, theirs)| ours.compare(row, theirs, other_row))
            .find(|ordering| ordering.is_ne())
            .unwrap_or(Ordering::Equal)
    }

    /// A word that orders two rows, of any batches, as their keys do, unless it is the same for both.
    #[inline]
    pub fn abbreviate(&self, row: usize) -> u64 {
        self.keys.first().map_or(0, |key| key.abbreviate(row))
    }

    /// The rows that come before a row of `other`. The first key alone rules out most.
    pub fn rows_before(&self, other: &Self, other_row: usize) -> Vec<u32> {
        let Some((ours, theirs)) = self.keys.first().zip(other.keys.first()) else {
            return Vec::new();
        };
        let (flip, mut rows) = (ours.flip(), Vec::new());
        let bound = theirs.abbreviate(other_row);
        ours.column.for_each_abbreviation(self.rows, |row, word| {
            if word ^ flip <= bound {
                rows.push(row as u32);
            }
        });
        rows.retain(|&row| self.compare(row as usize, other, other_row).is_lt());
        rows
    }

    /// The positions of the first `limit` rows in order; equal rows keep theirs.
    ///
    /// It sorts by one key at a time, and by each only the runs that the earlier keys left tied.
    pub fn sort(&self, limit: usize, context: &Context) -> Result<Vec<u32>> {
        let mut entries: Vec<_> = (0..self.rows as u32).map(|row| Entry { word: 0, row }).collect();
        let mut ties: Vec<Range<usize>> = std::iter::once(0..self.rows).collect();
        for (position, key) in self.keys.iter().enumerate() {
            for tie in std::mem::take(&mut ties).into_iter().take_while(|tie| tie.start < limit) {
                context.check_cancelled()?;
                let mut start = tie.start;
                let entries = &mut entries[tie];
                key.sort(entries);
                if position + 1 == self.keys.len() {
                    continue;
                }
                for run in entries.chunk_by(|a, b| key.ties(a, b)) {
                    if run.len() > 1 {
                        ties.push(start..start + run.len());
                    }
                    start += run.len();
                }
            }
        }
        Ok(entries.iter().take(limit).map(|entry| entry.row).collect())
    }
}

impl DirectedKey {
    #[inline]
    fn compare(&self, row: usize, other: &Self, other_row: usize) -> Ordering {
        let ordering = self.column.compare(row, &other.column, other_row);
        if self.descending { ordering.reverse() } else { ordering }
    }

    #[inline]
    fn abbreviate(&self, row: usize) -> u64 {
        self.column.abbreviate(row) ^ self.flip()
    }

    /// XORed with abbreviations, puts them in this key's direction.
    #[inline]
    fn flip(&self) -> u64 {
        if self.descending { u64::MAX } else { 0 }
    }

    fn compare_entries(&self, a: &Entry, b: &Entry) -> Ordering {
        self.compare(a.row as usize, self, b.row as usize)
    }

    fn ties(&self, a: &Entry, b: &Entry) -> bool {
        a.word == b.word
            && (self.column.abbreviates_exactly() || self.compare_entries(a, b).is_eq())
    }

    fn sort(&self, entries: &mut [Entry]) {
        for entry in entries.iter_mut() {
            entry.word = self.abbreviate(entry.row as usize);
        }
        entries.sort_by_key(|entry| entry.word);
        if !self.column.abbreviates_exactly() {
            for run in entries.chunk_by_mut(|a, b| a.word == b.word) {
                run.sort_by(|a, b| self.compare_entries(a, b));
            }
        }
    }
}
