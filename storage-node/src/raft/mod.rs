//! Replication: one openraft group for each shard.
//!
//! A command comes to the leader's `replica`, goes into its `log` through the node's one `writer`,
//! reaches the followers over the `network`, and is applied by each one's `machine` once a quorum
//! has it. `replicas` holds a node's replicas, and carries out the coordinator's admin commands.
//! Whatever is sent or stored is first converted to our own `messages`.
//!
//! Reads do not come this way. A request's minimum applied index tells a replica whether it may answer.

mod acknowledged;
mod log;
mod machine;
mod messages;
mod network;
mod replica;
mod replicas;
mod service;
mod shipments;
mod tail;
#[cfg(test)]
mod tests;
mod writer;

use std::any::type_name;
use std::{fmt, io};

use openraft::errors::Fatal;
use openraft::type_config::alias;
use openraft::{EmptyNode, EntryPayload};
use unnestdb_common::Result;
use unnestdb_common::ids::{Epoch, LogIndex};
use unnestdb_common::protocol::{Answer, Applied, Command, Commit, ReplicaId};

pub use replicas::Replicas;
pub use service::RaftService;

openraft::declare_raft_types!(
    pub Types: D = Proposal, R = Answer<Applied>, NodeId = ReplicaId, Node = EmptyNode
);

type Entry = alias::EntryOf<Types>;
type LogId = alias::LogIdOf<Types>;
type Vote = alias::VoteOf<Types>;
type Snapshot = alias::SnapshotOf<Types, machine::Transfer>;
/// The last entry that was applied, and the members as of then.
type ApplyState = (Option<LogId>, alias::StoredMembershipOf<Types>);
type SnapshotMeta = alias::SnapshotMetaOf<Types>;

#[derive(Clone, Debug)]
pub struct Proposal {
    epoch: Epoch,
    /// These commits are resolved first, whatever comes of the command.
    unresolved: Vec<Commit>,
    command: Command,
}

impl fmt::Display for Proposal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a command of epoch {}", self.epoch)
    }
}

const LEAST_WEIGHT: usize = 256;

/// About the room that an entry takes, and the work of applying it.
fn weight(entry: &Entry) -> usize {
    match &entry.payload {
        EntryPayload::Normal(proposal) => LEAST_WEIGHT + proposal.command.bytes(),
        _ => LEAST_WEIGHT,
    }
}

fn index_of(entry: Option<LogId>) -> LogIndex {
    LogIndex(entry.map_or(0, |entry| entry.index))
}

/// openraft stops a replica at any error of its storage.
fn fatal<T>(result: Result<T>) -> io::Result<T> {
    result.map_err(|error| io::Error::other(error.message))
}

/// The message that [`fatal`] was given, without the ids and types that openraft puts before it.
fn cause_of(failure: &Fatal<Types>) -> String {
    let (text, label) = (failure.to_string(), format!("{}: ", type_name::<io::Error>()));
    text.rsplit_once(&label).map_or(&*text, |(_, cause)| cause).to_owned()
}
