//! Waits for the locks that DDL, ANALYZE, a restore or SET GLOBAL hold, perhaps for long.
//!
//! A wait ends when its statement is cancelled, or after the session's `lock_wait_timeout`. Work that
//! is for no statement waits for as long as it takes.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use unnestdb_common::context::Canceller;
use unnestdb_common::{Code, Result};

/// How often a statement that waits looks whether it was cancelled.
const CANCEL_POLL: Duration = Duration::from_millis(50);

thread_local! {
    static LIMIT: RefCell<Option<WaitLimit>> = const { RefCell::new(None) };
}

/// What ends one statement's waits.
pub(crate) struct WaitLimit {
    pub canceller: Canceller,
    pub timeout: Duration,
}

impl WaitLimit {
    /// Applies to the waits of `work` on this thread.
    pub fn over<T>(self, work: impl FnOnce() -> T) -> T {
        /// Brings the outer limit back, also if `work` unwinds.
        struct Outer(Option<WaitLimit>);
        impl Drop for Outer {
            fn drop(&mut self) {
                LIMIT.set(self.0.take());
            }
        }
        let _outer = Outer(LIMIT.replace(Some(self)));
        work()
    }

    fn check(&self, waited: Duration) -> Result<()> {
        self.canceller.check()?;
        if waited < self.timeout {
            return Ok(());
        }
        Err(Code::LockWaitTimeout.error("Lock wait timeout exceeded; try restarting transaction"))
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> Result<MutexGuard<'_, T>> {
    mutex.try_lock().map_or_else(|| wait(|time| mutex.try_lock_for(time)), Ok)
}

fn wait<G>(try_for: impl Fn(Duration) -> Option<G>) -> Result<G> {
    let start = Instant::now();
    loop {
        if let Some(guard) = try_for(CANCEL_POLL) {
            return Ok(guard);
        }
        LIMIT.with_borrow(|limit| limit.as_ref().map_or(Ok(()), |it| it.check(start.elapsed())))?;
    }
}

/// A lock that commits share, and that DDL takes alone.
#[derive(Debug, Default)]
pub(super) struct Gate {
    /// DDL holds it from the start of its wait. Otherwise new commits would get in whenever the DDL
    /// looks whether it was cancelled, and might keep it out for ever.
    turnstile: Mutex<()>,
    inside: RwLock<()>,
}

impl Gate {
    pub fn read(&self) -> Result<RwLockReadGuard<'_, ()>> {
        lock(&self.turnstile).map(|_turn| self.inside.read())
    }

    pub fn write(&self) -> Result<(RwLockWriteGuard<'_, ()>, MutexGuard<'_, ()>)> {
        let turn = lock(&self.turnstile)?;
        Ok((wait(|time| self.inside.try_write_for(time))?, turn))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(timeout: Duration) -> WaitLimit {
        WaitLimit { canceller: Canceller::default(), timeout }
    }

    #[test]
    fn a_wait_at_a_gate_ends_at_its_limit_and_leaves_the_gate_usable() {
        let gate = Gate::default();
        let commit = gate.read().unwrap();
        let timed_out = limit(Duration::ZERO).over(|| gate.write().map(drop));
        assert_eq!(timed_out.unwrap_err().code, Code::LockWaitTimeout);
        drop((gate.read().unwrap(), commit));

        let _ddl = gate.write().unwrap();
        let killed = limit(Duration::MAX);
        killed.canceller.cancel();
        assert_eq!(killed.over(|| gate.read().map(drop)).unwrap_err().code, Code::Interrupted);
    }
}
