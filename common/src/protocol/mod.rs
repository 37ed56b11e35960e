//! What the coordinator and the storage nodes say to each other, inside the envelopes of
//! storage.proto.

mod command;
mod membership;
mod read;
mod secret;
mod watermark;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::ids::{Epoch, QueryId, ShardId, Timestamp};
use crate::{Code, Error, Result};
pub use command::{
    Applied, Claim, Command, Commit, Lease, Mutation, Outcome, Unsettled, WriteReply, WriteRequest,
    Writes,
};
pub use membership::{
    Addresses, Bulletin, Condition, Description, Group, Identity, NodeStatus, Order, OrderRequest,
    Place, ReplicaId, ReplicaReport, Roster,
};
pub use read::{
    Digest, DigestRequest, Digests, Duplicate, Floors, GetRequest, Progress, ScanRequest,
    SealRequest, ShardScan, WholeScan,
};
pub use secret::MemberCertificate;
pub use watermark::Watermarks;

pub fn encode(message: &impl Serialize) -> Result<Bytes> {
    // Most messages fit, and would otherwise be moved several times as they grow.
    postcard::to_extend(message, Vec::with_capacity(256)).map(Bytes::from).map_err(Error::internal)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|error| Error::internal(format!("bad message: {error}")))
}

/// Whom a request is meant for, and under which lease it is sent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Header {
    pub to: Identity,
    pub epoch: Epoch,
    /// The statement that it serves, if any.
    pub query: Option<QueryId>,
}

/// What a line carries, before the encoded request. Its reply is an `Answer`, or is empty if that
/// would be too long.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Quick {
    /// A [`GetRequest`].
    Get,
    /// A [`ScanRequest`], whose answer is a [`WholeScan`].
    Scan,
    /// A [`WriteRequest`].
    Write,
}

pub type Answer<T> = Result<T, Refusal>;

/// Why a request or a command did not succeed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Lock {
    pub shard: ShardId,
    pub start: Timestamp,
    pub primary: ShardId,
}
