//! The statement that requests are being sent for. Their headers name it for the nodes' logs, and
//! cancelling it ends their waits for a shard.

use std::pin::pin;
use std::time::Duration;

use tokio::time::timeout;
use unnestdb_common::Result;
use unnestdb_common::context::Canceller;
use unnestdb_common::ids::QueryId;

use super::waiting::CANCEL_CHECK;

/// A command that is answered by then leaves neither a lock behind nor a commit in doubt.
const GRACE: Duration = Duration::from_millis(400);

tokio::task_local! {
    static QUERY: Option<(QueryId, Canceller)>;
}

/// Runs a statement on this thread.
pub fn for_query<T>(query: QueryId, canceller: Canceller, work: impl FnOnce() -> T) -> T {
    QUERY.sync_scope(Some((query, canceller)), work)
}

/// Runs part of the statement under another canceller, such as one with a time limit.
pub fn with_canceller<T>(canceller: Canceller, work: impl FnOnce() -> T) -> T {
    QUERY.sync_scope(current().map(|query| (query, canceller)), work)
}

/// Takes the caller's statement along to work that is given a task of its own.
pub fn for_this_query<F: Future>(work: F) -> impl Future<Output = F::Output> {
    QUERY.scope(QUERY.try_get().ok().flatten(), work)
}

pub(super) fn current() -> Option<QueryId> {
    QUERY.try_with(|query| Some(query.as_ref()?.0)).ok().flatten()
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

/// Work that is for no statement is never cancelled.
pub fn check_cancelled() -> Result<()> {
    let query = QUERY.try_get().ok().flatten();
    query.map_or(Ok(()), |(_, canceller)| canceller.check())
}
