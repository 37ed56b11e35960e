//! The temporary file that holds sorted runs, as blocks of whole entries.

use std::cell::Cell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use unnestdb_common::Result;
use unnestdb_common::codec::push_entry;

use crate::engine::disk_failure;

/// A block ends with the entry that takes it to this size.
const BLOCK_BYTES: usize = 64 << 10;

/// The places of a run's blocks, in the order of their keys.
pub type Run = Vec<Range<u64>>;

pub struct Spill {
    file: File,
    length: Cell<u64>,
}

impl Spill {
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(disk_failure)?;
        Ok(Self { file, length: Cell::new(0) })
    }

    pub fn writer(&self) -> RunWriter<'_> {
        RunWriter { spill: self, run: Run::new(), block: Vec::with_capacity(2 * BLOCK_BYTES) }
    }

    pub fn read(&self, place: Range<u64>, block: &mut Vec<u8>) -> Result<()> {
        block.resize((place.end - place.start) as usize, 0);
        self.file.read_exact_at(block, place.start).map_err(disk_failure)
    }

    fn append(&self, block: &[u8]) -> Result<Range<u64>> {
        let start = self.length.get();
        self.file.write_all_at(block, start).map_err(disk_failure)?;
        self.length.set(start + block.len() as u64);
        Ok(start..self.length.get())
    }
}

pub struct RunWriter<'a> {
    spill: &'a Spill,
    run: Run,
    block: Vec<u8>,
}

impl RunWriter<'_> {
    #[inline]
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        push_entry(&mut self.block, key, value);
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Run> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        Ok(self.run)
    }

    fn end_block(&mut self) -> Result<()> {
        self.run.push(self.spill.append(&self.block)?);
        self.block.clear();
        Ok(())
    }
}
