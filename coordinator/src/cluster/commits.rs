//! The commits that this coordinator is running.
//!
//! Only the coordinator with the lease can commit, so a lock is abandoned if its transaction is listed
//! neither here nor in `resolving`. That takes the place of Percolator's lock time-outs. A shard that
//! commits in one step has no lock on its node, so its readers look here.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::{Lock, Writes};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// It may hold some locks while it waits for others.
    Locking,
    /// It will not wait for a lock while it holds one.
    Finishing,
}

#[derive(Default)]
pub struct Commits {
    running: Mutex<HashMap<Timestamp, watch::Receiver<Phase>>>,
    /// The one-step commits that may yet take effect, or may have without our knowing.
    undecided: Mutex<Vec<Arc<Writes>>>,
    ended: AtomicU64,
}

impl Commits {
    /// Must come before the commit takes its timestamp, so that every later snapshot sees it here.
    pub fn hold(&self, writes: Arc<Writes>) {
        self.undecided.lock().push(writes);
    }

    /// Lets go of one-step commits whose shards have since answered with their outcomes.
    pub fn let_go(&self, is_decided: impl Fn(Timestamp) -> bool) {
        self.undecided.lock().retain(|writes| !is_decided(writes.start));
    }

    /// The undecided one-step commits that are in a reader's way.
    pub fn in_the_way(&self, is_in_the_way: impl Fn(&Writes) -> bool) -> Vec<Lock> {
        let undecided = self.undecided.lock().clone();
        let met = undecided.iter().filter(|held| is_in_the_way(held));
        met.map(|held| held.lock_in(held.primary)).collect()
    }

    /// How many have ended, in whatever way.
    pub fn ended(&self) -> u64 {
        self.ended.load(Ordering::SeqCst)
    }

    /// Lists the transaction that began at `start` until the result is dropped.
    pub fn register(&self, start: Timestamp, phase: Phase) -> Running<'_> {
        let (phase, watcher) = watch::channel(phase);
        self.running.lock().insert(start, watcher);
        Running { commits: self, start, phase }
    }

    /// The phase of a running commit, in a channel that closes when the commit ends.
    pub fn watch(&self, start: Timestamp) -> Option<watch::Receiver<Phase>> {
        self.running.lock().get(&start).cloned()
    }
}

pub struct Running<'a> {
    commits: &'a Commits,
    start: Timestamp,
    phase: watch::Sender<Phase>,
}

impl Running<'_> {
    pub fn stop_locking(&self) {
        self.phase.send_replace(Phase::Finishing);
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.commits.running.lock().remove(&self.start);
        self.commits.ended.fetch_add(1, Ordering::SeqCst);
    }
}
