//! A temporary file that is only appended to, and counts against `unnest_spill_quota`.

use std::cell::Cell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use bytes::Bytes;

use super::Disk;
use crate::{Context, Error, Result};

pub(in crate::operators) struct SpillFile {
    file: File,
    length: Cell<usize>,
    disk: Disk,
}

impl SpillFile {
    pub fn create(disk: Disk) -> Result<Self> {
        let file = tempfile::tempfile().map_err(Error::temporary_file)?;
        Ok(Self { file, length: Cell::new(0), disk })
    }

    pub fn context(&self) -> &Context {
        &self.disk.context
    }

    /// Tells where the bytes are.
    pub fn append(&self, bytes: &[u8]) -> Result<Range<usize>> {
        self.context().check_cancelled()?;
        let start = self.length.replace(self.length.get() + bytes.len());
        self.context().quota.take_disk(bytes.len())?;
        self.file.write_all_at(bytes, start as u64).map_err(Error::temporary_file)?;
        self.disk.written.set(self.disk.written() + bytes.len() as u64);
        Ok(start..self.length.get())
    }

    pub fn read(&self, place: Range<usize>) -> Result<Bytes> {
        self.context().check_cancelled()?;
        let mut bytes = vec![0; place.len()];
        self.file.read_exact_at(&mut bytes, place.start as u64).map_err(Error::temporary_file)?;
        Ok(bytes.into())
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        self.context().quota.give_back_disk(self.length.get());
    }
}
