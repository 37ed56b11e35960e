//! The commands of a shard's state machine. Nothing else changes a shard.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Header, Lock, Placement};
use crate::codec::Keyspace;
use crate::ids::{Epoch, ShardId, Term, Timestamp};

/// Commands for shards of one node. Each succeeds or fails by itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WriteRequest {
    pub header: Header,
    pub commands: Vec<(ShardId, Command)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Locks keys and stores their new values, unless one has changed since the transaction began.
    Prewrite(Arc<Writes>),
    /// For the primary shard: records the transaction's outcome, unless it has one, and ends its
    /// locks there. Gives [`Applied::Decided`].
    Decide { start: Timestamp, outcome: Outcome },
    /// For the other shards: ends the transaction's locks as its primary decided.
    Settle { start: Timestamp, outcome: Outcome },
    /// Checks and commits, in one step, a transaction that writes nothing else. `commit` was handed
    /// out during the node's `term`; the node raises it above every read that the shard has served.
    CommitAtOnce { writes: Arc<Writes>, commit: Timestamp, term: Term },
    /// Sets aside entries of `space` for the bulk load that began at `start`. Nothing reads them.
    Stage { start: Timestamp, space: Keyspace, entries: Bytes },
    /// A load's prewrite: locks whole keyspaces, until `Decide` or `Settle` ends the load.
    Claim(Arc<Claim>),
    /// Turns a claimed load's entries, which must come to `bytes`, into durable files of versions at
    /// `commit`, for its outcome to ingest or delete. May give [`Applied::Duplicate`] instead.
    Seal { start: Timestamp, commit: Timestamp, bytes: u64 },
    /// For a new coordinator: drops all that loads have staged. Gives [`Applied::Claims`].
    Sweep,
    /// Makes the shard refuse every epoch before the request's.
    Fence,
    /// For the meta shard: stores the placement of a new cluster.
    Create(Placement),
    /// For the meta shard: starts a new epoch, whatever the request's. Gives [`Applied::Lease`].
    TakeLease,
    /// For the meta shard: raises the high-water mark by so many. Gives [`Applied::Timestamps`].
    ReserveTimestamps(u64),
}

impl Command {
    /// Whether it works only on a load's own files, and so may run beside other commands.
    pub fn is_staging(&self) -> bool {
        matches!(self, Self::Stage { .. } | Self::Seal { .. })
    }
}

/// A command's result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Applied {
    Done,
    /// The outcome that stands, which may not be the one that was asked for.
    Decided(Outcome),
    Lease(Epoch),
    Timestamps(Range<u64>),
    Duplicate(Duplicate),
    /// The locks of the loads that have not ended.
    Claims(Vec<Lock>),
}

/// A bulk load's hold on keyspaces of one shard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    /// Identifies the load.
    pub start: Timestamp,
    /// The shard that decides the load.
    pub primary: ShardId,
    pub spaces: Vec<Keyspace>,
}

/// An entry of a load whose key the load has twice, or the shard has already.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Duplicate {
    pub space: Keyspace,
    pub key: Bytes,
    pub value: Bytes,
}

/// Some or all of one transaction's writes to one shard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Writes {
    /// The transaction's snapshot, which also identifies it.
    pub start: Timestamp,
    /// The shard that decides the transaction.
    pub primary: ShardId,
    /// In the order of their keys.
    pub mutations: Vec<Mutation>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mutation {
    pub key: Bytes,
    /// `None` deletes.
    pub value: Option<Bytes>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Committed(Timestamp),
    RolledBack,
}
