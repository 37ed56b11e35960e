//! Identifiers and timestamps.

use serde::{Deserialize, Serialize};

macro_rules! newtypes {
    ($($(#[$doc:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub $inner);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

newtypes! {
    /// A column of a plan, unique within its statement.
    ColumnId(u32);
    /// An operator of a physical plan, unique within it.
    OperatorId(usize);
    /// A runtime filter, unique within its plan.
    FilterId(u32);
    /// A stored column, unique within its table and never reused.
    FieldId(u32);
    /// A table, unique within the cluster and never reused.
    TableId(u32);
    /// An index, unique within its table and never reused.
    IndexId(u32);
    /// The unit of placement and replication.
    ShardId(u16);
    /// A storage node, unique within the cluster.
    NodeId(u32);
    /// A point in the cluster's one order of snapshots and commits.
    Timestamp(u64);
    /// A cluster, chosen at random when it is created.
    ClusterId(u64);
    /// One coordinator's hold on the lease. Each takeover starts a higher one.
    Epoch(u64);
    /// One election in a shard's Raft group. Each begins a higher one.
    Term(u64);
    /// A position in a shard's Raft log.
    LogIndex(u64);
}

/// One run of a statement, which has the same id in the logs of every process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct QueryId(pub u64);

impl std::fmt::Display for QueryId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl IndexId {
    /// The index that holds a table's rows.
    pub const PRIMARY: Self = Self(0);
}

impl ShardId {
    /// The shard that holds the cluster's own records. Data shards count from 1.
    pub const META: Self = Self(0);
}
