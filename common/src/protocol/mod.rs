//! What the coordinator and the storage nodes say to each other. Each type here travels as the
//! message of its name in `proto/unnestdb/storage/v1`, and [`crate::wire`] converts between the two.

mod command;
mod membership;
mod read;
mod secret;
mod watermark;

use crate::ids::{Epoch, QueryId, ShardId, Timestamp};
use crate::{Code, Error, Result};
pub use command::{
    Applied, Claim, Command, Commit, Lease, Outcome, Unresolved, WriteReply, WriteRequest, Writes,
    may_stay_unresolved,
};
pub use membership::{
    Addresses, AdminCommand, AdminRequest, Condition, Description, Group, Heartbeat,
    HeartbeatRequest, Identity, Membership, NodeStatus, Place, ReplicaId, ReplicaReport,
    StatusRequest,
};
pub use read::{
    DigestRequest, Digests, Duplicate, GetReply, GetRequest, MinApplied, Progress, ScanPiece,
    ScanRequest, SealRequest, ShardScan,
};
pub use secret::MemberCertificate;
pub use unnestdb_proto::storage::{Digest, Lookup, Mutation};
pub(crate) use watermark::Incarnation;
pub use watermark::Watermarks;

/// Whom a request is meant for, and under which lease it is sent.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub to: Identity,
    pub epoch: Epoch,
    /// The statement that it serves, if any.
    pub query: Option<QueryId>,
}

pub type Answer<T> = Result<T, Refusal>;

/// Why a request or a command did not succeed.
#[derive(Clone, Debug, PartialEq)]
pub enum Refusal {
    /// These transactions are in the way, and nothing changed. Try again once they have ended.
    Locked(Vec<Lock>),
    /// Nothing changed, and nothing would if it were sent again.
    Rejected(Error),
    /// As `Rejected`, because another coordinator has taken over.
    Deposed(Error),
    /// Nothing changed. Another replica, or this one later, may serve it.
    Unavailable(Error),
    /// As `Unavailable`, but a command may have taken effect, or may still do so.
    Lost(Error),
    /// The work itself failed.
    Failed(Error),
}

impl Refusal {
    pub fn unavailable(cause: impl Into<String>) -> Self {
        Self::Unavailable(Code::NodeUnavailable.error(cause))
    }

    pub fn lost(cause: impl Into<String>) -> Self {
        Self::Lost(Code::NodeUnavailable.error(cause))
    }

    /// For a request that could not be decoded. If it is of another version of the protocol, another
    /// node may serve it.
    pub fn unreadable(error: Error) -> Self {
        match error.code {
            Code::NodeUnavailable => Self::Unavailable(error),
            _ => Self::Rejected(error),
        }
    }

    /// For a coordinator of `epoch`, by someone who has seen the `newer` one.
    pub fn deposed(epoch: Epoch, newer: Epoch) -> Self {
        Self::Deposed(Code::NodeUnavailable.error(format!(
            "another coordinator has taken over the cluster (its epoch is {newer}, ours {epoch})"
        )))
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Rejected(error)
            | Refusal::Deposed(error)
            | Refusal::Unavailable(error)
            | Refusal::Lost(error)
            | Refusal::Failed(error) => error,
            Refusal::Locked(_) => Self::internal(format!("unexpected refusal: {refusal:?}")),
        }
    }
}

/// A transaction's hold on keys of `shard`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lock {
    pub shard: ShardId,
    pub start: Timestamp,
    pub primary: ShardId,
}
