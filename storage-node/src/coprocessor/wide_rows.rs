//! Bounds the memory of reads that prove to have wide rows, which nothing tells in advance.

use std::sync::OnceLock;

use parking_lot::{Condvar, Mutex};
use unnestdb_common::budget::BUDGET;
use unnestdb_common::{Code, Result};

/// A longer row, or first batch, is too much for a short statement.
const WIDE_BYTES: usize = 256 << 10;
/// After so many rows, starting over would cost more than it is worth.
const LONG_SCAN_ROWS: u64 = 10_000;
/// One more thread may be reading from RocksDB for each of so many bytes of working memory.
const READER_BYTES: usize = 32 << 20;
const LEAST_READERS: usize = 4;

/// Turns a short statement's request back at a wide row, so that the coordinator first admits the
/// statement. That ends once the request's first batch is sent, or a scan has read many rows.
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

    pub fn check_progress(&self, rows: u64) -> Result<()> {
        if rows > LONG_SCAN_ROWS { self.decide(false) } else { Ok(()) }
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
