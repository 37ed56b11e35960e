//! Counts the memory and the temporary files that one statement uses in one process.
//!
//! An operator that can spill takes at most half of the memory that the others have left. The other
//! half is for the copy that it makes as it finishes, and for the operators that cannot spill.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use crate::{Code, Result};

/// A smaller memory limit counts as this, so that none can lock a user out.
const LEAST_MEMORY: usize = 64 << 10;
/// An operator may always have one part in this many, so that it makes progress.
const GUARANTEED_SHARE: usize = 64;

/// In bytes, with 0 for no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Allowance {
    /// `tidb_mem_quota_query`.
    pub memory: u64,
    /// `unnest_spill_quota`.
    pub disk: u64,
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
}

impl Quota {
    pub fn new(allowance: Allowance) -> Self {
        let limit = |bytes| usize::try_from(bytes).ok().filter(|&n| n > 0).unwrap_or(usize::MAX);
        let memory_limit = limit(allowance.memory).max(LEAST_MEMORY);
        Self {
            memory_limit,
            working_memory: memory_limit,
            spare_memory: memory_limit / 8,
            disk_limit: limit(allowance.disk),
            memory: AtomicUsize::new(0),
            disk: AtomicUsize::new(0),
        }
    }

    /// One that makes nothing spill or fail, but is as sparing as this.
    pub(crate) fn lifted(&self) -> Self {
        Self { spare_memory: self.spare_memory, ..Self::new(Allowance::default()) }
    }

    /// Makes operators spill as if they had `working_memory`, but fails none.
    #[cfg(test)]
    pub(crate) fn cramped(working_memory: usize) -> Self {
        Self { working_memory, ..Self::new(Allowance::default()) }
    }

    /// The bytes that any operator may hold, whatever the others do.
    pub(crate) fn guaranteed(&self) -> usize {
        self.working_memory / GUARANTEED_SHARE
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
    quota: Arc<Quota>,
    bytes: usize,
}

impl Reservation {
    pub fn new(quota: Arc<Quota>) -> Self {
        Self { quota, bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Records what the operator holds, be it too much or not.
    pub fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            self.quota.memory.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
            self.bytes = bytes;
        }
    }

    /// The most that the operator should hold, if it can spill.
    pub fn room(&self) -> usize {
        (self.quota.working_memory.saturating_sub(self.others()) / 2).max(self.quota.guaranteed())
    }

    /// Records what the operator holds, and tells whether it may go on without spilling.
    pub fn fits(&mut self, bytes: usize) -> bool {
        self.set(bytes);
        bytes <= self.room()
    }

    /// Records what `holder`, which cannot spill, holds, and fails if that is too much.
    pub fn require(&mut self, bytes: usize, holder: &str) -> Result<()> {
        self.set(bytes);
        let limit = self.quota.memory_limit;
        if bytes <= limit.saturating_sub(self.others()).max(limit / GUARANTEED_SHARE) {
            return Ok(());
        }
        Err(Code::MemoryQuotaExceeded.error(format!(
            "The statement needs more memory than tidb_mem_quota_query, which is {limit} bytes: \
             {holder} cannot spill to disk"
        )))
    }

    fn others(&self) -> usize {
        self.quota.memory.load(Relaxed) - self.bytes
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn operators_share_one_limit_and_give_their_parts_back() {
        let quota = Arc::new(Quota::new(Allowance { memory: 64 << 20, disk: 0 }));
        let [mut first, mut second, mut third] = [(); 3].map(|()| Reservation::new(quota.clone()));
        assert!(first.fits(32 * MIB));
        assert!(!second.fits(17 * MIB) && second.fits(16 * MIB));
        assert_eq!(third.require(16 * MIB, "it"), Ok(()));
        assert_eq!(third.require(17 * MIB, "it").unwrap_err().code, Code::MemoryQuotaExceeded);
        drop(first);
        assert_eq!(third.require(48 * MIB, "it"), Ok(()));
        assert_eq!(Reservation::new(quota.clone()).room(), MIB);
        drop((second, third));
        assert_eq!(quota.used(), (0, 0));
    }
}
