//! Bounds the memory of reads that prove to have wide rows, which nothing tells in advance.

use std::sync::OnceLock;

use parking_lot::{Condvar, Mutex};
use unnestdb_common::budget::BUDGET;
use unnestdb_common::{Code, Result};

/// A longer row, or first batch, is too much for a short statement.
const WIDE_BYTES: usize = 256 << 10;
/// One more thread may be reading from RocksDB for each of so many bytes of working memory.
const READER_BYTES: usize = 32 << 20;
const LEAST_READERS: usize = 4;

/// Turns a short statement's request back at a wide row, so that the coordinator first admits the
/// statement. That is possible only until the request's first batch is sent.
#[derive(Default)]
pub struct WidthCheck {
    is_turned_back: OnceLock<bool>,
}

impl WidthCheck {
    pub fn new(is_short: bool) -> Self {
        if is_short { Self::default() } else { Self { is_turned_back: false.into() } }
    }

    pub fn check_row(&self, bytes: usize) -> Result<()> {
        if bytes > WIDE_BYTES { self.decide(true) } else { Ok(()) }
    }

    pub fn check_batch(&self, bytes: usize) -> Result<()> {
        self.decide(bytes > WIDE_BYTES)
    }

    fn decide(&self, turns_back: bool) -> Result<()> {
        if *self.is_turned_back.get_or_init(|| turns_back) {
            return Err(Code::ResultTooLarge.error("The rows are too wide for a short statement"));
        }
        Ok(())
    }
}

static READERS: Mutex<usize> = Mutex::new(0);
static READER_LEFT: Condvar = Condvar::new();

/// One of the few threads that may be reading rows from RocksDB. It must wait for nothing but the disk.
pub struct ReaderPermit(());

impl ReaderPermit {
    pub fn acquire() -> Self {
        let most = (BUDGET.working_limit() / READER_BYTES).max(LEAST_READERS);
        let mut readers = READERS.lock();
        READER_LEFT.wait_while(&mut readers, |readers| *readers >= most);
        *readers += 1;
        Self(())
    }
}

impl Drop for ReaderPermit {
    fn drop(&mut self) {
        *READERS.lock() -= 1;
        READER_LEFT.notify_one();
    }
}
