//! What one statement has of a budget.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use super::Budget;
use crate::Result;
use crate::context::Canceller;
use crate::quota::{Allowance, Quota};

/// Charges are rounded down to a multiple of this, so small ones never write to shared memory.
const GRAIN: usize = 64 << 10;
/// The batches that an admitted statement's operators are working on.
const ADMISSION_BYTES: usize = 3 << 20;

#[derive(Debug)]
pub(crate) struct Account {
    pub budget: &'static Budget,
    /// Its working memory.
    pub(super) held: AtomicUsize,
    /// Its place among the statements that have waited. 0 until it first waits.
    pub(super) ticket: AtomicU64,
    pub(super) timeout: Duration,
    may_queue: bool,
    holds_locks: bool,
    is_admitted: AtomicBool,
    is_running: AtomicBool,
}

impl Account {
    pub fn new(budget: &'static Budget, allowance: Allowance) -> Self {
        Self {
            budget,
            held: AtomicUsize::new(0),
            ticket: AtomicU64::new(0),
            timeout: Duration::from_secs(allowance.wait_seconds.into()),
            may_queue: allowance.may_queue,
            holds_locks: allowance.holds_locks,
            is_admitted: AtomicBool::new(false),
            is_running: AtomicBool::new(false),
        }
    }

    pub fn is_admitted(&self) -> bool {
        self.is_admitted.load(Relaxed)
    }

    /// Whether [`Self::admit`] would wait.
    pub fn must_queue(&self) -> bool {
        self.may_queue
            && !self.is_admitted()
            && !(self.budget.has_buffers()
                && (self.holds_locks
                    || self.budget.has_processors() && self.budget.is_nobody_queued()))
    }

    pub fn admit(&self, canceller: &Canceller) -> Result<()> {
        if self.must_queue() {
            return self.budget.queue_for_admission(self, canceller);
        }
        self.enter();
        Ok(())
    }

    /// Admits the statement if it would no longer be short with so many bytes.
    pub fn admit_with(&self, bytes: usize, canceller: &Canceller) -> Result<()> {
        if bytes > self.budget.short_bytes() { self.admit(canceller) } else { Ok(()) }
    }

    pub(super) fn enter(&self) {
        if !self.is_admitted() && !self.is_admitted.swap(true, Relaxed) {
            self.budget.admitted.fetch_add(1, SeqCst);
            self.set_running(true);
            self.budget.buffers.fetch_add(ADMISSION_BYTES, SeqCst);
        }
    }

    /// Says whether an admitted statement needs a processor.
    pub fn set_running(&self, is_running: bool) {
        match (self.is_running.swap(is_running, Relaxed), is_running) {
            (false, true) => drop(self.budget.running.fetch_add(1, SeqCst)),
            (true, false) => drop(self.budget.running.fetch_sub(1, SeqCst)),
            _ => {}
        }
    }

    /// Gives up its admission and its turn, but keeps its charges.
    pub fn leave(&self) {
        if self.is_admitted() && self.is_admitted.swap(false, Relaxed) {
            self.budget.admitted.fetch_sub(1, SeqCst);
            self.set_running(false);
            self.budget.buffers.fetch_sub(ADMISSION_BYTES, SeqCst);
            self.budget.wake();
        }
        if self.ticket.load(Relaxed) > 0 {
            self.budget.end_turn(self);
        }
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.leave();
    }
}

/// Working memory that counts against the process's budget until it is dropped.
#[derive(Debug)]
pub struct Charge {
    pub(crate) quota: Arc<Quota>,
    pub(crate) canceller: Canceller,
    bytes: usize,
}

impl Charge {
    pub(crate) fn new(quota: Arc<Quota>, canceller: Canceller) -> Self {
        Self { quota, canceller, bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Records what is held, be it too much or not.
    pub fn set(&mut self, bytes: usize) {
        let (account, old, new) = (&self.quota.account, grains(self.bytes), grains(bytes));
        if old != new {
            account.held.fetch_add(new.wrapping_sub(old), Relaxed);
            account.budget.working.fetch_add(new.wrapping_sub(old), SeqCst);
            if new < old {
                account.budget.wake();
            }
        }
        self.bytes = bytes;
    }

    /// Records what `holder`, which cannot spill, holds or is about to. It may wait for other
    /// statements to end, and fails with error 8176 if that cannot help or takes too long.
    pub fn require(&mut self, bytes: usize, holder: &str) -> Result<()> {
        let account = &self.quota.account;
        let (budget, more) = (account.budget, grains(bytes).saturating_sub(grains(self.bytes)));
        if account.ticket.load(Relaxed) > 0 {
            budget.renew_turn(account);
        }
        let held = account.held.load(Relaxed).saturating_add(more);
        if more == 0 || held <= budget.short_bytes() {
            self.set(bytes);
            return Ok(());
        }
        if !budget.try_take(more, budget.limit_without_turn(bytes)) {
            budget.queue_for_memory(account, (bytes, more), holder, &self.canceller)?;
        }
        account.held.fetch_add(more, Relaxed);
        self.bytes = bytes;
        Ok(())
    }

    /// As [`Self::require`], for `bytes` beside those that it has.
    pub fn require_more(&mut self, bytes: usize, holder: &str) -> Result<()> {
        self.require(self.bytes + bytes, holder)
    }

    /// The most that it should hold if it can spill: half of what others leave of the operators' half.
    pub fn room(&self) -> usize {
        let budget = self.quota.account.budget;
        let others = budget.working.load(Relaxed).saturating_sub(grains(self.bytes));
        budget.spill_limit().saturating_sub(others) / 2
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// Memory for batches on their way. It never waits: it keeps further statements from being admitted.
#[derive(Debug)]
pub struct Buffers {
    budget: &'static Budget,
    bytes: usize,
}

impl Buffers {
    pub(crate) fn new(budget: &'static Budget) -> Self {
        Self { budget, bytes: 0 }
    }

    pub fn set(&mut self, bytes: usize) {
        let (old, new) = (self.bytes, grains(bytes));
        if old != new {
            self.bytes = new;
            self.budget.buffers.fetch_add(new.wrapping_sub(old), SeqCst);
            if new < old {
                self.budget.wake();
            }
        }
    }
}

impl Drop for Buffers {
    fn drop(&mut self) {
        self.set(0);
    }
}

fn grains(bytes: usize) -> usize {
    bytes / GRAIN * GRAIN
}
