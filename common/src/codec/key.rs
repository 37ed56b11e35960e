//! Keys whose bytes sort as their columns do in SQL, and ranges of them.
//!
//! A key is `table | index | columns | END`. Each column opens with a tag between `END` and `AFTER`,
//! so no key is a prefix of another, and a storage node can append a timestamp to it.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use bytes::Bytes;
use itertools::Either;
pub use unnestdb_proto::storage::Span;

use super::route::{Route, Sharding};
use crate::bits::ordered_bits;
use crate::ids::{IndexId, ShardId, TableId};
use crate::types::{Value, sort_key};

pub(super) const END: u8 = 0x00;
pub(super) const NULL: u8 = 0x01;
const DOUBLE: u8 = 0x02;
const STRING: u8 = 0x03;
/// An integer's tag is this plus its length in bytes, or minus one more than that if it is negative.
const ZERO: u8 = 0x40;
/// Sorts after every column and after the end of a key.
const AFTER: u8 = 0xff;

/// The keys of one index of one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Keyspace {
    pub table: TableId,
    pub index: IndexId,
}

impl Keyspace {
    pub const PREFIX_BYTES: usize = 8;

    pub fn of_key(key: &[u8]) -> Option<Self> {
        let prefix = u64::from_be_bytes(*key.first_chunk()?);
        Some(Self { table: TableId((prefix >> 32) as u32), index: IndexId(prefix as u32) })
    }

    /// The span of all its keys.
    pub fn span(self) -> Span {
        let end = Bytes::from([&self.prefix()[..], &[AFTER]].concat());
        Span { start: end.slice(..end.len() - 1), end }
    }

    /// The bytes that all its keys start with.
    pub fn prefix(self) -> [u8; Self::PREFIX_BYTES] {
        (u64::from(self.table.0) << 32 | u64::from(self.index.0)).to_be_bytes()
    }
}

/// The part of a key, or of a span's edge, that orders it within its keyspace.
#[inline]
pub fn suffix(key: &[u8]) -> &[u8] {
    key.get(Keyspace::PREFIX_BYTES..).unwrap_or_default()
}

/// The key of a row, an index entry or a record of the meta shard.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    bytes: Bytes,
    route: Route,
}

impl Key {
    /// Keys of one keyspace sort as their `columns` do in SQL, NULL first. The values of a column
    /// must be of one type, except that signed and unsigned integers mix.
    pub fn new(space: Keyspace, sharding: Sharding, columns: &[Value]) -> Self {
        let mut bytes = Vec::with_capacity(32);
        bytes.extend(space.prefix());
        columns.iter().for_each(|column| push_column(&mut bytes, column));
        bytes.push(END);
        let route = Route::new(sharding, columns.first().unwrap_or(&Value::Null));
        Self { bytes: bytes.into(), route }
    }

    /// A key again, from its [`Self::bytes`] and its [`Self::shard`]. It reads what the first did, but
    /// does not equal it.
    pub fn in_shard(bytes: Bytes, shard: ShardId) -> Self {
        Self { bytes, route: Route::Shard(shard) }
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The key's shard in a cluster of `data_shards`, which is at least 1.
    pub fn shard(&self, data_shards: u16) -> ShardId {
        self.route.shard(data_shards)
    }
}

/// A run of keys within a keyspace. Ranges sort by their start.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyRange {
    start: Vec<u8>,
    end: Vec<u8>,
    reach: Reach,
}

/// Where the keys of a range may be.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Reach {
    One(Route),
    Few(Vec<Route>),
    DataShards,
}

impl KeyRange {
    /// The keys that start with the columns `prefix`, and whose next column is between `low` and
    /// `high`. NULL is the lowest value. With a prefix, the range lies in one shard.
    pub fn new(
        sharding: Sharding,
        prefix: &[Value],
        low: Bound<&Value>,
        high: Bound<&Value>,
    ) -> Self {
        let edge = |last: Option<&Value>, after: bool| {
            let mut bytes = Vec::new();
            prefix.iter().chain(last).for_each(|column| push_column(&mut bytes, column));
            bytes.extend(after.then_some(AFTER));
            bytes
        };
        let start = match low {
            Unbounded => edge(None, false),
            Included(value) => edge(Some(value), false),
            Excluded(value) => edge(Some(value), true),
        };
        let end = match high {
            Unbounded => edge(None, true),
            Included(value) => edge(Some(value), true),
            Excluded(value) => edge(Some(value), false),
        };
        let reach = match (prefix.first(), low, high) {
            _ if sharding == Sharding::Meta => Reach::One(Route::Meta),
            (Some(first), ..) => Reach::One(Route::new(sharding, first)),
            (None, Included(only), _) if low == high => Reach::One(Route::new(sharding, only)),
            (None, Included(low) | Excluded(low), Included(high) | Excluded(high)) => {
                Route::all_between(sharding, low, high).map_or(Reach::DataShards, Reach::Few)
            }
            (None, ..) => Reach::DataShards,
        };
        Self { start, end, reach }
    }

