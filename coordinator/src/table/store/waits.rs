//! Waits for the locks that DDL, ANALYZE, a restore or SET GLOBAL hold, perhaps for long.
//!
//! A wait ends when its statement is cancelled, or after the session's `lock_wait_timeout`. Work that
//! is for no statement waits for as long as it takes.

use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use unnestdb_common::Result;

use crate::cluster::{CANCEL_CHECK, Query};
use crate::kv::timed_out;

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> Result<MutexGuard<'_, T>> {
    mutex.try_lock().map_or_else(|| wait(|time| mutex.try_lock_for(time)), Ok)
}

fn wait<G>(try_for: impl Fn(Duration) -> Option<G>) -> Result<G> {
    let (start, query) = (Instant::now(), Query::current());
    loop {
        if let Some(guard) = try_for(CANCEL_CHECK) {
            return Ok(guard);
        }
        query.canceller.check()?;
        if start.elapsed() >= query.metadata_timeout {
            return Err(timed_out());
        }
    }
}

/// A lock that commits share, and that DDL takes alone.
#[derive(Debug, Default)]
pub(crate) struct Gate {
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
    use unnestdb_common::Code;

    use super::*;

    fn limit(metadata_timeout: Duration) -> Query {
        Query { metadata_timeout, ..Query::default() }
    }

    #[test]
    fn a_wait_at_a_gate_ends_at_its_limit_and_leaves_the_gate_usable() {
        let gate = Gate::default();
        let commit = gate.read().unwrap();
        let timed_out = limit(Duration::ZERO).run(|| gate.write().map(drop));
        assert_eq!(timed_out.unwrap_err().code, Code::LockWaitTimeout);
        drop((gate.read().unwrap(), commit));

        let _ddl = gate.write().unwrap();
        let killed = limit(Duration::MAX);
        killed.canceller.cancel();
        assert_eq!(killed.run(|| gate.read().map(drop)).unwrap_err().code, Code::Interrupted);
    }
}
