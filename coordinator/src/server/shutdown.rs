//! Counts the statements that are running, so that a shutdown can wait for them.

use std::time::Duration;

use tokio::sync::{SetOnce, watch};
use unnestdb_common::{Error, Result};

#[derive(Default)]
pub struct Shutdown {
    begun: SetOnce<()>,
    /// Nothing is sent. Each running statement holds a receiver.
    running: watch::Sender<()>,
}

/// Held from a statement's arrival until its answer has been handed over.
pub struct Running {
    _counted: watch::Receiver<()>,
}

impl Shutdown {
    pub fn admit(&self) -> Result<Running> {
        // Counted before the check, so that `drain` cannot miss it.
        let running = Running { _counted: self.running.subscribe() };
        if self.begun.initialized() {
            return Err(Error::shutting_down());
        }
        Ok(running)
    }

    pub async fn begun(&self) {
        self.begun.wait().await;
    }

    /// Refuses new statements and waits for the others. Gives how many outlasted `timeout`.
    pub async fn drain(&self, timeout: Duration) -> usize {
        self.begun.set(()).ok();
        tokio::time::timeout(timeout, self.running.closed()).await.ok();
        self.running.receiver_count()
    }
}
