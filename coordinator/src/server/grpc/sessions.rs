//! The sessions that clients keep between calls: their ids, their number and their expiry.
//!
//! Dropping a session blocks on its rollback, so this module hands closed ones back to its caller.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, OwnedMutexGuard, SetOnce};
use unnestdb_common::{Code, Error, Result};

/// How long an abandoned session waits for a call over another connection.
const GRACE: Duration = Duration::from_secs(5);

pub struct Sessions<S> {
    slots: parking_lot::Mutex<HashMap<String, Arc<Slot<S>>>>,
    capacity: usize,
}

impl<S> Sessions<S> {
    pub fn new(capacity: usize) -> Self {
        Self { slots: parking_lot::Mutex::default(), capacity }
    }

    /// Keeps a new session, and gives its id.
    pub fn add(&self, session: S, idle_timeout: Duration) -> Result<String> {
        let mut slots = self.slots.lock();
        if slots.len() >= self.capacity {
            let message = format!("Too many connections: {} sessions are open", self.capacity);
            return Err(Code::TooManyConnections.error(message));
        }
        // The id is all that guards a session, and `rand::random` is cryptographically secure.
        let id = hex::encode(rand::random::<[u8; 16]>());
        let state = Arc::new(Mutex::new(State { session: Some(session), used: Instant::now() }));
        let slot = Slot { state, idle_timeout, closing: SetOnce::new(), caller: <_>::default() };
        slots.insert(id.clone(), Arc::new(slot));
        Ok(id)
    }

    pub fn find(&self, id: &str, caller: Option<SocketAddr>) -> Result<Arc<Slot<S>>> {
        let slot = self.slots.lock().get(id).cloned().ok_or_else(no_such_session)?;
        *slot.caller.lock() = caller;
        Ok(slot)
    }

    pub fn remove(&self, id: &str) -> Option<Arc<Slot<S>>> {
        self.slots.lock().remove(id)
    }

    /// Takes out the sessions that have been idle for too long, or abandoned by their last caller.
    pub fn expire(&self, now: Instant, is_abandoned: impl Fn(&S, SocketAddr) -> bool) -> Vec<S> {
        let mut expired = Vec::new();
        self.slots.lock().retain(|_, slot| {
            let Ok(mut state) = slot.state.try_lock() else { return true };
            let call = state.session.as_ref().zip(*slot.caller.lock());
            let is_abandoned = call.is_some_and(|(session, caller)| is_abandoned(session, caller));
            let idle = now.saturating_duration_since(state.used);
            let has_expired = idle >= slot.idle_timeout || (is_abandoned && idle >= GRACE);
            expired.extend(state.session.take_if(|_| has_expired));
            !has_expired
        });
        expired
    }
}

/// One session, for which calls take turns.
pub struct Slot<S> {
    state: Arc<Mutex<State<S>>>,
    idle_timeout: Duration,
    closing: SetOnce<()>,
    /// Where its last call came from.
    caller: parking_lot::Mutex<Option<SocketAddr>>,
}

struct State<S> {
    /// `None` once it is closed.
    session: Option<S>,
    used: Instant,
}

impl<S> Slot<S> {
    /// Waits for the calls that came earlier.
    pub async fn turn(&self) -> Turn<S> {
        Turn(self.state.clone().lock_owned().await)
    }

    /// Completes when the session's calls should stop.
    pub async fn closing(&self) {
        self.closing.wait().await;
    }

    /// Asks the session's calls to stop, waits for them, and takes the session out.
    pub async fn close(&self) -> Option<S> {
        self.closing.set(()).ok();
        self.state.lock().await.session.take()
    }
}

/// The sole use of a session. Its idle time starts when this is dropped.
pub struct Turn<S>(OwnedMutexGuard<State<S>>);

impl<S> Turn<S> {
    pub fn session(&mut self) -> Result<&mut S> {
        self.0.session.as_mut().ok_or_else(no_such_session)
    }
}

impl<S> Drop for Turn<S> {
    fn drop(&mut self) {
        self.0.used = Instant::now();
    }
}

fn no_such_session() -> Error {
    Code::SessionExpired.error("Unknown session: it was closed, expired, or lost in a restart")
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn each_session_expires_by_its_own_time_out() {
        let sessions = Sessions::new(2);
        let brief = sessions.add("brief", HOUR).unwrap();
        let patient = sessions.add("patient", 3 * HOUR).unwrap();
        assert!(sessions.expire(Instant::now(), |_, _| false).is_empty());
        assert_eq!(sessions.expire(Instant::now() + 2 * HOUR, |_, _| false), ["brief"]);
        assert_eq!(sessions.find(&brief, None).err(), Some(no_such_session()));
        assert!(sessions.find(&patient, None).is_ok());
    }

    #[tokio::test]
    async fn a_session_in_use_does_not_expire() {
        let sessions = Sessions::new(1);
        let slot = sessions.find(&sessions.add("busy", HOUR).unwrap(), None).unwrap();
        let turn = slot.turn().await;
        assert!(sessions.expire(Instant::now() + 2 * HOUR, |_, _| false).is_empty());
        drop(turn);
        assert_eq!(sessions.expire(Instant::now() + 2 * HOUR, |_, _| false), ["busy"]);
        assert_eq!(slot.turn().await.session(), Err(no_such_session()));
    }

    #[test]
    fn the_number_of_sessions_is_bounded() {
        let sessions = Sessions::new(1);
        let first = sessions.add((), HOUR).unwrap();
        assert_eq!(sessions.add((), HOUR).unwrap_err().code, Code::TooManyConnections);
        sessions.remove(&first);
        assert_ne!(sessions.add((), HOUR).unwrap(), first);
    }
}
