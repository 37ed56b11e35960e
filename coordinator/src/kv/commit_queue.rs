//! Has large transactions commit a few at a time.
//!
//! A node holds a transaction's keys in memory until its outcome, and refuses prewrites that it has
//! no room for. The coordinator takes the nodes' budgets to be like its own, and makes commits wait
//! that would be refused only because they came together.

use tokio::sync::{Semaphore, SemaphorePermit};
use unnestdb_common::budget::BUDGET;
use unnestdb_common::{Context, Error, Result};

use super::Transaction;
use super::buffer::ROUND_BYTES;

/// Together they stand for half of the working memory.
const PERMITS: usize = 1024;
static QUEUE: Semaphore = Semaphore::const_new(PERMITS);

impl Transaction {
    /// Waits until the transaction may commit, which a small one always may. Whoever has the permit
    /// must not wait for a row lock.
    pub(crate) fn await_commit_permit(
        &self,
        context: &Context,
    ) -> Result<Option<SemaphorePermit<'static>>> {
        let (runs, cluster) = (self.buffer.runs(), self.cluster());
        if runs.is_empty() {
            return Ok(None);
        }
        // The keys may be nearly all of it.
        let replica = runs.bytes();
        let node = replica * usize::from(cluster.replicas()) / cluster.node_count().max(1);
        let permit_bytes = (BUDGET.working_limit() / 2 / PERMITS).max(1);
        let permits = node.max(replica.min(ROUND_BYTES)).div_ceil(permit_bytes).min(PERMITS);
        let permit = cluster.wait(context, QUEUE.acquire_many(permits as u32))?;
        permit.map(Some).map_err(Error::internal)
    }
}
