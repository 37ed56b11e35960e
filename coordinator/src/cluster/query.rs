//! The statement that requests are being sent for. Their headers name it for the nodes' logs, and
//! cancelling it ends their waits for a shard.

use unnestdb_common::Result;
use unnestdb_common::context::Canceller;
use unnestdb_common::ids::QueryId;

tokio::task_local! {
    static QUERY: Option<(QueryId, Canceller)>;
}

/// Runs a statement on this thread.
pub fn for_query<T>(query: QueryId, canceller: Canceller, work: impl FnOnce() -> T) -> T {
    QUERY.sync_scope(Some((query, canceller)), work)
}

/// Takes the caller's statement along to work that is given a task of its own.
pub fn for_this_query<F: Future>(work: F) -> impl Future<Output = F::Output> {
    QUERY.scope(QUERY.try_get().ok().flatten(), work)
}

pub(super) fn current() -> Option<QueryId> {
    QUERY.try_with(|query| Some(query.as_ref()?.0)).ok().flatten()
}

/// Work that is for no statement is never cancelled.
pub(super) fn check_cancelled() -> Result<()> {
    let query = QUERY.try_get().ok().flatten();
    query.map_or(Ok(()), |(_, canceller)| canceller.check())
}
