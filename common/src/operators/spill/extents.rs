//! The process's one temporary file, which is handed out in extents. So however many statements
//! spill, they take one file descriptor.

use std::collections::BTreeSet;
use std::fs::File;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::{Error, Result};

pub(super) const EXTENT_BYTES: usize = 1 << 20;

/// `None` while nothing is spilled, so that the file's space goes back to the system.
static POOL: Mutex<Option<Pool>> = Mutex::new(None);

struct Pool {
    file: Arc<File>,
    length: u64,
    /// The offsets of the extents below `length` that nobody has.
    free: BTreeSet<u64>,
}

/// [`EXTENT_BYTES`] of the file, which are free again when it is dropped.
pub(super) struct Extent {
    pub file: Arc<File>,
    pub offset: u64,
}

impl Extent {
    pub fn allocate() -> Result<Self> {
        let mut pool = POOL.lock();
        let pool = match &mut *pool {
            Some(pool) => pool,
            none => {
                let file = Arc::new(tempfile::tempfile().map_err(Error::temporary_file)?);
                none.insert(Pool { file, length: 0, free: BTreeSet::new() })
            }
        };
        let offset = pool.free.pop_first().unwrap_or(pool.length);
        pool.length = pool.length.max(offset + EXTENT_BYTES as u64);
        Ok(Self { file: pool.file.clone(), offset })
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        // Where a file system cannot punch holes, the space stays in use until the pool is empty.
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{FallocateFlags, fallocate};
            let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            fallocate(&*self.file, punch, self.offset, EXTENT_BYTES as u64).ok();
        }
        POOL.lock().take_if(|pool| {
            pool.free.insert(self.offset);
            (pool.free.len() * EXTENT_BYTES) as u64 == pool.length
        });
    }
}
