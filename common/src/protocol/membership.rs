//! Which nodes form the cluster, which replicas each has, and the admin commands that change either.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::{Header, Watermarks};
use crate::ids::{ClusterId, Epoch, LogIndex, NodeId, ShardId, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub cluster: ClusterId,
    pub node: NodeId,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {} of cluster {:016x}", self.node, self.cluster.0)
    }
}

/// A member of a shard's Raft group. A node that gets a shard again, or has lost its disk, is a new
/// member, so no member ever forgets a vote or an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReplicaId {
    pub node: NodeId,
    /// Zero for the replicas that a cluster is created with, and random for later ones.
    pub generation: u64,
}

impl fmt::Display for ReplicaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:x}", self.node, self.generation)
    }
}

/// For openraft's tests, which number their members.
impl From<u64> for ReplicaId {
    fn from(generation: u64) -> Self {
        Self { node: NodeId(0), generation }
    }
}

/// `host:port` of each node.
pub type Addresses = BTreeMap<NodeId, String>;

/// What a node's data directory records of its cluster.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub identity: Identity,
    pub data_shards: u16,
    /// How many of each shard the cluster was created with.
    pub first_replicas: u8,
    /// Whether a coordinator has ever held the lease. Until then there is no data to lose.
    pub is_founded: bool,
    pub addresses: Addresses,
}

/// The meta shard's list of nodes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    /// How many each shard should have.
    pub replicas: u8,
    pub addresses: Addresses,
    /// The nodes that are being drained.
    pub leaving: BTreeSet<NodeId>,
    /// The highest id that a node has had.
    pub last_id: u32,
}

/// Asks a node for its [`Description`]. It is empty until the coordinator knows its cluster.
#[derive(Clone, Debug)]
pub struct HeartbeatRequest(pub Option<Heartbeat>);

/// What a coordinator tells every node a few times a second.
#[derive(Clone, Debug)]
pub struct Heartbeat {
    pub cluster: ClusterId,
    /// Zero from a coordinator that has not got the lease.
    pub epoch: Epoch,
    pub addresses: Addresses,
    /// All that the nodes have reported to this coordinator.
    pub watermarks: Watermarks,
    /// Whether every node has reported, or has had time to. A node that starts waits for that.
    pub has_heard_all: bool,
}

/// Whether a node's data can be relied on. The texts say what is wrong.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Condition {
    #[default]
    Sound,
    /// It takes no part until it has checked its directory against the cluster's [`Watermarks`].
    Starting,
    /// Some of its data cannot be read. The rest is right, so it goes on voting and serving.
    /// Each [`ReplicaReport`] says whether that replica is affected.
    Damaged(String),
    /// It has lost writes that it had acknowledged, or cannot apply more, and so takes no part.
    Quarantined(String),
    /// As `Quarantined`, but it may have commits that the others have lost, so it is never rebuilt.
    Diverged(String),
}

#[derive(Clone, Debug, Default)]
pub struct Description {
    /// `None` for a new data directory.
    pub place: Option<Place>,
    pub condition: Condition,
    pub watermarks: Watermarks,
    pub replicas: BTreeMap<ShardId, ReplicaReport>,
}

#[derive(Clone, Debug)]
pub struct ReplicaReport {
    pub id: ReplicaId,
    /// Whom it takes for the leader.
    pub follows: Option<NodeId>,
    /// Only if it leads, and a quorum has lately agreed.
    pub group: Option<Group>,
    /// False once a read has met damage in this copy, or damage that is no one shard's.
    pub is_readable: bool,
}

/// A shard's replicas, as their leader sees them.
#[derive(Clone, Debug)]
pub struct Group {
    pub term: Term,
    pub voters: BTreeSet<ReplicaId>,
    /// The entry that set `voters`.
    pub as_of: LogIndex,
    /// Whether a change of the members has begun and not ended.
    pub is_changing: bool,
    /// The voters that answer, and have nearly all of the log.
    pub in_step: BTreeSet<ReplicaId>,
}

#[derive(Clone, Debug)]
pub struct AdminRequest {
    pub header: Header,
    pub command: AdminCommand,
}

/// Each may be repeated.
#[derive(Clone, Debug, PartialEq)]
pub enum AdminCommand {
    /// Gives a new node its place.
    Join(Place),
    /// Starts a shard of a new cluster on one of `nodes`. The first of them calls the election.
    Bootstrap { shard: ShardId, nodes: Vec<NodeId> },
    /// Starts an empty replica, for a leader to fill.
    CreateReplica { shard: ShardId, generation: u64 },
    /// For a leader whose members are still those `as_of`: fills the new ones among `voters`, and
    /// then makes these the only members.
    ChangeVoters { shard: ShardId, as_of: LogIndex, voters: BTreeSet<ReplicaId> },
    /// Has a follower ask its leader for the lead.
    TakeLead(ShardId),
    /// Deletes a replica that is not among the members `as_of`.
    RemoveReplica { shard: ShardId, generation: u64, as_of: LogIndex },
    /// Has a damaged or quarantined node delete all of its data, and start again as a new one.
    Rebuild,
    /// Reads the node's copies of these shards whole, and fails unless all of them are readable.
    Verify(Vec<ShardId>),
}

/// Asks for a [`NodeStatus`].
#[derive(Clone, Copy, Debug)]
pub struct StatusRequest {
    pub header: Header,
}

/// How a running node is doing.
#[derive(Clone, Debug)]
pub struct NodeStatus {
    pub version: String,
    pub uptime_seconds: u64,
    /// All of the database's files.
    pub disk_bytes: u64,
    pub cache_bytes: u64,
    /// An estimate for each shard that it hosts.
    pub shard_bytes: BTreeMap<ShardId, u64>,
}
