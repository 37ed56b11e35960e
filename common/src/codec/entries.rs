//! Many keys and their values in one flat buffer, made straight from a batch's arrays.
//!
//! An entry is the lengths of its key and its value, four little-endian bytes each, and then both.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{ArrayRef, BinaryViewArray};
use arrow_buffer::NullBuffer;

use super::key::{self, Keyspace};
use super::route::{Sharding, shard_of};
use super::row::{push_cell, push_integer_cell};
use crate::ids::{ColumnId, FieldId};
use crate::types::{DataType, Weights, sort_key};
use crate::{Batch, Error, Result};

const HEADER_BYTES: usize = 8;

/// Where an entry's key and value are in a buffer. The next entry starts where the value ends.
#[derive(Clone, Debug, Default)]
pub struct EntryPlace {
    pub key: Range<usize>,
    pub value: Range<usize>,
}

impl EntryPlace {
    /// The entry that starts at `offset`, unless the buffer ends before it does.
    #[inline]
    pub fn at(entries: &[u8], offset: usize) -> Option<Self> {
        let lengths = u64::from_le_bytes(*entries.get(offset..)?.first_chunk()?);
        let key = offset + HEADER_BYTES..offset + HEADER_BYTES + lengths as u32 as usize;
        let value = key.end..key.end + (lengths >> 32) as usize;
        (value.end <= entries.len()).then_some(Self { key, value })
    }
}

/// The keys and values that [`push_entry`] has packed.
pub fn packed_entries(packed: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let first = EntryPlace::at(packed, 0);
    let places = std::iter::successors(first, |last| EntryPlace::at(packed, last.value.end));
    places.map(|EntryPlace { key, value }| (&packed[key], &packed[value]))
}

#[inline]
pub fn push_entry(entries: &mut Vec<u8>, key: &[u8], value: &[u8]) {
    entries.extend_from_slice(&header(key.len(), value.len()));
    entries.extend_from_slice(key);
    entries.extend_from_slice(value);
}

#[inline]
fn header(key_bytes: usize, value_bytes: usize) -> [u8; HEADER_BYTES] {
    (key_bytes as u64 | (value_bytes as u64) << 32).to_le_bytes()
}

/// How the rows of a batch become the entries of one index. The bytes are those of
/// [`Key::new`](super::Key::new) and [`encode_row`](super::encode_row).
pub struct EntryLayout {
    pub space: Keyspace,
    pub sharding: Sharding,
    /// The key's columns, each with the leading characters, weights or bytes that the key holds of it.
    pub parts: Vec<(ColumnId, Option<u32>)>,
    pub unique: bool,
    /// What ends the key, unless the index is unique and no part is NULL.
    pub tiebreak: Vec<ColumnId>,
    /// The value's cells, in the order of their fields.
    pub cells: Vec<(FieldId, ColumnId)>,
}

impl EntryLayout {
    /// Adds each row's entry to the buffer of its shard. `shards` has one for each data shard.
    pub fn encode(&self, batch: &Batch, shards: &mut [Vec<u8>]) -> Result<()> {
        let parts = self.parts.iter().map(|&(id, prefix)| Ok((Source::of(batch, id)?, prefix)));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        let tiebreak = self.tiebreak.iter().map(|&id| Source::of(batch, id));
        let tiebreak = tiebreak.collect::<Result<Vec<_>>>()?;
        let cells = self.cells.iter().map(|&(field, id)| Ok((field, Source::of(batch, id)?)));
        let cells = cells.collect::<Result<Vec<_>>>()?;
        let ((first, first_prefix), rest) =
            parts.split_first().ok_or_else(|| Error::internal("an index has no parts"))?;

        let mut hashed = Vec::new();
        for row in 0..batch.rows() {
            hashed.clear();
            match first.at(row) {
                Cell::Integer(value) => {
                    key::push_integer(&mut hashed, *self.sharding.block(value).start());
                }
                cell => cell.push_to_key(&mut hashed, *first_prefix),
            }
            let shard = shard_of(&hashed, shards.len() as u16);
            let out = &mut shards[usize::from(shard.0) - 1];

            let start = out.len();
            out.extend_from_slice(&[0; HEADER_BYTES]);
            out.extend_from_slice(&self.space.prefix());
            first.at(row).push_to_key(out, *first_prefix);
            rest.iter().for_each(|(part, prefix)| part.at(row).push_to_key(out, *prefix));
            if !self.unique || parts.iter().any(|(part, _)| part.is_null(row)) {
                tiebreak.iter().for_each(|part| part.at(row).push_to_key(out, None));
            }
            out.push(key::END);

            let key_end = out.len();
            cells.iter().for_each(|(field, source)| source.at(row).push_to_row(out, *field));
            let lengths = header(key_end - start - HEADER_BYTES, out.len() - key_end);
            out[start..start + HEADER_BYTES].copy_from_slice(&lengths);
        }
        Ok(())
    }
}

