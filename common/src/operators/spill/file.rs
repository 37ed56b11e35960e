//! Temporary storage that is only appended to, and counts against `unnest_spill_quota`.

use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use parking_lot::Mutex;

use super::Disk;
use super::extents::{EXTENT_BYTES, Extent};
use crate::{Context, Error, Result};

pub struct SpillFile {
    content: Mutex<Content>,
    disk: Disk,
}

#[derive(Default)]
struct Content {
    extents: Vec<Extent>,
    length: usize,
}

impl SpillFile {
    pub fn new(context: &Context) -> Self {
        Self::on(Disk::new(context))
    }

    pub(super) fn on(disk: Disk) -> Self {
        Self { content: Mutex::default(), disk }
    }

    pub(super) fn context(&self) -> &Context {
        &self.disk.context
    }

    /// Tells where the bytes are.
    pub fn append(&self, bytes: &[u8]) -> Result<Range<usize>> {
        self.context().check_cancelled()?;
        let mut content = self.content.lock();
        let place = content.length..content.length + bytes.len();
        content.length = place.end;
        self.context().quota.take_disk(bytes.len())?;
        while content.extents.len() * EXTENT_BYTES < place.end {
            content.extents.push(Extent::allocate()?);
        }
        for (extent, offset, part) in content.parts(place.clone()) {
            extent.file.write_all_at(&bytes[part], offset).map_err(Error::temporary_file)?;
        }
        self.disk.written.fetch_add(bytes.len() as u64, Relaxed);
        Ok(place)
    }

    /// `place` is one that [`Self::append`] gave.
    pub fn read(&self, place: Range<usize>) -> Result<Bytes> {
        self.context().check_cancelled()?;
        let mut bytes = vec![0; place.len()];
        for (extent, offset, part) in self.content.lock().parts(place) {
            extent.file.read_exact_at(&mut bytes[part], offset).map_err(Error::temporary_file)?;
        }
        Ok(bytes.into())
    }
}

impl Content {
    /// Each extent that `place` lies in, the offset in its file, and which of the place's bytes are there.
    fn parts(&self, place: Range<usize>) -> impl Iterator<Item = (&Extent, u64, Range<usize>)> {
        (place.start / EXTENT_BYTES..place.end.div_ceil(EXTENT_BYTES)).map(move |number| {
            let (extent, first) = (&self.extents[number], number * EXTENT_BYTES);
            let (start, end) = (place.start.max(first), place.end.min(first + EXTENT_BYTES));
            (extent, extent.offset + (start - first) as u64, start - place.start..end - place.start)
        })
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        self.disk.context.quota.give_back_disk(self.content.get_mut().length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_that_grow_side_by_side_keep_their_own_bytes() {
        let files = [(); 2].map(|()| SpillFile::new(&Context::default()));
        let lengths = [10, EXTENT_BYTES - 10, 0, 2 * EXTENT_BYTES + 1, EXTENT_BYTES, 7];
        let pieces = lengths.into_iter().flat_map(|length| [(0, length), (1, length)]);
        let written: Vec<_> = (1..)
            .zip(pieces)
            .map(|(step, (file, length))| {
                let bytes: Vec<_> = (0..length).map(|at| (at * step % 251) as u8).collect();
                (file, files[file].append(&bytes).unwrap(), bytes)
            })
            .collect();
        for (file, place, bytes) in written {
            assert!(files[file].read(place).unwrap() == bytes);
        }
    }
}
