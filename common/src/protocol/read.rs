//! Requests that read a snapshot.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Header, Mutation, Unsettled};
use crate::Error;
use crate::codec::{Keyspace, Span};
use crate::context::Settings;
use crate::ids::{FilterId, LogIndex, OperatorId, ShardId, Timestamp};
use crate::operators::{KeyFilter, Stats};
use crate::task::Task;

/// The last entry that the coordinator has had an answer for, in each shard that a request reads.
/// Only a replica that has applied it may answer, which is all that keeps a read from being stale.
pub type Floors = BTreeMap<ShardId, LogIndex>;

/// Asks for the values of keys. The answer has a list of them for each shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GetRequest {
    pub header: Header,
    pub snapshot: Timestamp,
    pub floors: Floors,
    pub unsettled: Unsettled,
    /// Each shard's keys, in any order.
    pub shards: Vec<(ShardId, Vec<Bytes>)>,
}

/// Asks for one run of a task over parts of several shards.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScanRequest {
    pub header: Header,
    pub snapshot: Timestamp,
    pub floors: Floors,
    pub unsettled: Unsettled,
    pub settings: Settings,
    pub task: Task,
    /// The runtime filters that were made at the root.
    pub filters: Vec<(FilterId, Arc<KeyFilter>)>,
    /// The most threads that may share the shards. With more than one, batches come in any order.
    pub threads: usize,
    /// What each of the task's scans reads on this node.
    pub scans: BTreeMap<OperatorId, Vec<ShardScan>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ShardScan {
    pub shard: ShardId,
    /// Ascending and disjoint.
    pub spans: Vec<Span>,
    /// The reader's own uncommitted writes within the spans, in the order of their keys.
    pub writes: Vec<Mutation>,
}

/// What a task has done since its last reply. It goes with every batch, so that a reader who
/// stops early has the figures and warnings of the rows that it took.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub operators: Vec<(OperatorId, Stats)>,
    pub warnings: Vec<Error>,
}

/// All that a small scan gives.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WholeScan {
    pub batches: Vec<Bytes>,
    pub progress: Progress,
}

/// Asks any replica of a shard for the [`Digests`] of a snapshot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DigestRequest {
    pub header: Header,
    pub shard: ShardId,
    pub floors: Floors,
    pub snapshot: Timestamp,
}

pub type Digests = BTreeMap<Keyspace, Digest>;

/// Sums up the entries that a snapshot sees in one keyspace of a shard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Digest {
    pub entries: u64,
    hash: u64,
}

impl Digest {
    pub fn add(&mut self, key: &[u8], commit: Timestamp, value: &[u8]) {
        self.entries += 1;
        self.hash = xxh3_64_with_seed(value, xxh3_64_with_seed(key, self.hash ^ commit.0));
    }
}

/// Has a replica check a claimed load for a [`Duplicate`], and write the files that its commit ingests.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SealRequest {
    pub header: Header,
    pub shard: ShardId,
    pub floors: Floors,
    pub start: Timestamp,
    pub commit: Timestamp,
}

/// An entry of a load whose key the load has twice, or the shard has already.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Duplicate {
    pub space: Keyspace,
    pub key: Bytes,
    pub value: Bytes,
}
