//! The commands of a shard's state machine. Nothing else changes a shard, but the commits
//! that come with them to be resolved.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::{Answer, Header, Lock, Membership, Mutation};
use crate::codec::{Keyspace, Span};
use crate::ids::{Epoch, LogIndex, ShardId, Timestamp};

/// Commands for shards that one node leads. Each succeeds or fails by itself.
#[derive(Clone, Debug)]
pub struct WriteRequest {
    pub header: Header,
    /// A shard resolves these ahead of its command.
    pub unresolved: Unresolved,
    pub commands: Vec<(ShardId, Command)>,
}

/// The committed transactions that may still hold their locks, in each shard of a request.
pub type Unresolved = BTreeMap<ShardId, Vec<Commit>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Commit {
    pub start: Timestamp,
    pub at: Timestamp,
}

/// Each command's result, and its entry in the log.
pub type WriteReply = Vec<Answer<(Applied, LogIndex)>>;

/// Every command makes its shard refuse all earlier epochs. Any may be sent again if its answer is lost.
#[derive(Clone, Debug)]
pub enum Command {
    /// Does nothing more.
    Fence,
    /// Locks keys and stores their new values, unless one has changed since it was read.
    Prewrite(Arc<Writes>),
    /// For the primary shard: records the transaction's outcome, unless it has one, and ends its
    /// locks there. Gives [`Applied::Decided`].
    Decide {
        start: Timestamp,
        outcome: Outcome,
    },
    /// For the other shards: ends the transaction's locks as its primary decided.
    Resolve {
        start: Timestamp,
        outcome: Outcome,
    },
    /// For the primary shard: checks the writes, and commits their transaction. Gives [`Applied::Decided`].
    CommitAtOnce {
        writes: Arc<Writes>,
        commit: Timestamp,
    },
    /// Sets aside entries of `space` for the bulk load that began at `start`. Nothing reads them.
    Stage {
        start: Timestamp,
        piece: u64,
        space: Keyspace,
        entries: Bytes,
    },
    /// A load's prewrite: locks whole keyspaces, until `Decide` or `Resolve` ends the load.
    Claim(Arc<Claim>),
    /// Refuses, from now on, the transactions that began before this. Gives their [`Applied::Locks`].
    Sweep(Timestamp),
    /// Deletes what only those transactions needed, once no shard has a lock of theirs. May give
    /// [`Applied::Unfinished`].
    Collect(Timestamp),
    /// Deletes the keyspaces that are not `live`, if their table and index have ids below `next_id`.
    Retain {
        live: Arc<BTreeSet<Keyspace>>,
        next_id: u32,
    },
    /// For the meta shard: starts a new epoch for `holder`, whatever the request's, if the lease is
    /// free or is still the `lapsed` one. Gives [`Applied::Lease`] either way.
    TakeLease {
        holder: u64,
        lapsed: Option<Lease>,
    },
    RenewLease,
    ReleaseLease,
    /// For the meta shard.
    SetMembership(Membership),
    /// For the meta shard: raises the high-water mark by so many. Gives [`Applied::Timestamps`].
    ReserveTimestamps(u64),
}

/// Whether the mutations are few enough to be left [`Unresolved`]. Every read of a shard goes through
/// all of its unresolved writes.
pub fn may_stay_unresolved<'a>(mutations: impl Iterator<Item = &'a Mutation> + Clone) -> bool {
    const MAX_KEYS: usize = 256;
    const MAX_BYTES: usize = 64 << 10;
    mutations.clone().nth(MAX_KEYS).is_none()
        && mutations.map(Mutation::bytes).sum::<usize>() <= MAX_BYTES
}

impl Command {
    /// The size of the keys and values that the command carries.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Prewrite(writes) | Self::CommitAtOnce { writes, .. } => {
                writes.mutations.iter().map(Mutation::bytes).sum()
            }
            Self::Stage { entries, .. } => entries.len(),
            _ => 0,
        }
    }
}

/// A command's result.
#[derive(Clone, Debug, PartialEq)]
pub enum Applied {
    Done,
    /// It did a bounded part of its work. Send it again.
    Unfinished,
    /// The outcome that stands, which may not be the one that was asked for.
    Decided(Outcome),
    /// The lease that stands, and the membership if one has been stored.
    Lease(Lease, Option<Membership>),
    Timestamps(Range<u64>),
    Locks(Vec<Lock>),
}

/// The right to coordinate. It holds no time: it has lapsed for whoever sees it stay the same.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lease {
    pub epoch: Epoch,
    /// A random number that the coordinator chose.
    pub holder: u64,
    pub renewals: u64,
}

/// A bulk load's hold on keyspaces of one shard.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    /// Identifies the load.
    pub start: Timestamp,
    /// The shard that decides the load.
    pub primary: ShardId,
    pub spaces: Vec<Keyspace>,
}

/// Some or all of one transaction's writes to one shard.
#[derive(Clone, Debug, PartialEq)]
pub struct Writes {
    /// The transaction's first timestamp, which identifies it.
    pub start: Timestamp,
    /// When it was asked to commit. An earlier snapshot cannot see it, and so need not wait for it.
    pub asked: Timestamp,
    /// The shard that decides the transaction.
    pub primary: ShardId,
    /// In the order of their keys.
    pub mutations: Vec<Mutation>,
    /// The snapshot that each mutation was computed from. Empty if that is `start` for all.
    pub bases: Vec<Timestamp>,
}

impl Writes {
    pub fn holds(&self, key: &Bytes) -> bool {
        self.mutations.binary_search_by(|mutation| mutation.key.cmp(key)).is_ok()
    }

    pub fn touches(&self, span: &Span) -> bool {
        let first = self.mutations.partition_point(|mutation| mutation.key < span.start);
        self.mutations.get(first).is_some_and(|mutation| mutation.key < span.end)
    }

    pub fn lock_in(&self, shard: ShardId) -> Lock {
        Lock { shard, start: self.start, primary: self.primary }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Committed(Timestamp),
    RolledBack,
}
