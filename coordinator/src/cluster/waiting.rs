//! Blocks a statement's thread on the network.

use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use unnestdb_common::{Context, Result};

use super::Cluster;

/// How often a statement that waits looks whether it has been cancelled.
pub const CANCEL_CHECK: Duration = Duration::from_millis(100);

thread_local! {
    static WAKER: Waker = Arc::new(Unpark(thread::current())).into();
}

impl Cluster {
    /// Blocks until `work` is done or the statement is cancelled. It parks the thread itself, since
    /// setting one of the runtime's timers would wake another thread for each wait.
    pub(crate) fn wait<T>(&self, context: &Context, work: impl Future<Output = T>) -> Result<T> {
        let _within_runtime = self.runtime.enter();
        let mut work = pin!(work);
        loop {
            context.check_cancelled()?;
            let poll = |waker: &Waker| work.as_mut().poll(&mut task::Context::from_waker(waker));
            if let Poll::Ready(done) = WAKER.with(poll) {
                return Ok(done);
            }
            thread::park_timeout(CANCEL_CHECK);
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
