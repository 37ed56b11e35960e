//! One column of a key, in the form in which it is compared.

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, BinaryViewArray};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use arrow_schema::DataType as Arrow;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::bits::ordered_bits;
use crate::types::{DataType, sort_key};
use crate::{Batch, Error, Result};

const SIGN: u64 = 1 << 63;

pub struct KeyColumn {
    values: Values,
    nulls: Option<NullBuffer>,
}

enum Values {
    /// Any type of at most 64 bits, mapped to unsigned integers that keep its order.
    Words(ScalarBuffer<u64>),
    Decimals(ScalarBuffer<i128>),
    Strings(Strings),
}

struct Strings {
    array: BinaryViewArray,
    is_text: bool,
}

impl Strings {
    /// The bytes that count in a comparison.
    #[inline]
    fn key(&self, row: usize) -> &[u8] {
        let bytes = self.array.value(row);
        if self.is_text { sort_key(bytes) } else { bytes }
    }
}

impl KeyColumn {
    pub fn new(array: &dyn Array, ty: DataType) -> Result<Self> {
        let values = match array.data_type() {
            Arrow::Boolean => {
                Values::Words(array.as_boolean().values().iter().map(u64::from).collect())
            }
            Arrow::Int64 => {
                let integers = array.as_primitive::<Int64Type>().values();
                Values::Words(integers.iter().map(|&integer| integer_word(integer)).collect())
            }
            Arrow::UInt64 => Values::Words(array.as_primitive::<UInt64Type>().values().clone()),
            Arrow::Float64 => {
                let doubles = array.as_primitive::<Float64Type>().values();
                Values::Words(doubles.iter().map(|&double| ordered_bits(double)).collect())
            }
            Arrow::Decimal128(..) => {
                Values::Decimals(array.as_primitive::<Decimal128Type>().values().clone())
            }
            Arrow::BinaryView => Values::Strings(Strings {
                array: ty
                    .sort_keys(array.as_binary_view())
                    .unwrap_or_else(|| array.as_binary_view().clone()),
                is_text: ty == DataType::Text,
            }),
            other => return Err(Error::internal(format!("a key is held as {other}"))),
        };
        Ok(Self { values, nulls: array.nulls().filter(|nulls| nulls.null_count() > 0).cloned() })
    }

    /// Each column of `keys`.
    pub fn all(keys: &Batch) -> Result<Vec<Self>> {
        let columns = keys.columns().iter().zip(keys.arrays());
        columns.map(|(column, array)| Self::new(array, column.ty)).collect()
    }

    #[inline]
    fn is_valid(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    /// Compares `row` with a row of `other`, which has the same type.
    #[inline]
    pub(super) fn compare(&self, row: usize, other: &Self, other_row: usize) -> Ordering {
        let (valid, other_valid) = (self.is_valid(row), other.is_valid(other_row));
        match (&self.values, &other.values) {
            _ if !(valid && other_valid) => valid.cmp(&other_valid),
            (Values::Words(ours), Values::Words(theirs)) => ours[row].cmp(&theirs[other_row]),
            (Values::Decimals(ours), Values::Decimals(theirs)) => ours[row].cmp(&theirs[other_row]),
            (Values::Strings(ours), Values::Strings(theirs)) => {
                ours.key(row).cmp(theirs.key(other_row))
            }
            // Values of different types are never equal.
            _ => Ordering::Less,
        }
    }

    /// A word that orders two rows as their values do, unless it is the same for both.
    #[inline]
    pub(super) fn abbreviate(&self, row: usize) -> u64 {
        match &self.values {
            _ if !self.is_valid(row) => 0,
            Values::Words(words) => words[row],
            Values::Decimals(units) => decimal_word(units[row]),
            Values::Strings(strings) => leading_word(strings.key(row)).swap_bytes(),
        }
    }

    /// As [`Self::abbreviate`] for each of its `rows`, in a loop that need not look at the type.
    #[inline]
    pub(super) fn for_each_abbreviation(&self, rows: usize, mut visit: impl FnMut(usize, u64)) {
        match (&self.values, &self.nulls) {
            (Values::Words(words), None) => {
                (0..).zip(words.iter()).for_each(|(row, word)| visit(row, *word))
            }
            (Values::Decimals(all), None) => {
                (0..).zip(all.iter()).for_each(|(row, units)| visit(row, decimal_word(*units)));
            }
            _ => (0..rows).for_each(|row| visit(row, self.abbreviate(row))),
        }
    }

    /// Whether rows with the same abbreviation are always equal.
    pub(super) fn abbreviates_exactly(&self) -> bool {
        matches!(self.values, Values::Words(_)) && self.nulls.is_none()
    }

    /// A hash of a value that is not NULL, which is the same in every process.
    pub fn stable_hash(&self, row: usize, seed: u64) -> u64 {
        match &self.values {
            Values::Words(words) => xxh3_64_with_seed(&words[row].to_le_bytes(), seed),
            Values::Decimals(units) => xxh3_64_with_seed(&units[row].to_le_bytes(), seed),
            Values::Strings(strings) => xxh3_64_with_seed(strings.key(row), seed),
        }
    }
}

/// A hash of each row of `keys`, which equal rows share.
pub fn hash_rows(keys: &Batch, seed: u64) -> Result<Vec<u64>> {
    let mut hashes = vec![super::mix(seed + 1); keys.rows()];
    for column in KeyColumn::all(keys)? {
        for (row, hash) in hashes.iter_mut().enumerate() {
            *hash = if column.is_valid(row) {
                column.stable_hash(row, *hash)
            } else {
                super::mix(*hash).rotate_left(32)
            };
        }
    }
    Ok(hashes)
}

fn integer_word(integer: i64) -> u64 {
    integer.cast_unsigned() ^ SIGN
}

#[inline]
fn decimal_word(units: i128) -> u64 {
    integer_word(units.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
}

/// The first eight bytes, padded with zeros, as a little-endian word.
pub(super) fn leading_word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(chunk) => u64::from_le_bytes(*chunk),
        None => bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}