/// A column of a batch, with its type looked up once.
struct Source<'a> {
    nulls: Option<&'a NullBuffer>,
    values: Values<'a>,
}

enum Values<'a> {
    Int(&'a [i64]),
    UInt(&'a [u64]),
    Decimal(&'a [i128]),
    Double(&'a [f64]),
    Text(&'a BinaryViewArray),
    Collated(&'a BinaryViewArray, Weights),
    Binary(&'a BinaryViewArray),
}

#[derive(Clone, Copy)]
enum Cell<'a> {
    Null,
    Integer(i128),
    Double(f64),
    Text(&'a [u8]),
    Collated(&'a [u8], Weights),
    Binary(&'a [u8]),
}

impl<'a> Values<'a> {
    fn of(array: &'a ArrayRef, ty: DataType) -> Option<Self> {
        Some(match ty {
            DataType::UInt | DataType::Coded(_) => {
                Self::UInt(array.as_primitive_opt::<UInt64Type>()?.values())
            }
            DataType::Decimal { .. } => {
                Self::Decimal(array.as_primitive_opt::<Decimal128Type>()?.values())
            }
            DataType::Float | DataType::Double => {
                Self::Double(array.as_primitive_opt::<Float64Type>()?.values())
            }
            DataType::Text => Self::Text(array.as_binary_view_opt()?),
            DataType::Collated(weights) => Self::Collated(array.as_binary_view_opt()?, weights),
            DataType::Binary | DataType::Json => Self::Binary(array.as_binary_view_opt()?),
            _ => Self::Int(array.as_primitive_opt::<Int64Type>()?.values()),
        })
    }
}

impl<'a> Source<'a> {
    fn of(batch: &'a Batch, id: ColumnId) -> Result<Self> {
        let array = batch.array(id)?;
        let column = batch.columns().iter().find(|column| column.id == id);
        let values = column.and_then(|column| Values::of(array, column.ty));
        let values = values.ok_or_else(|| Error::internal("a column is of no stored type"))?;
        Ok(Self { nulls: array.nulls(), values })
    }

    #[inline]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| nulls.is_null(row))
    }

    #[inline]
    fn at(&self, row: usize) -> Cell<'a> {
        if self.is_null(row) {
            return Cell::Null;
        }
        match self.values {
            Values::Int(values) => Cell::Integer(values[row].into()),
            Values::UInt(values) => Cell::Integer(values[row].into()),
            Values::Decimal(values) => Cell::Integer(values[row]),
            Values::Double(values) => Cell::Double(values[row]),
            Values::Text(values) => Cell::Text(values.value(row)),
            Values::Collated(values, weights) => Cell::Collated(values.value(row), weights),
            Values::Binary(values) => Cell::Binary(values.value(row)),
        }
    }
}

impl Cell<'_> {
    #[inline]
    fn push_to_key(self, out: &mut Vec<u8>, prefix: Option<u32>) {
        match self {
            Self::Null => out.push(key::NULL),
            Self::Integer(value) => key::push_integer(out, value),
            Self::Double(value) => key::push_double(out, value),
            Self::Text(text) => {
                let mut characters = (0..text.len()).filter(|&at| text[at] & 0xc0 != 0x80);
                let end = prefix.and_then(|prefix| characters.nth(prefix as usize));
                key::push_string(out, sort_key(&text[..end.unwrap_or(text.len())]));
            }
            Self::Collated(text, weights) => key::push_string(out, &weights.key(text, prefix)),
            Self::Binary(bytes) => {
                let kept = prefix.and_then(|prefix| bytes.get(..prefix as usize));
                key::push_string(out, kept.unwrap_or(bytes));
            }
        }
    }

    #[inline]
    fn push_to_row(self, out: &mut Vec<u8>, field: FieldId) {
        match self {
            Self::Null => push_cell(out, field, None),
            Self::Integer(value) => push_integer_cell(out, field, value),
            Self::Double(value) => push_cell(out, field, Some(&value.to_be_bytes())),
            Self::Text(bytes) | Self::Collated(bytes, _) | Self::Binary(bytes) => {
                push_cell(out, field, Some(bytes))
            }
        }
    }
}
