//! What a shard stores beside its versions, under `shard | tag | ...`.

use std::ops::Range;

use prost::Message;
use unnestdb_common::Result;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::Writes;
use unnestdb_common::wire::Wire;

use super::Prewrite;
use crate::engine::{Edit, Engine, Family, Keys, shard_prefix};

#[derive(Clone, Copy)]
pub enum Record<'a> {
    /// How far the log has been applied.
    ApplyState,
    Epoch,
    SafePoint,
    /// In the meta shard.
    Lease,
    /// In the meta shard.
    Membership,
    /// In the meta shard: the first timestamp that no coordinator has reserved.
    HighWater,
    /// In a transaction's primary shard, by its start.
    Outcome(Timestamp),
    /// One prewrite, whole. A single record for many locks leaves a single tombstone.
    Prewrite(&'a Prewrite),
    /// The keys that these writes gave new versions at a commit, so that the old ones can be found.
    Garbage(Timestamp, &'a Writes),
    /// A bulk load's, by its start.
    Claim(Timestamp),
    /// A bulk load's entries, by its start and their piece's number.
    Piece(Timestamp, u64),
}

impl Record<'_> {
    pub fn get<T>(self, engine: &Engine, shard: ShardId) -> Result<Option<T>>
    where
        T: Wire<Proto: Message + Default>,
    {
        Option::from_proto(engine.record(Family::Records, &self.key(shard))?)
    }

    pub fn put(self, edit: &mut Edit, shard: ShardId, value: &impl Wire<Proto: Message>) {
        self.put_message(edit, shard, &value.to_proto());
    }

    /// As [`Self::put`], for a record that has no type but its message.
    pub fn put_message(self, edit: &mut Edit, shard: ShardId, message: &impl Message) {
        edit.put_record(Family::Records, &self.key(shard), message);
    }

    pub fn delete(self, edit: &mut Edit, shard: ShardId) {
        edit.delete(Family::Records, &self.key(shard));
    }

    pub fn key(self, shard: ShardId) -> Vec<u8> {
        let single = |tag| [&shard_prefix(shard)[..], &[tag]].concat();
        match self {
            Self::ApplyState => single(b'a'),
            Self::Epoch => single(b'e'),
            Self::SafePoint => single(b'h'),
            Self::Lease => single(b'l'),
            Self::Membership => single(b'r'),
            Self::HighWater => single(b't'),
            Self::Outcome(start) => Tag::OUTCOME.key(shard, start),
            Self::Prewrite(held) => {
                [&Tag::PREWRITE.key(shard, held.start), held.first_key()].concat()
            }
            Self::Garbage(commit, writes) => {
                let first = writes.mutations.first().map_or(&[][..], |mutation| &mutation.key);
                [&Tag::GARBAGE.key(shard, commit), first].concat()
            }
            Self::Claim(start) => Tag::CLAIM.key(shard, start),
            Self::Piece(start, piece) => {
                [&Tag::PIECE.key(shard, start)[..], &piece.to_be_bytes()].concat()
            }
        }
    }
}

/// A kind of record whose keys go on with a timestamp.
#[derive(Clone, Copy)]
pub struct Tag(u8);

impl Tag {
    pub const CLAIM: Self = Self(b'c');
    pub const GARBAGE: Self = Self(b'g');
    pub const OUTCOME: Self = Self(b'o');
    pub const PIECE: Self = Self(b's');
    pub const PREWRITE: Self = Self(b'w');

    pub fn all<T: Wire<Proto: Message + Default>, U>(
        self,
        engine: &Engine,
        shard: ShardId,
        keep: impl Fn(T) -> U,
    ) -> Result<Vec<U>> {
        let records =
            engine.records(Family::Records, self.within(shard, Timestamp(0)..Timestamp(u64::MAX)));
        records.map(|record| Ok(keep(T::from_proto(record?.1)?))).collect()
    }

    pub fn within(self, shard: ShardId, times: Range<Timestamp>) -> Keys {
        (self.key(shard, times.start), self.key(shard, times.end))
    }

    pub fn at(self, shard: ShardId, time: Timestamp) -> Keys {
        self.within(shard, time..Timestamp(time.0.saturating_add(1)))
    }

    fn key(self, shard: ShardId, time: Timestamp) -> Vec<u8> {
        [&shard_prefix(shard)[..], &[self.0], &time.0.to_be_bytes()].concat()
    }
}