    /// The shards that may hold keys of this range, in a cluster of `data_shards`. One may repeat.
    pub fn shards(&self, data_shards: u16) -> impl Iterator<Item = ShardId> {
        let routes = match &self.reach {
            Reach::One(route) => std::slice::from_ref(route),
            Reach::Few(routes) => routes,
            Reach::DataShards => return Either::Left((1..=data_shards).map(ShardId)),
        };
        Either::Right(routes.iter().map(move |route| route.shard(data_shards)))
    }

    /// The bytes of this range within `space`, unless its bounds leave no room for a key.
    pub fn span(&self, space: Keyspace) -> Option<Span> {
        let place = |edge: &[u8]| Bytes::from([&space.prefix(), edge].concat());
        (self.start < self.end).then(|| Span { start: place(&self.start), end: place(&self.end) })
    }
}

pub(super) fn push_column(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Float(value) => push_double(out, f64::from(*value)),
        Value::Double(value) => push_double(out, *value),
        Value::Text(text) => push_string(out, sort_key(text.as_bytes())),
        Value::Collated(text, weights) => push_string(out, &weights.key(text.as_bytes(), None)),
        Value::Binary(bytes) => push_string(out, bytes),
        _ => match value.units() {
            Some(integer) => push_integer(out, integer),
            None => out.push(NULL),
        },
    }
}

/// The tag orders integers by sign and length, and the big-endian bytes order the rest.
#[inline]
pub(super) fn push_integer(out: &mut Vec<u8>, value: i128) {
    let length = significant_bits(value).div_ceil(8) as u8;
    out.push(if value < 0 { ZERO - 1 - length } else { ZERO + length });
    push_low_bytes(out, value, length.into());
}

/// Those below the sign.
#[inline]
pub(super) fn significant_bits(value: i128) -> u32 {
    i128::BITS - if value < 0 { !value } else { value }.leading_zeros()
}

/// Appends the last `length` big-endian bytes. A copy of fixed size is much the faster.
#[inline]
pub(super) fn push_low_bytes(out: &mut Vec<u8>, value: i128, length: usize) {
    let end = out.len() + length;
    out.extend_from_slice(&value.wrapping_shl(i128::BITS - 8 * length as u32).to_be_bytes());
    out.truncate(end);
}

pub(super) fn push_double(out: &mut Vec<u8>, value: f64) {
    out.push(DOUBLE);
    out.extend(ordered_bits(value).to_be_bytes());
}

/// `00 00` ends the string, and `00 ff` stands for a zero byte within it.
pub(super) fn push_string(out: &mut Vec<u8>, bytes: &[u8]) {
    out.push(STRING);
    for &byte in bytes {
        out.push(byte);
        if byte == 0 {
            out.push(0xff);
        }
    }
    out.extend([0, 0]);
}

/// The string that an encoded key holds as its column at `position`, if that is one.
pub fn string_in_key(key: &[u8], position: usize) -> Option<Vec<u8>> {
    let mut rest = suffix(key);
    let mut string = None;
    for _ in 0..=position {
        string = None;
        let length = match *rest.split_off_first()? {
            NULL | END => 0,
            DOUBLE => 8,
            STRING => {
                let end = rest.windows(2).position(|pair| pair == [0, 0])?;
                let is_kept = |&at: &usize| at == 0 || rest[at - 1] != 0;
                string = Some((0..end).filter(is_kept).map(|at| rest[at]).collect());
                end + 2
            }
            tag @ ZERO.. => usize::from(tag - ZERO),
            tag => usize::from(ZERO - 1 - tag),
        };
        rest = rest.get(length..)?;
    }
    string
}
