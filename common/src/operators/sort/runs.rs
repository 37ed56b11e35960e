//! The sorted runs of a sort that has outgrown its memory.

use super::merge_sorted;
use crate::Result;
use crate::operators::spill::{Disk, FAN, Run, RunWriter};
use crate::operators::{BoxedOperator, Operator, SortKey};

pub(super) struct SortedRuns {
    /// In the order of the input, which keeps the sort stable.
    runs: Vec<Run>,
    new_writer: Box<dyn Fn() -> RunWriter>,
}

impl SortedRuns {
    pub fn new(disk: &Disk) -> Self {
        Self { runs: Vec::new(), new_writer: Box::new(disk.writers()) }
    }

    pub fn push(&mut self, sorted: &mut dyn Operator) -> Result<()> {
        self.runs.push((self.new_writer)().drain(sorted)?);
        Ok(())
    }

    /// Merges neighbours into longer runs until the rest can be merged at once.
    pub fn merge<'a>(mut self, keys: &[SortKey], disk: &Disk) -> Result<BoxedOperator<'a>> {
        let merge =
            |runs: &[Run]| merge_sorted(runs.iter().cloned().map(Run::open).collect(), keys);
        while self.runs.len() > FAN {
            let mut longer = Self::new(disk);
            self.runs.chunks(FAN).try_for_each(|runs| longer.push(&mut *merge(runs)))?;
            self = longer;
        }
        Ok(merge(&self.runs))
    }
}
