//! The memory that all the statements of one process share.
//!
//! It has two parts. *Buffers* hold batches on their way. They and the processors limit how many large
//! statements are admitted at once; the others wait in the order of their arrival.
//!
//! *Working memory* holds what operators and transactions keep. An operator that can spill stays within
//! half of it. What cannot spill may fill a quarter freely, and the rest one statement at a time, so
//! that statements finish one after another where together they would run out.
//!
//! A short statement touches neither count: a [`Charge`] goes by whole grains. What clients hold
//! between statements is counted apart, as [`ClientMemory`].

mod charge;
mod client;
#[cfg(test)]
mod tests;
mod waiting;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use parking_lot::Mutex;

use crate::{Code, Error, Result};
pub(crate) use charge::Account;
pub use charge::{Buffers, Charge};
pub use client::ClientMemory;
use waiting::Queues;

/// This process's. It has no limits until [`Budget::set_limits`].
pub static BUDGET: Budget = Budget::new();

/// A statement is short, and never waits, while it holds at most one part in this many of the
/// working memory, so a thousand of them fit in it.
const SHORT_SHARE: usize = 1024;
const LEAST_SHORT_BYTES: usize = 256 << 10;
/// An operator may always have one part in this many of the working memory, so that it makes progress.
const GUARANTEED_SHARE: usize = 128;
/// A charge of up to one part in this many is small, and needs no turn until little is left.
const SMALL_CHARGE_SHARE: usize = 64;
/// Under pressure, admission stops at one part in this many of the buffers.
const PRESSED_BUFFERS_SHARE: usize = 4;

#[derive(Debug)]
pub struct Budget {
    working_limit: AtomicUsize,
    buffers_limit: AtomicUsize,
    running_limit: AtomicUsize,
    working: AtomicUsize,
    buffers: AtomicUsize,
    clients: AtomicUsize,
    admitted: AtomicUsize,
    /// The admitted statements that are not writing to their clients.
    running: AtomicUsize,
    waiting: AtomicUsize,
    is_pressed: AtomicBool,
    queues: Mutex<Queues>,
}

/// A budget's figures at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub working_bytes: usize,
    pub buffer_bytes: usize,
    pub client_bytes: usize,
    pub admitted: usize,
    pub waiting: usize,
}

impl Budget {
    pub(crate) const fn new() -> Self {
        Self {
            working_limit: AtomicUsize::new(usize::MAX),
            buffers_limit: AtomicUsize::new(usize::MAX),
            running_limit: AtomicUsize::new(usize::MAX),
            working: AtomicUsize::new(0),
            buffers: AtomicUsize::new(0),
            clients: AtomicUsize::new(0),
            admitted: AtomicUsize::new(0),
            running: AtomicUsize::new(0),
            waiting: AtomicUsize::new(0),
            is_pressed: AtomicBool::new(false),
            queues: Mutex::new(Queues::new()),
        }
    }

    pub fn set_limits(&self, working_bytes: usize, buffer_bytes: usize) {
        self.working_limit.store(working_bytes, Relaxed);
        self.buffers_limit.store(buffer_bytes, Relaxed);
    }

    /// Beyond this many running statements, further ones are admitted only slowly.
    pub fn set_running_limit(&self, statements: usize) {
        self.running_limit.store(statements, Relaxed);
    }

    /// Says whether the process is close to its budget, through memory that nothing here counts.
    /// Pressure makes statements spill and wait. It fails none, since the allocator may merely be
    /// keeping freed memory.
    pub fn set_pressed(&self, is_pressed: bool) {
        self.is_pressed.store(is_pressed, Relaxed);
    }

    pub fn usage(&self) -> Usage {
        Usage {
            working_bytes: self.working.load(Relaxed),
            buffer_bytes: self.buffers.load(Relaxed),
            client_bytes: self.clients.load(Relaxed),
            admitted: self.admitted.load(Relaxed),
            waiting: self.waiting.load(Relaxed),
        }
    }

    /// Fails if a node's uncommitted writes take too much memory at `bytes`. They may have all that
    /// tasks may have, since a commit is brief and tasks spill under pressure.
    pub fn check_prewrites(&self, bytes: usize) -> Result<()> {
        let limit = self.working_limit().saturating_add(self.buffers_limit.load(Relaxed));
        if bytes <= limit {
            return Ok(());
        }
        Err(Code::MemoryBudgetExceeded.error(format!(
            "The transactions that are committing need more than the {limit} bytes that a storage \
             node's --memory-budget leaves for them: write fewer rows at a time, or use LOAD DATA"
        )))
    }

    pub fn working_limit(&self) -> usize {
        self.working_limit.load(Relaxed)
    }

    pub(crate) fn guaranteed(&self) -> usize {
        self.working_limit() / GUARANTEED_SHARE
    }

    fn short_bytes(&self) -> usize {
        (self.working_limit() / SHORT_SHARE).max(LEAST_SHORT_BYTES)
    }

    fn spill_limit(&self) -> usize {
        if self.is_pressed.load(Relaxed) { 0 } else { self.working_limit() / 2 }
    }

    /// How full the working memory may get through a charge of `bytes` whose statement has no turn.
    fn limit_without_turn(&self, bytes: usize) -> usize {
        let limit = self.working_limit();
        if bytes <= limit / SMALL_CHARGE_SHARE { limit / 4 * 3 } else { self.spill_limit() / 2 }
    }

    fn has_processors(&self) -> bool {
        self.running.load(SeqCst) < self.running_limit.load(Relaxed)
    }

    fn has_buffers(&self) -> bool {
        let share = if self.is_pressed.load(Relaxed) { PRESSED_BUFFERS_SHARE } else { 1 };
        self.buffers.load(SeqCst) < self.buffers_limit.load(Relaxed) / share
            || self.admitted.load(SeqCst) == 0
    }

    /// Takes working memory, unless the total would then pass `limit`.
    fn try_take(&self, bytes: usize, limit: usize) -> bool {
        let add = |used: usize| used.checked_add(bytes).filter(|&total| total <= limit);
        self.working.try_update(SeqCst, SeqCst, add).is_ok()
    }

    fn too_large(&self, holder: &str) -> Error {
        Code::MemoryBudgetExceeded.error(format!(
            "The statement needs more memory than is left of the {} bytes that the server's \
             --memory-budget has for statements: {holder} cannot spill to disk",
            self.working_limit()
        ))
    }
}
