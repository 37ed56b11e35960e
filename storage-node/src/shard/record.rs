//! What a shard stores beside its versions, under `shard | tag | ...`.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use unnestdb_common::Result;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Claim, Writes};

use crate::engine::{Edit, Engine, Family, shard_prefix};

const PREWRITE_TAG: u8 = b'w';
const CLAIM_TAG: u8 = b'c';

#[derive(Clone, Copy)]
pub enum Record<'a> {
    Epoch,
    /// In the meta shard.
    Placement,
    /// In the meta shard: the first timestamp that no coordinator has reserved.
    HighWater,
    /// In a transaction's primary shard, by its start.
    Outcome(Timestamp),
    /// One prewrite, whole. A single record for many locks leaves a single tombstone.
    Prewrite(&'a Writes),
    /// A bulk load's, by its start.
    Claim(Timestamp),
}

impl Record<'_> {
    pub fn get<T: DeserializeOwned>(self, engine: &Engine, shard: ShardId) -> Result<Option<T>> {
        engine.record(Family::Records, &self.key(shard))
    }

    pub fn put(self, edit: &mut Edit, shard: ShardId, value: &impl Serialize) -> Result<()> {
        edit.put_record(Family::Records, &self.key(shard), value)
    }

    pub fn delete(self, edit: &mut Edit, shard: ShardId) {
        edit.delete(Family::Records, &self.key(shard));
    }

    fn key(self, shard: ShardId) -> Vec<u8> {
        let key = |tag, rest: &[u8]| [&shard_prefix(shard), &[tag][..], rest].concat();
        match self {
            Self::Epoch => key(b'e', &[]),
            Self::Placement => key(b'p', &[]),
            Self::HighWater => key(b't', &[]),
            Self::Outcome(start) => key(b'o', &start.0.to_be_bytes()),
            Self::Claim(start) => key(CLAIM_TAG, &start.0.to_be_bytes()),
            Self::Prewrite(writes) => {
                let first = writes.mutations.first().map_or(&[][..], |mutation| &mutation.key);
                key(PREWRITE_TAG, &[&writes.start.0.to_be_bytes(), first].concat())
            }
        }
    }
}

pub fn prewrites(engine: &Engine, shard: ShardId) -> Result<Vec<Arc<Writes>>> {
    engine.records(Family::Records, &[&shard_prefix(shard)[..], &[PREWRITE_TAG]].concat())
}

pub fn claims(engine: &Engine, shard: ShardId) -> Result<Vec<Arc<Claim>>> {
    engine.records(Family::Records, &[&shard_prefix(shard)[..], &[CLAIM_TAG]].concat())
}
