//! The records of format 3, frozen, and the messages that they become.
//!
//! postcard goes by position, so the order of every field and variant here is the format. It writes
//! a newtype as its content, a `u16` as it does a `u32`, and a set or a map as a list.

use bytes::Bytes;
use prost::Message;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use unnestdb_common::Result;
use unnestdb_common::wire::pb::{self, command, log_entry, outcome};

use crate::engine::{Family, damaged};

/// The value that a record has in format 4.
pub fn convert_record(family: Family, key: &[u8], value: &[u8]) -> Result<Vec<u8>> {
    let converted = match (family, key) {
        (Family::Node, b"place") => convert::<Place, pb::Place>(value),
        (Family::Node, b"watermarks") => convert::<Watermarks, pb::StoredWatermarks>(value),
        // A bare varint in both formats.
        (Family::Node, b"syncs") => Some(value.to_vec()),
        (Family::Node, [b'r', _, _]) => convert::<HostedReplica, pb::HostedReplica>(value),
        (Family::Records, [_, _, tag, ..]) => match tag {
            b'a' => convert::<ApplyState, pb::ApplyState>(value),
            b'e' | b'h' | b't' => convert::<u64, u64>(value),
            b'l' => convert::<Lease, pb::Lease>(value),
            b'r' => convert::<Membership, pb::Membership>(value),
            b'c' => convert::<Claim, pb::Claim>(value),
            b'g' => convert::<CommittedKeys, pb::CommittedKeys>(value),
            b'o' => convert::<Outcome, pb::Outcome>(value),
            b's' => convert::<StagedPiece, pb::StagedPiece>(value),
            b'w' => convert::<Writes, pb::Writes>(value),
            _ => None,
        },
        (Family::Log, [_, _, b'e', ..]) => convert::<LogEntry, pb::LogEntry>(value),
        (Family::Log, [_, _, b'p']) => convert::<LogId, pb::LogId>(value),
        (Family::Log, [_, _, b'v']) => convert::<Vote, pb::Vote>(value),
        _ => None,
    };
    converted.ok_or_else(|| {
        damaged(format!("'{}' in '{}' is no record of format 3", key.escape_ascii(), family.name()))
    })
}

fn convert<Old: DeserializeOwned, New: From<Old> + Message>(value: &[u8]) -> Option<Vec<u8>> {
    Some(New::from(whole(value)?).encode_to_vec())
}

/// postcard ignores bytes that are left over, but here they show that the type is the wrong one.
fn whole<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    rest.is_empty().then_some(value)
}

/// The content of a small file, which is a checksum, the content, and perhaps padding.
pub fn checked_content<T: DeserializeOwned>(file: &[u8]) -> Option<T> {
    let (checksum, content): (u32, &[u8]) = postcard::from_bytes(file).ok()?;
    whole(content).filter(|_| checksum == crc32fast::hash(content))
}

fn each<Old, New: From<Old>>(list: Vec<Old>) -> Vec<New> {
    list.into_iter().map(New::from).collect()
}

/// Structs that have a message of the same name. A field goes into the message's field of its own
/// name, as it is or through the function after `=>`.
macro_rules! frozen {
    ($($name:ident { $($field:ident: $ty:ty $(=> $convert:expr)?),* $(,)? })*) => {$(
        #[derive(Deserialize)]
        pub struct $name { $($field: $ty),* }

        impl From<$name> for pb::$name {
            fn from($name { $($field),* }: $name) -> Self {
                Self { $($field: $(($convert))?($field)),* }
            }
        }
    )*};
}

fn some<Old, New: From<Old>>(value: Old) -> Option<New> {
    Some(value.into())
}

frozen! {
    Identity { cluster: u64, node: u32 }
    Place {
        identity: Identity => some,
        data_shards: u32,
        first_replicas: u8 => u32::from,
        is_founded: bool,
        addresses: Vec<(u32, String)> => FromIterator::from_iter,
    }
    HostedReplica { shard: u32, generation: u64 }
    SyncPoint { syncs: u64, manifest: ManifestPrefix => some }
    ManifestPrefix { number: u64, bytes: u64, checksum: u32 }

    Lease { epoch: u64, holder: u64, renewals: u64 }
    Membership {
        replicas: u8 => u32::from,
        addresses: Vec<(u32, String)> => FromIterator::from_iter,
        leaving: Vec<u32>,
        last_id: u32,
    }
    Keyspace { table: u32, index: u32 }
    Claim { start: u64, primary: u32, spaces: Vec<Keyspace> => each }
    CommittedKeys { commit: u64, keys: Vec<Bytes> }
    StagedPiece { space: Keyspace => some, entries: Bytes }
    Mutation { key: Bytes, value: Option<Bytes> }
    Writes {
        start: u64,
        asked: u64,
        primary: u32,
        mutations: Vec<Mutation> => each,
        bases: Vec<u64>,
    }

    ReplicaId { node: u32, generation: u64 }
    LogId { term: u64, leader: ReplicaId => some, index: u64 }
    Vote { term: u64, candidate: ReplicaId => some, is_committed: bool }
    RaftMembership { voters: Vec<Vec<ReplicaId>> => voter_sets, replicas: Vec<ReplicaId> => each }
    ApplyState {
        last_applied: Option<LogId> => optional,
        membership_entry: Option<LogId> => optional,
        membership: RaftMembership => some,
    }
    LogEntry { id: LogId => some, kind: Payload => some }
    Proposal { epoch: u64, unresolved: Vec<Commit> => each, command: Command => some }
    Commit { start: u64, at: u64 }
}

