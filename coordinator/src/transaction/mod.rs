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
mod read_stats;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::codec::{EntryLayout, Key, KeyRange};
use unnestdb_common::ids::{FilterId, OperatorId, Timestamp};
use unnestdb_common::operators::{BoxedOperator, KeyFilter, SortKey, Step, deferred};
use unnestdb_common::task::Task;
use unnestdb_common::{Context, Result};

use crate::cluster::Cluster;
use buffer::Buffer;
pub(crate) use buffer::check_size;
pub(crate) use load::{Load, end_abandoned_loads};
pub use read_stats::{NodeWork, ReadStats};

/// A snapshot and the writes buffered on top of it. Every read sees both. Dropping it rolls back.
pub struct Transaction {
    cluster: Arc<Cluster>,
    start: Timestamp,
    buffer: Buffer,
}

/// One pushed-down read.
pub struct Read {
    pub task: Task,
    /// The keys that each of the task's scans reads, in any order. A key that is in several ranges
    /// is read once. Without any, the read gives nothing.
    pub ranges: BTreeMap<OperatorId, Vec<KeyRange>>,
    pub filters: Vec<(FilterId, Arc<KeyFilter>)>,
    /// The order of each node's output, to merge them by. If empty, batches come as they arrive.
    pub merge_by: Vec<SortKey>,
    /// The most threads on each node.
    pub threads: usize,
    /// It is expected to read few rows, so the nodes are first asked for all of them at once.
    pub is_small: bool,
}

impl Read {
    /// A read by a task with one scan, on one thread of each node.
    pub fn new(task: Task, ranges: Vec<KeyRange>) -> Self {
        let ranges = task.scans().map(|(id, _)| id).zip([ranges]).collect();
        Self {
            task,
            ranges,
            filters: Vec::new(),
            merge_by: Vec::new(),
            threads: 1,
            is_small: false,
        }
    }

    /// Has the nodes put their rows through `step`.
    pub fn then(self, step: Step) -> Self {
        Self { task: self.task.then(step), ..self }
    }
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
        let reading = read::Reading { transaction: self, stats, context: context.clone() };
        deferred(move || reading.start(read))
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
