//! The locks of GET_LOCK, by which tools keep two migrations from running at once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::{Code, Context, Result};

/// For all sessions together.
const MAX_LOCKS: usize = 65_536;
/// How long a cancelled statement may go on waiting.
const NAP: Duration = Duration::from_millis(20);

/// Those of all sessions.
#[derive(Debug, Default)]
pub struct NamedLocks {
    held: Mutex<HashMap<String, Hold>>,
    released: Condvar,
}

#[derive(Debug)]
struct Hold {
    session: u32,
    times: u64,
}

/// One session's way to the locks. Dropping it releases the session's.
#[derive(Debug)]
pub struct LockHolder {
    all: Arc<NamedLocks>,
    session: u32,
}

impl LockHolder {
    pub fn new(all: Arc<NamedLocks>, session: u32) -> Self {
        Self { all, session }
    }

    /// Tells whether it got the lock in time.
    pub(crate) fn get(&self, name: String, timeout: Duration, context: &Context) -> Result<bool> {
        let (start, mut held) = (Instant::now(), self.all.held.lock());
        while held.get(&name).is_some_and(|hold| hold.session != self.session) {
            let Some(left) = timeout.checked_sub(start.elapsed()) else { return Ok(false) };
            context.check_cancelled()?;
            context.quota.while_paused(|| self.all.released.wait_for(&mut held, left.min(NAP)));
        }
        if held.len() >= MAX_LOCKS && !held.contains_key(&name) {
            return Err(
                Code::OutOfResources.error(format!("{MAX_LOCKS} named locks are held already"))
            );
        }
        held.entry(name).or_insert(Hold { session: self.session, times: 0 }).times += 1;
        Ok(true)
    }

    /// Tells whether it was this session's. `None` if it is nobody's.
    pub(crate) fn release(&self, name: &str) -> Option<bool> {
        let mut held = self.all.held.lock();
        let hold = held.get_mut(name)?;
        let is_own = hold.session == self.session;
        hold.times -= u64::from(is_own);
        if hold.times == 0 {
            held.remove(name);
            self.all.released.notify_all();
        }
        Some(is_own)
    }

    /// Gives how often it had got them.
    pub(crate) fn release_all(&self) -> u64 {
        let mut held = self.all.held.lock();
        let own = held.extract_if(|_, hold| hold.session == self.session);
        let times = own.map(|(_, hold)| hold.times).sum();
        self.all.released.notify_all();
        times
    }

    pub(crate) fn session_with(&self, name: &str) -> Option<u32> {
        self.all.held.lock().get(name).map(|hold| hold.session)
    }
}

impl Drop for LockHolder {
    fn drop(&mut self) {
        self.release_all();
    }
}