fn optional<Old, New: From<Old>>(value: Option<Old>) -> Option<New> {
    value.map(New::from)
}

fn voter_sets(sets: Vec<Vec<ReplicaId>>) -> Vec<pb::raft_membership::Voters> {
    sets.into_iter().map(|set| pb::raft_membership::Voters { replicas: each(set) }).collect()
}

/// For each node, its incarnations with their counts of syncs.
#[derive(Deserialize)]
struct Watermarks {
    known: Vec<(u32, Vec<(Incarnation, u64)>)>,
    is_running: bool,
}

#[derive(Deserialize)]
struct Incarnation {
    number: u64,
    id: u64,
    directory: u64,
    first_sync: u64,
}

impl From<Watermarks> for pb::StoredWatermarks {
    fn from(Watermarks { known, is_running }: Watermarks) -> Self {
        let known =
            known.into_iter().flat_map(|(node, runs)| {
                runs.into_iter().map(
                    move |(Incarnation { number, id, directory, first_sync }, syncs)| {
                        pb::Watermark { node, number, id, directory, first_sync, syncs }
                    },
                )
            });
        Self { known: known.collect(), is_running }
    }
}

#[derive(Deserialize)]
enum Payload {
    Blank,
    Proposal(Proposal),
    Membership(RaftMembership),
}

impl From<Payload> for log_entry::Kind {
    fn from(payload: Payload) -> Self {
        match payload {
            Payload::Blank => Self::Blank(log_entry::Blank {}),
            Payload::Proposal(proposal) => Self::Proposal(proposal.into()),
            Payload::Membership(membership) => Self::Membership(membership.into()),
        }
    }
}

#[derive(Deserialize)]
enum Outcome {
    Committed(u64),
    RolledBack,
}

impl From<Outcome> for pb::Outcome {
    fn from(outcome: Outcome) -> Self {
        let kind = match outcome {
            Outcome::Committed(at) => outcome::Kind::Committed(at),
            Outcome::RolledBack => outcome::Kind::RolledBack(outcome::RolledBack {}),
        };
        Self { kind: Some(kind) }
    }
}

#[derive(Deserialize)]
enum Command {
    Fence,
    Prewrite(Writes),
    Decide { start: u64, outcome: Outcome },
    Resolve { start: u64, outcome: Outcome },
    CommitAtOnce { writes: Writes, commit: u64 },
    Stage { start: u64, piece: u64, space: Keyspace, entries: Bytes },
    Claim(Claim),
    Sweep(u64),
    Collect(u64),
    Retain { live: Vec<Keyspace>, next_id: u32 },
    TakeLease { holder: u64, lapsed: Option<Lease> },
    RenewLease,
    ReleaseLease,
    SetMembership(Membership),
    ReserveTimestamps(u64),
}

impl From<Command> for pb::Command {
    fn from(old: Command) -> Self {
        use command::Kind;
        let kind = match old {
            Command::Fence => Kind::Fence(command::Fence {}),
            Command::Prewrite(writes) => Kind::Prewrite(writes.into()),
            Command::Decide { start, outcome } => {
                Kind::Decide(command::Decide { start, outcome: some(outcome) })
            }
            Command::Resolve { start, outcome } => {
                Kind::Resolve(command::Resolve { start, outcome: some(outcome) })
            }
            Command::CommitAtOnce { writes, commit } => {
                Kind::CommitAtOnce(command::CommitAtOnce { writes: some(writes), commit })
            }
            Command::Stage { start, piece, space, entries } => {
                Kind::Stage(command::Stage { start, piece, space: some(space), entries })
            }
            Command::Claim(claim) => Kind::Claim(claim.into()),
            Command::Sweep(safe_point) => Kind::Sweep(safe_point),
            Command::Collect(safe_point) => Kind::Collect(safe_point),
            Command::Retain { live, next_id } => {
                Kind::Retain(command::Retain { live: each(live), next_id })
            }
            Command::TakeLease { holder, lapsed } => {
                Kind::TakeLease(command::TakeLease { holder, lapsed: optional(lapsed) })
            }
            Command::RenewLease => Kind::RenewLease(command::RenewLease {}),
            Command::ReleaseLease => Kind::ReleaseLease(command::ReleaseLease {}),
            Command::SetMembership(membership) => Kind::SetMembership(membership.into()),
            Command::ReserveTimestamps(count) => Kind::ReserveTimestamps(count),
        };
        Self { kind: Some(kind) }
    }
}
