//! Requests that read a snapshot.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::{Digest, Header, Lookup, Mutation, Unresolved};
use crate::Error;
use crate::codec::{Keyspace, Span};
use crate::context::Settings;
use crate::ids::{FilterId, LogIndex, OperatorId, ShardId, Timestamp};
use crate::operators::{KeyFilter, Stats};
use crate::task::Task;

/// The last entry that the coordinator has had an answer for, in each shard that a request reads.
/// Only a replica that has applied it may answer, which is all that keeps a read from being stale.
pub type MinApplied = BTreeMap<ShardId, LogIndex>;

/// Asks for the values of keys.
#[derive(Clone, Debug)]
pub struct GetRequest {
    pub header: Header,
    pub snapshot: Timestamp,
    pub min_applied: MinApplied,
    pub unresolved: Unresolved,
    /// Each shard's keys, in any order.
    pub shards: Vec<(ShardId, Vec<Bytes>)>,
}

/// One value for each key of a [`GetRequest`], shard after shard.
pub type GetReply = Vec<Lookup>;

/// Asks for one run of a task over parts of several shards.
#[derive(Clone, Debug)]
pub struct ScanRequest {
    pub header: Header,
    pub snapshot: Timestamp,
    pub min_applied: MinApplied,
    pub unresolved: Unresolved,
    pub settings: Settings,
    pub task: Arc<Task>,
    /// The runtime filters that were made at the root.
    pub filters: Vec<(FilterId, Arc<KeyFilter>)>,
    /// The most threads that may share the shards. With more than one, batches come in any order.
    pub threads: usize,
    /// What each of the task's scans reads on this node.
    pub scans: BTreeMap<OperatorId, Vec<ShardScan>>,
}

#[derive(Clone, Debug)]
pub struct ShardScan {
    pub shard: ShardId,
    /// Ascending and disjoint.
    pub spans: Vec<Span>,
    /// The reader's own uncommitted writes within the spans, in the order of their keys.
    pub writes: Vec<Mutation>,
}

/// What a task has done since its last reply. It goes with every batch, so that a reader who
/// stops early has the figures and warnings of the rows that it took.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub operators: Vec<(OperatorId, Stats)>,
    pub warnings: Vec<Error>,
}

/// One response of a scan.
#[derive(Clone, Debug)]
pub struct ScanPiece {
    /// `None` ends the scan.
    pub batch: Option<Bytes>,
    pub progress: Progress,
}

/// Asks any replica of a shard for the [`Digests`] of a snapshot.
#[derive(Clone, Debug)]
pub struct DigestRequest {
    pub header: Header,
    pub shard: ShardId,
    pub min_applied: MinApplied,
    pub snapshot: Timestamp,
}

pub type Digests = BTreeMap<Keyspace, Digest>;

/// Has a replica check a claimed load for a [`Duplicate`], and write the files that its commit ingests.
#[derive(Clone, Debug)]
pub struct SealRequest {
    pub header: Header,
    pub shard: ShardId,
    pub min_applied: MinApplied,
    pub start: Timestamp,
    pub commit: Timestamp,
}

/// An entry of a load whose key the load has twice, or the shard has already.
#[derive(Clone, Debug, PartialEq)]
pub struct Duplicate {
    pub space: Keyspace,
    pub key: Bytes,
    pub value: Bytes,
}
