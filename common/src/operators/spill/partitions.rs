//! Deals rows out among runs, so that rows with equal keys meet in one, in their order.

use super::{Disk, FAN, Run, RunWriter};
use crate::operators::keys::hash_rows;
use crate::{Batch, Result};

pub(in crate::operators) struct Partitions {
    writers: [RunWriter; FAN],
    depth: u64,
}

impl Partitions {
    /// `depth` counts the times that the rows have been dealt before. Each depth has its own hash.
    pub fn new(disk: &Disk, depth: u64) -> Self {
        let writer = disk.writers();
        Self { writers: std::array::from_fn(|_| writer()), depth }
    }

    /// `keys` has a row for each of `rows`.
    pub fn push(&mut self, rows: &Batch, keys: &Batch) -> Result<()> {
        let mut positions: [Vec<u32>; FAN] = Default::default();
        for (row, hash) in (0..).zip(hash_rows(keys, self.depth)?) {
            positions[hash as usize % FAN].push(row);
        }
        let mut shares = self.writers.iter_mut().zip(&positions);
        shares.try_for_each(|(writer, positions)| writer.push_rows(rows, positions))
    }

    /// Always [`FAN`] runs, of which some may be empty.
    pub fn finish(self) -> Result<Vec<Run>> {
        self.writers.into_iter().map(RunWriter::finish).collect()
    }
}
