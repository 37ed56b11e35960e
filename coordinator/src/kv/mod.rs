//! Transactions on keys, after Percolator.
//!
//! Writes wait in a `buffer` until `commit`; many of them are packed into `runs`, which can spill.
//! Reads, by key in `get` and through a pushed-down task
//! in `read`, see the buffer on top of a snapshot. Either may meet the `locks` of other transactions
//! that are committing. `row_locks` keep writers of one row apart before that. A `load` has no
//! buffer: it streams its writes to the nodes.

mod buffer;
mod collect;
mod commit;
mod commit_queue;
mod compare;
mod get;
mod keys_to_lock;
mod load;
mod locks;
mod read;
mod row_locks;
mod runs;

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use unnestdb_common::codec::{EntryLayout, Key, Keyspace};
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::Writes;
use unnestdb_common::{Code, Context, Result};

use crate::cluster::{Cluster, Pin};
use buffer::Buffer;
pub(crate) use collect::{collect_keyspaces, collect_versions};
pub(crate) use keys_to_lock::KeysToLock;
pub(crate) use load::Load;
pub(crate) use locks::timed_out;
pub use read::{NodeWork, Read, ReadStats};
use row_locks::Holding;
pub use row_locks::RowLocks;
pub(crate) use row_locks::{LockWait, Watch};
pub(crate) use runs::{ENTRY_BYTES, Entry, Runs, UNPACKED_BYTES, check_size};

/// A snapshot and the writes buffered on top of it. Every read sees both. Dropping it rolls back.
pub struct Transaction {
    pin: Pin,
    read_view: ReadView,
    buffer: Buffer,
    rows: Holding,
}

/// The snapshot that reads see, and that writes are computed from.
#[derive(Clone)]
pub(crate) struct ReadView {
    pub at: Timestamp,
    /// It was taken for one statement that locks rows.
    pub is_latest: bool,
    /// The indexes that were dropped or redefined before it, and so may lack its rows or their fields.
    pub dropped: BTreeSet<Keyspace>,
}

impl ReadView {
    fn check_current(&self, key: &[u8]) -> Result<()> {
        if self.dropped.iter().any(|space| key.starts_with(&space.prefix())) {
            let message = "Table definition has changed, please retry transaction";
            return Err(Code::DefinitionChanged.error(message));
        }
        Ok(())
    }
}

impl Transaction {
    /// It waits for the rows of the transactions that have the same `row_locks`.
    pub fn begin(cluster: &Arc<Cluster>, row_locks: &RowLocks) -> Result<Self> {
        let pin = cluster.pin()?;
        Ok(Self {
            read_view: ReadView { at: pin.start, is_latest: false, dropped: BTreeSet::new() },
            buffer: Buffer::new(cluster.data_shards()),
            rows: row_locks.holding(pin.start),
            pin,
        })
    }

    pub(crate) fn cluster(&self) -> &Arc<Cluster> {
        &self.pin.cluster
    }

    pub(crate) fn read_view(&self) -> &ReadView {
        &self.read_view
    }

    /// The read view must not be older than the transaction.
    pub(crate) fn read_from(&mut self, read_view: ReadView) {
        self.read_view = read_view;
    }

    /// Buffers all of `writes`, or none if the transaction would grow too large. `None` deletes.
    pub fn write(&mut self, writes: Vec<(Key, Option<Bytes>)>) -> Result<()> {
        self.buffer.extend(writes, self.read_view.at)
    }

    /// As [`Buffer::add`]. Unlike [`Self::write`], it keeps a large transaction compact.
    pub(crate) fn add(
        &mut self,
        writes: (Runs, Vec<(Key, Option<Bytes>)>),
        context: &Context,
    ) -> Result<()> {
        self.buffer.add(writes, self.read_view.at, context)
    }

    /// What it holds that is not charged to the budget by itself.
    pub(crate) fn memory(&self) -> usize {
        self.buffer.memory() + self.rows.memory()
    }

    pub(crate) fn is_large(&self) -> bool {
        !self.buffer.runs().is_empty()
    }

    /// As [`Buffer::mark`].
    pub(crate) fn mark(&mut self) -> usize {
        self.buffer.mark()
    }

    /// As [`Buffer::roll_back_to`]. The rows stay locked.
    pub(crate) fn roll_back_to(&mut self, mark: usize) {
        self.buffer.roll_back_to(mark);
    }

    /// Shows these values to scans that are not of the latest snapshot, without writing them.
    pub(crate) fn pretend(&mut self, entries: impl IntoIterator<Item = (Key, Option<Bytes>)>) {
        entries.into_iter().for_each(|(key, value)| self.buffer.pretend(&key, value));
    }

    /// Locks rows until the transaction ends. Gives false if one was committed since `watch` began.
    pub(crate) fn lock<'k>(
        &mut self,
        (keys, runs): (impl Iterator<Item = &'k Key>, impl Iterator<Item = &'k Runs>),
        watch: &Watch,
        wait: LockWait,
        context: &Context,
    ) -> Result<bool> {
        let mut is_current = true;
        for runs in runs {
            is_current &= self.rows.lock_runs(runs, watch, wait, context)?;
        }
        Ok(self.rows.lock(keys.map(Key::bytes), watch, wait, context)? && is_current)
    }

    /// Locks all that it has written. Whether that is still current shows at the commit.
    pub(crate) fn lock_writes(&mut self, wait: LockWait, context: &Context) -> Result<()> {
        let watch = self.rows.locks.watch();
        self.rows.lock_runs(self.buffer.runs(), &watch, wait, context)?;
        self.rows.lock(self.buffer.recent_keys(), &watch, wait, context).map(drop)
    }

    pub(crate) fn has_locks(&self) -> bool {
        !self.rows.is_empty()
    }

    /// As [`Holding::count`].
    pub(crate) fn lock_count(&self) -> usize {
        self.rows.count()
    }

    /// Releases the single locks that it has got since it had `count`. It must not have written their rows.
    pub(crate) fn keep_locks(&mut self, count: usize) {
        self.rows.truncate(count);
    }

    /// A separate transaction on the same cluster, which adds entries to these indexes in bulk.
    pub(crate) fn begin_load(&self, indexes: Vec<EntryLayout>) -> Result<Load> {
        Load::begin(self.cluster(), indexes)
    }

    /// Fails with `Code::WriteConflict` if another transaction wrote one of the keys after this one
    /// read it. After any error but `Code::OutcomeUnknown`, nothing was written.
    pub fn commit(self) -> Result<()> {
        let Self { pin, buffer, mut rows, .. } = self;
        let (cluster, start, shards) = (&*pin.cluster, pin.start, buffer.shards());
        let Some(primary) = cluster.choose_primary(shards.iter().copied()) else { return Ok(()) };
        let asked = cluster.timestamp()?;
        let empty = Writes { start, asked, primary, mutations: Vec::new(), bases: Vec::new() };
        rows.may_have_committed = true;
        if buffer.runs().is_empty() {
            return commit::commit(cluster, start, primary, buffer.into_chunks(&empty));
        }
        let chunks = shards.into_iter().map(|shard| (shard, buffer.chunks(shard, &empty)));
        commit::commit_large(cluster, start, primary, chunks.collect())
    }

    /// As [`Self::commit`], for the coordinator's own records, which do no harm if they are written
    /// although this fails. So the client's statement does not get `Code::OutcomeUnknown`.
    pub fn commit_repeatable(self) -> Result<()> {
        self.commit().map_err(commit::as_plain_failure)
    }
}
