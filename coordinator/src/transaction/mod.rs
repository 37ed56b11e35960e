//! Snapshot-isolated transactions, after Percolator.
//!
//! Writes wait in a `buffer` until `commit`. Reads, by key in `get` and through a pushed-down task
//! in `read`, see the buffer on top of the snapshot. Either may meet other transactions' `locks`.
//! A `load` has no buffer: it streams its writes to the nodes.

mod buffer;
mod commit;
mod get;
mod load;
mod locks;
mod read;

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::codec::{EntryLayout, Key, KeyRange};
use unnestdb_common::ids::Timestamp;
use unnestdb_common::operators::{BoxedOperator, SortKey, Stats};
use unnestdb_common::task::Task;
use unnestdb_common::{Context, Result};

use crate::cluster::Cluster;
use buffer::Buffer;
pub(crate) use buffer::check_size;
pub(crate) use load::{Load, end_abandoned_loads};

/// A snapshot and the writes buffered on top of it. Every read sees both. Dropping it rolls back.
pub struct Transaction {
    cluster: Arc<Cluster>,
    start: Timestamp,
    buffer: Buffer,
}

/// What the requests of one reader cost, for EXPLAIN ANALYZE.
#[derive(Clone, Debug, Default)]
pub struct ReadStats {
    pub requests: u64,
    pub bytes: u64,
    /// The scan's figures and then each step's, added up over the nodes.
    pub operators: Vec<Stats>,
}

/// One pushed-down read.
pub struct Read {
    pub task: Task,
    /// In any order. A key that is in several is read once. Without any, the read gives nothing.
    pub ranges: Vec<KeyRange>,
    /// The order of each node's output, to merge them by. If empty, batches come as they arrive.
    pub merge_by: Vec<SortKey>,
}

impl Transaction {
    pub fn begin(cluster: &Arc<Cluster>) -> Result<Self> {
        let buffer = Buffer::new(cluster.data_shards());
        Ok(Self { cluster: cluster.clone(), start: cluster.timestamp()?, buffer })
    }

    /// The values of `keys`, in their order, with one request for each node.
    pub fn get(&self, keys: &[Key], context: &Context) -> Result<Vec<Option<Bytes>>> {
        get::get(self, keys, context)
    }

    /// Runs a task on every node that holds part of the ranges, in parallel, from the first pull.
    /// Dropping the operator stops the nodes' work.
    pub fn read(
        &self,
        read: Read,
        stats: Arc<Mutex<ReadStats>>,
        context: &Context,
    ) -> BoxedOperator<'_> {
        Box::new(read::Reader::new(self, read, stats, context))
    }

    /// Buffers all of `writes`, or none if the transaction would grow too large. `None` deletes.
    pub fn write(&mut self, writes: Vec<(Key, Option<Bytes>)>) -> Result<()> {
        self.buffer.extend(writes)
    }

    /// A separate transaction on the same cluster, which adds entries to these indexes in bulk.
    pub(crate) fn begin_load(&self, indexes: Vec<EntryLayout>) -> Result<Load> {
        Load::begin(&self.cluster, indexes)
    }

    /// Fails with `Code::WriteConflict` if another transaction wrote one of the keys after this one
    /// began. After any error nothing was written, unless the message says that the outcome is unknown.
    pub fn commit(self) -> Result<()> {
        commit::commit(self)
    }
}
