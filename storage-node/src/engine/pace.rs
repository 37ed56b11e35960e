//! Whether a small write can be expected to take less time than a change of thread does.
//!
//! One that waits for the disk on a thread of the runtime would hold up the node's heartbeats.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A write that takes longer has waited for more than a core.
const SLOW: Duration = Duration::from_millis(50);
/// How long others are expected to be slow after that.
const WARY_FOR: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Pace {
    obstacles: AtomicUsize,
    last_slow: Mutex<Option<Instant>>,
}

impl Pace {
    pub fn is_brisk(&self) -> bool {
        self.obstacles.load(Ordering::Relaxed) == 0
            && self.last_slow.lock().is_none_or(|slow| slow.elapsed() > WARY_FOR)
    }

    /// Runs a write, and takes note if it is slow.
    pub fn time<T>(&self, write: impl FnOnce() -> T) -> T {
        let (start, result) = (Instant::now(), write());
        if start.elapsed() > SLOW {
            *self.last_slow.lock() = Some(Instant::now());
        }
        result
    }

    /// Runs work that makes all writes wait.
    pub fn obstruct<T>(&self, work: impl FnOnce() -> T) -> T {
        self.obstacles.fetch_add(1, Ordering::Relaxed);
        let result = work();
        self.obstacles.fetch_sub(1, Ordering::Relaxed);
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_not_brisk_during_an_obstacle_or_after_a_slow_write() {
        let pace = Pace::default();
        assert!(!pace.obstruct(|| pace.is_brisk()));
        assert!(pace.is_brisk());
        pace.time(|| std::thread::sleep(2 * SLOW));
        assert!(!pace.is_brisk());
    }
}
