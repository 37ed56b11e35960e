//! The memory that clients hold outside their running statements.

use std::sync::atomic::Ordering::Relaxed;

use super::{BUDGET, Budget};
use crate::{Code, Result};

/// A holding above this may not use the last eighth of the limit, so that a few greedy clients do
/// not keep the others from setting a variable or preparing a statement.
const LARGE_BYTES: usize = 1 << 20;

/// A request, a prepared statement or a session's user variables. Together they may take half as
/// much as the working memory. A holding never waits, since only a client can end another one.
#[derive(Debug)]
pub struct ClientMemory {
    budget: &'static Budget,
    bytes: usize,
}

impl Default for ClientMemory {
    fn default() -> Self {
        Self::within(&BUDGET)
    }
}

impl ClientMemory {
    pub(super) fn within(budget: &'static Budget) -> Self {
        Self { budget, bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Records what `holder` is about to hold, or fails with error 8176 and changes nothing.
    pub fn require(&mut self, bytes: usize, holder: &str) -> Result<()> {
        if bytes <= self.bytes {
            self.set(bytes);
            return Ok(());
        }
        let whole = self.budget.working_limit() / 2;
        let limit = if bytes > LARGE_BYTES { whole / 8 * 7 } else { whole };
        let add = |used: usize| used.checked_add(bytes - self.bytes).filter(|&sum| sum <= limit);
        if self.budget.clients.try_update(Relaxed, Relaxed, add).is_err() {
            return Err(Code::MemoryBudgetExceeded.error(format!(
                "There is no room for {holder}: clients' requests, prepared statements and user \
                 variables may together take {whole} bytes of the server's --memory-budget"
            )));
        }
        self.bytes = bytes;
        Ok(())
    }

    /// Records what is held, be it too much or not.
    pub fn set(&mut self, bytes: usize) {
        if bytes != self.bytes {
            self.budget.clients.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for ClientMemory {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_holdings_leave_room_for_small_ones_and_give_theirs_back() {
        static SIXTEEN_MIB: Budget = Budget::new();
        SIXTEEN_MIB.set_limits(32 << 20, 0);
        let [mut large, mut late, mut small] = [(); 3].map(|()| ClientMemory::within(&SIXTEEN_MIB));
        assert_eq!(large.require(13 << 20, "it"), Ok(()));
        assert_eq!(late.require(2 << 20, "it").unwrap_err().code, Code::MemoryBudgetExceeded);
        assert_eq!([small.require(1 << 20, "it"), late.require(1 << 20, "it")], [Ok(()), Ok(())]);
        drop((large, small));
        assert_eq!(late.require(14 << 20, "it"), Ok(()));
        assert_eq!(SIXTEEN_MIB.usage().client_bytes, 14 << 20);
    }
}
