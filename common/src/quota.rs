//! Counts the memory and the temporary files that one statement uses in one process.
//!
//! An operator that can spill takes at most half of the memory that the others have left. The other
//! half is for the copy that it makes as it finishes, and for the operators that cannot spill.
//! All of it also counts against the process's [budget](crate::budget).

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::budget::{Account, BUDGET, Budget, Charge};
use crate::{Code, Result};

/// A smaller memory limit counts as this, so that none can lock a user out.
const LEAST_MEMORY: usize = 64 << 10;
/// An operator may always have one part in this many, so that it makes progress.
const GUARANTEED_SHARE: usize = 64;

/// Takes the charges of work whose memory is counted already.
static UNLIMITED: Budget = Budget::new();

/// What a statement may use. The default, for the server's own work, has no limits and never waits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Allowance {
    /// `tidb_mem_quota_query`, in bytes, with 0 for no limit.
    pub memory: u64,
    /// `unnest_spill_quota`, likewise.
    pub disk: u64,
    /// `unnest_memory_wait_timeout`.
    pub wait_seconds: u32,
    /// Whether it waits for admission. Otherwise it is admitted at once.
    pub may_queue: bool,
    /// Its transaction has row locks that others may be waiting for, so it queues only for memory.
    pub holds_locks: bool,
    /// The coordinator has not admitted the statement, and so has no room for wide rows. A node that
    /// meets one before its first batch fails the request with `Code::ResultTooLarge`.
    pub is_short: bool,
}

#[derive(Debug)]
pub struct Quota {
    memory_limit: usize,
    /// What the operators that can spill divide among them.
    working_memory: usize,
    /// The most that one table may take for a layout that trades memory for speed.
    pub(crate) spare_memory: usize,
    disk_limit: usize,
    memory: AtomicUsize,
    disk: AtomicUsize,
    pub(crate) account: Account,
}

impl Quota {
    pub fn new(allowance: Allowance) -> Self {
        Self::within(&BUDGET, allowance)
    }

    pub(crate) fn within(budget: &'static Budget, allowance: Allowance) -> Self {
        let limit = |bytes| usize::try_from(bytes).ok().filter(|&n| n > 0).unwrap_or(usize::MAX);
        let memory_limit = limit(allowance.memory).max(LEAST_MEMORY);
        Self {
            memory_limit,
            working_memory: memory_limit,
            spare_memory: (memory_limit / 8).min(budget.working_limit() / 16),
            disk_limit: limit(allowance.disk),
            memory: AtomicUsize::new(0),
            disk: AtomicUsize::new(0),
            account: Account::new(budget, allowance),
        }
    }

    /// One that makes nothing spill or fail, but is as sparing as this.
    pub(crate) fn lifted(&self) -> Self {
        Self { spare_memory: self.spare_memory, ..Self::within(&UNLIMITED, Allowance::default()) }
    }

    /// Makes operators spill as if they had `working_memory`, but fails none.
    #[cfg(test)]
    pub(crate) fn cramped(working_memory: usize) -> Self {
        Self { working_memory, ..Self::new(Allowance::default()) }
    }

    /// The bytes that any operator may hold, whatever the others do.
    pub(crate) fn guaranteed(&self) -> usize {
        (self.working_memory / GUARANTEED_SHARE).min(self.account.budget.guaranteed())
    }

    /// Whether the statement counts among the large ones that are running.
    pub fn is_admitted(&self) -> bool {
        self.account.is_admitted()
    }

    /// Whether it would have to wait to become one of those.
    pub fn must_queue(&self) -> bool {
        self.account.must_queue()
    }

    /// Runs `work`, which waits for the client or sleeps, without counting as a running statement.
    pub fn while_paused<T>(&self, work: impl FnOnce() -> T) -> T {
        if !self.is_admitted() {
            return work();
        }
        self.account.set_running(false);
        let result = work();
        self.account.set_running(true);
        result
    }

    /// Lets other statements in, once this one's operators have ended.
    pub fn leave(&self) {
        self.account.leave();
    }

