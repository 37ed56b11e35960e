//! The shard that a key belongs to. Stored data depends on all of this.

use std::iter::successors;
use std::ops::RangeInclusive;

use xxhash_rust::xxh3::xxh3_64;

use super::key::{push_column, push_integer, significant_bits};
use crate::ids::ShardId;
use crate::types::Value;

/// The number of consecutive hidden row ids that share a shard.
const ROW_ID_BLOCK: i128 = 64;
/// Other integers share a shard if they differ only in their last bits: in at most so many, and
/// never in the first so many. Small values thus stay apart, and a small table is still spread.
const BLOCK_BITS: u32 = 8;
/// A range over more blocks than this asks every shard.
const MAX_RANGE_BLOCKS: usize = 16;

/// What chooses a key's shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharding {
    /// A stable hash of the first column, or of the block of neighbours that an integer is in.
    FirstColumn,
    /// A hash of the block that the first column, a hidden row id, is in.
    RowIdBlock,
    /// The meta shard.
    Meta,
}

impl Sharding {
    /// The integers that share a shard with `value`.
    #[inline]
    pub(super) fn block(self, value: i128) -> RangeInclusive<i128> {
        let last_bits = match self {
            Self::RowIdBlock => ROW_ID_BLOCK - 1,
            _ => (1 << significant_bits(value).saturating_sub(BLOCK_BITS).min(BLOCK_BITS)) - 1,
        };
        value & !last_bits..=value | last_bits
    }
}

/// A shard, in a form that does not depend on how many the cluster has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Route {
    Meta,
    Hash(u64),
    /// Worked out already, for this cluster.
    Shard(ShardId),
}

impl Route {
    pub(super) fn new(sharding: Sharding, first_column: &Value) -> Self {
        match (sharding, first_column.units()) {
            (Sharding::Meta, _) => Self::Meta,
            (_, Some(integer)) => Self::of_block(&sharding.block(integer)),
            (_, None) => {
                let mut bytes = Vec::new();
                push_column(&mut bytes, first_column);
                Self::Hash(xxh3_64(&bytes))
            }
        }
    }

    fn of_block(block: &RangeInclusive<i128>) -> Self {
        let mut bytes = Vec::new();
        push_integer(&mut bytes, *block.start());
        Self::Hash(xxh3_64(&bytes))
    }

    /// Those of all the values from `low` to `high`, if these are integers that lie close together.
    pub(super) fn all_between(sharding: Sharding, low: &Value, high: &Value) -> Option<Vec<Self>> {
        let (low, high) = (low.units()?, high.units()?);
        let blocks = successors(Some(sharding.block(low)), |last| {
            (*last.end() < high).then(|| sharding.block(last.end() + 1))
        });
        (blocks.clone().nth(MAX_RANGE_BLOCKS).is_none())
            .then(|| blocks.map(|block| Self::of_block(&block)).collect())
    }

    pub(super) fn shard(self, data_shards: u16) -> ShardId {
        match self {
            Self::Meta => ShardId::META,
            Self::Shard(shard) => shard,
            Self::Hash(hash) => ShardId(1 + (hash % u64::from(data_shards)) as u16),
        }
    }
}

/// The data shard of the keys whose first column, or its block's first value, is encoded as `column`.
#[inline]
pub(super) fn shard_of(column: &[u8], data_shards: u16) -> ShardId {
    Route::Hash(xxh3_64(column)).shard(data_shards)
}
