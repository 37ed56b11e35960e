//! read.proto.

use std::time::Duration;

use bytes::Bytes;

use super::macros::{as_is, listed_maps, maps, pairs, responses, structs};
use super::{MapValue, Wire, pb};
use crate::Result;
use crate::codec::Keyspace;
use crate::context::Settings;
use crate::ids::{LogIndex, OperatorId, ShardId};
use crate::operators::Stats;
use crate::protocol::{
    Answer, Digest, DigestRequest, Digests, Duplicate, GetReply, GetRequest, Progress, ScanPiece,
    ScanRequest, SealRequest, ShardScan,
};
use crate::quota::Allowance;

as_is!(pb::Digest, pb::Lookup);

structs! {
    GetRequest { header, snapshot, min_applied, unresolved, shards }
    ScanRequest {
        header, snapshot, min_applied, unresolved, settings, task, filters, threads, scans,
    }
    ShardScan { shard, spans, writes }
    Settings { now, time_zone, strict, ignore, allowance }
    Allowance { memory, disk, wait_seconds, may_queue, holds_locks, is_short }
    ScanPiece { batch, progress }
    Progress { operators, warnings }
    Stats { rows, loops, time, peak_memory, threads, spilled, cached_rows, filtered_rows }
    SealRequest { header, shard, min_applied, start, commit }
    Duplicate { space, key, value }
    DigestRequest { header, shard, min_applied, snapshot }
}

pairs! {
    ShardKeys { shard: ShardId, keys: Vec<Bytes> }
    OperatorStats { operator: OperatorId, stats: Stats }
}

maps!(ShardId => LogIndex);

listed_maps! {
    ScanRanges { operator: OperatorId, shards: Vec<ShardScan> }
    KeyspaceDigest { space: Keyspace, digest: Digest }
}

responses! {
    GetResponse { values: GetReply }
    ScanResponse { piece: ScanPiece }
    SealResponse { duplicate: Option<Duplicate> }
    DigestResponse { digests: Digests }
}

/// In nanoseconds.
impl Wire for Duration {
    type Proto = u64;

    fn to_proto(&self) -> u64 {
        self.as_nanos().try_into().unwrap_or(u64::MAX)
    }

    fn from_proto(nanos: u64) -> Result<Self> {
        Ok(Self::from_nanos(nanos))
    }
}
