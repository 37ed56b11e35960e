//! Rows that an operator sets aside on disk, because they do not fit in the statement's quota.
//!
//! A [`Run`] is a sequence of rows in a [`SpillFile`], whose `extents` come free with its last run, or
//! with the process. [`Partitions`] deal rows out among runs by their keys. A [`Spool`] holds bytes
//! that are no rows yet.

mod extents;
mod file;
mod partitions;
mod run;
mod spool;
#[cfg(test)]
mod tests;

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Context;
pub use file::SpillFile;
pub(super) use partitions::Partitions;
pub(super) use run::{Run, RunWriter};
pub use spool::Spool;

/// The runs that one operator writes side by side, or reads side by side.
pub(super) const FAN: usize = 16;

/// One operator's access to temporary files. Clones share the count of bytes.
#[derive(Clone)]
pub(super) struct Disk {
    context: Context,
    written: Arc<AtomicU64>,
}

impl Disk {
    pub fn new(context: &Context) -> Self {
        Self { context: context.clone(), written: Arc::default() }
    }

    pub fn written(&self) -> u64 {
        self.written.load(Ordering::Relaxed)
    }

    /// A new file, and a source of runs in it.
    pub fn writers(&self) -> impl Fn() -> RunWriter + use<> {
        let file = Rc::new(SpillFile::on(self.clone()));
        move || RunWriter::new(file.clone())
    }
}