    /// Counts the bytes even if they are too many, so the caller always gives them back.
    pub(crate) fn take_disk(&self, bytes: usize) -> Result<()> {
        if self.disk.fetch_add(bytes, Relaxed) + bytes <= self.disk_limit {
            return Ok(());
        }
        Err(Code::OutOfResources.error(format!(
            "The statement's temporary files need more than unnest_spill_quota, which is {} bytes",
            self.disk_limit
        )))
    }

    pub(crate) fn give_back_disk(&self, bytes: usize) {
        self.disk.fetch_sub(bytes, Relaxed);
    }

    /// The bytes of memory and of files that are counted now.
    #[cfg(test)]
    pub(crate) fn used(&self) -> (usize, usize) {
        (self.memory.load(Relaxed), self.disk.load(Relaxed))
    }
}

/// One operator's part of a quota's memory, which it gives back when dropped.
#[derive(Debug)]
pub struct Reservation {
    charge: Charge,
}

impl Reservation {
    pub(crate) fn new(charge: Charge) -> Self {
        Self { charge }
    }

    pub fn bytes(&self) -> usize {
        self.charge.bytes()
    }

    /// Records what the operator holds, be it too much or not.
    pub fn set(&mut self, bytes: usize) {
        let old = self.bytes();
        if bytes != old {
            self.charge.set(bytes);
            self.quota().memory.fetch_add(bytes.wrapping_sub(old), Relaxed);
        }
    }

    /// The most that the operator should hold, if it can spill.
    pub fn room(&self) -> usize {
        let own = self.quota().working_memory.saturating_sub(self.others()) / 2;
        own.min(self.charge.room()).max(self.quota().guaranteed())
    }

    /// Records what the operator holds, and tells whether it may go on without spilling. It may
    /// wait for the statement's admission.
    pub fn fits(&mut self, bytes: usize) -> Result<bool> {
        self.admit_with(bytes)?;
        self.set(bytes);
        Ok(bytes <= self.room())
    }

    /// Records what `holder`, which cannot spill, holds, unless that is too much. It may wait, as
    /// [`Charge::require`] does.
    pub fn require(&mut self, bytes: usize, holder: &str) -> Result<()> {
        let (old, limit) = (self.bytes(), self.quota().memory_limit);
        if bytes > limit.saturating_sub(self.others()).max(limit / GUARANTEED_SHARE) {
            return Err(Code::MemoryQuotaExceeded.error(format!(
                "The statement needs more memory than tidb_mem_quota_query, which is {limit} bytes: \
                 {holder} cannot spill to disk"
            )));
        }
        self.admit_with(bytes)?;
        self.charge.require(bytes, holder)?;
        self.quota().memory.fetch_add(bytes.wrapping_sub(old), Relaxed);
        Ok(())
    }

    fn admit_with(&self, bytes: usize) -> Result<()> {
        self.quota().account.admit_with(self.others() + bytes, &self.charge.canceller)
    }

    fn quota(&self) -> &Quota {
        &self.charge.quota
    }

    fn others(&self) -> usize {
        self.quota().memory.load(Relaxed) - self.bytes()
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn operators_share_one_limit_and_give_their_parts_back() {
        let quota = Arc::new(Quota::new(Allowance { memory: 64 << 20, ..<_>::default() }));
        let reservation = || Reservation::new(Charge::new(quota.clone(), <_>::default()));
        let [mut first, mut second, mut third] = [(); 3].map(|()| reservation());
        assert_eq!(first.fits(32 * MIB), Ok(true));
        assert_eq!([second.fits(17 * MIB), second.fits(16 * MIB)], [Ok(false), Ok(true)]);
        assert_eq!(third.require(16 * MIB, "it"), Ok(()));
        assert_eq!(third.require(17 * MIB, "it").unwrap_err().code, Code::MemoryQuotaExceeded);
        drop(first);
        assert_eq!(third.require(48 * MIB, "it"), Ok(()));
        assert_eq!(reservation().room(), MIB);
        drop((second, third));
        assert_eq!(quota.used(), (0, 0));
    }
}
