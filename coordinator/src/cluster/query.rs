//! The statement that a thread or task works for. Requests name it for the nodes' logs, and its
//! cancellation and time-outs end its waits, however deep they lie.

use std::cell::RefCell;
use std::pin::pin;
use std::time::Duration;

use tokio::time::timeout;
use unnestdb_common::Result;
use unnestdb_common::context::Canceller;
use unnestdb_common::ids::QueryId;

use super::waiting::CANCEL_CHECK;

/// A command that is answered by then leaves neither a lock behind nor a commit in doubt.
const GRACE: Duration = Duration::from_millis(250);

tokio::task_local! {
    static QUERY: RefCell<Query>;
}

/// The default is for the coordinator's own work, which nothing cancels.
#[derive(Clone)]
pub struct Query {
    pub id: Option<QueryId>,
    pub canceller: Canceller,
    /// How long it waits behind DDL, a restore, ANALYZE or SET GLOBAL.
    pub metadata_timeout: Duration,
    /// How long it waits for a commit that has locked its keys on a node.
    pub commit_timeout: Duration,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            id: None,
            canceller: Canceller::default(),
            metadata_timeout: Duration::MAX,
            // MySQL's default `innodb_lock_wait_timeout`.
            commit_timeout: Duration::from_secs(50),
        }
    }
}

impl Query {
    /// Runs the statement's `work` on this thread.
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        QUERY.sync_scope(self.into(), work)
    }

    pub fn current() -> Self {
        QUERY.try_with(|query| query.borrow().clone()).unwrap_or_default()
    }

    pub fn is_running() -> bool {
        QUERY.try_with(|_| ()).is_ok()
    }

    /// Changes the current one for the rest of its run.
    pub fn change(change: impl FnOnce(&mut Self)) {
        QUERY.try_with(|query| change(&mut query.borrow_mut())).ok();
    }
}

/// Takes the caller's statement along to work that is given a task of its own.
pub fn for_this_query<F: Future>(work: F) -> impl Future<Output = F::Output> {
    QUERY.scope(Query::current().into(), work)
}

pub(super) fn current() -> Option<QueryId> {
    QUERY.try_with(|query| query.borrow().id).ok().flatten()
}

/// Ends `wait` early if the statement is cancelled.
pub async fn unless_cancelled<T>(wait: impl Future<Output = T>) -> Result<T> {
    let mut wait = pin!(wait);
    loop {
        if let Ok(done) = timeout(CANCEL_CHECK, &mut wait).await {
            return Ok(done);
        }
        if let Err(cancelled) = check_cancelled() {
            return timeout(GRACE, wait).await.map_err(|_| cancelled);
        }
    }
}

pub fn check_cancelled() -> Result<()> {
    QUERY.try_with(|query| query.borrow().canceller.check()).unwrap_or(Ok(()))
}
