//! Estimates the number of distinct values from the smallest of their hashes.
//!
//! The more values there are, the closer to zero those hashes crowd. A sketch travels as its
//! hashes, eight little-endian bytes each.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryViewArray, Int64Array};
use hashbrown::HashTable;

use super::{Accumulator, Rows};
use crate::Result;
use crate::operators::buffer::allocated;
use crate::operators::keys::KeyColumn;

/// Counts below this are exact, and the standard error of the others is about 1.1%.
const KEPT_HASHES: usize = 8192;

pub(super) fn sketch() -> Box<dyn Accumulator> {
    Box::new(Sketches { sketches: Vec::new(), merging: false })
}

pub(super) fn merge_sketches() -> Box<dyn Accumulator> {
    Box::new(Sketches { sketches: Vec::new(), merging: true })
}

#[derive(Clone, Default)]
struct Sketch {
    /// All those seen up to the ceiling. They are trimmed now and then, which costs less than
    /// keeping them in order.
    hashes: HashTable<u64>,
    /// The largest of the hashes that the last trim kept.
    ceiling: Option<u64>,
}

/// The kept hashes all start with zeros, and a hash table wants its high bits to vary.
fn rehash(hash: &u64) -> u64 {
    hash.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Sketch {
    #[inline]
    fn add(&mut self, hash: u64) {
        if self.ceiling.is_none_or(|ceiling| hash < ceiling)
            && self.hashes.find(rehash(&hash), |kept| *kept == hash).is_none()
        {
            self.hashes.insert_unique(rehash(&hash), hash, rehash);
            if self.hashes.len() > KEPT_HASHES * 3 / 2 {
                self.trim();
            }
        }
    }

    #[cold]
    fn trim(&mut self) {
        if self.hashes.len() >= KEPT_HASHES {
            let mut hashes: Vec<u64> = self.hashes.drain().collect();
            self.ceiling = Some(*hashes.select_nth_unstable(KEPT_HASHES - 1).1);
            for hash in &hashes[..KEPT_HASHES] {
                self.hashes.insert_unique(rehash(hash), *hash, rehash);
            }
        }
    }

    /// Only right after a trim.
    fn estimate(&self) -> i64 {
        self.ceiling.map_or(self.hashes.len() as i64, |ceiling| {
            let share = ceiling as f64 / u64::MAX as f64;
            ((KEPT_HASHES - 1) as f64 / share).max(KEPT_HASHES as f64) as i64
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.hashes.iter().flat_map(|hash| hash.to_le_bytes()).collect()
    }
}

struct Sketches {
    sketches: Vec<Sketch>,
    /// Whether it reads sketches and gives estimates, or reads values and gives sketches.
    merging: bool,
}

impl Accumulator for Sketches {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        if self.merging {
            let parts = rows.arg::<BinaryViewArray>()?;
            rows.visit(&mut self.sketches, Sketch::default(), |sketch, row| {
                let (hashes, _) = parts.value(row).as_chunks();
                hashes.iter().for_each(|&hash| sketch.add(u64::from_le_bytes(hash)));
            });
        } else {
            let columns = KeyColumn::all(rows.args)?;
            rows.visit(&mut self.sketches, Sketch::default(), |sketch, row| {
                sketch.add(columns.iter().fold(0, |seed, column| column.stable_hash(row, seed)));
            });
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<ArrayRef> {
        self.sketches.iter_mut().for_each(Sketch::trim);
        let sketches = self.sketches.iter();
        Ok(if self.merging {
            Arc::new(Int64Array::from_iter_values(sketches.map(Sketch::estimate)))
        } else {
            Arc::new(BinaryViewArray::from_iter_values(sketches.map(Sketch::to_bytes)))
        })
    }

    fn memory(&self) -> usize {
        let hashes = self.sketches.iter().map(|sketch| sketch.hashes.allocation_size());
        allocated(&self.sketches) + hashes.sum::<usize>()
    }
}
