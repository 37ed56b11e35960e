//! Gives every value a 64-bit code that no other value of its type has, so that one table of
//! integers serves keys of all types.
//!
//! Most values are their own code: integers, doubles, times, decimals of up to 18 digits and
//! strings of up to 7 bytes. One range of codes is reserved for NULL and for the values in a
//! [`Dictionary`], which are those too long for a word and those that fall in the range themselves.

use std::hash::BuildHasher;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, BinaryViewArray};
use arrow_buffer::ScalarBuffer;
use arrow_schema::DataType as Arrow;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::column::leading_word;
use crate::operators::buffer::allocated;
use crate::types::{DataType, sort_key};
use crate::{Error, Result};

/// The reserved codes have these top 16 bits, as no finite double and no common integer has.
const RESERVED: i64 = 0x7FF8;
pub(super) const NULL: i64 = RESERVED << 48;
/// The code of whatever a dictionary lacks. No stored key has it.
const MISSING: i64 = NULL + 1;
const FIRST_ENTRY: i64 = NULL + 2;

const SHORT_STRING_BYTES: u32 = 7;
const MAX_REMEMBERED_VIEWS: usize = 1024;

/// The code of each row of a column.
pub(super) type Codes = ScalarBuffer<i64>;

/// `look_up` gives the codes that come from a dictionary.
pub(super) fn encode(
    array: &dyn Array,
    ty: DataType,
    look_up: impl FnMut(&[u8]) -> i64,
) -> Result<Codes> {
    let codes = match array.data_type() {
        Arrow::Boolean => array.as_boolean().values().iter().map(i64::from).collect(),
        Arrow::Int64 => of_words(array.as_primitive::<Int64Type>().values().clone(), look_up),
        Arrow::UInt64 => {
            of_words(array.as_primitive::<UInt64Type>().values().inner().clone().into(), look_up)
        }
        Arrow::Float64 => {
            // Adding zero turns -0 into 0.
            let doubles = array.as_primitive::<Float64Type>().values().iter();
            of_words(
                doubles.map(|double| (double + 0.0).to_bits().cast_signed()).collect(),
                look_up,
            )
        }
        Arrow::Decimal128(..) => {
            of_decimals(array.as_primitive::<Decimal128Type>().values(), look_up)
        }
        Arrow::BinaryView if let Some(keys) = ty.sort_keys(array.as_binary_view()) => {
            of_strings(&keys, false, look_up)
        }
        Arrow::BinaryView => of_strings(array.as_binary_view(), ty == DataType::Text, look_up),
        other => return Err(Error::internal(format!("a key is held as {other}"))),
    };
    let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else {
        return Ok(codes);
    };
    let mut codes = Vec::from(codes);
    (!nulls.inner()).set_indices().for_each(|row| codes[row] = NULL);
    Ok(codes.into())
}

#[inline]
fn is_reserved(word: i64) -> bool {
    (word >> 48) as i32 == RESERVED as i32
}

fn of_words(words: Codes, mut look_up: impl FnMut(&[u8]) -> i64) -> Codes {
    if !words.iter().fold(false, |any, &word| any | is_reserved(word)) {
        return words;
    }
    let code = |&word: &i64| if is_reserved(word) { look_up(&word.to_le_bytes()) } else { word };
    words.iter().map(code).collect()
}

fn of_decimals(decimals: &[i128], mut look_up: impl FnMut(&[u8]) -> i64) -> Codes {
    let code = |&units: &i128| match i64::try_from(units) {
        Ok(word) if !is_reserved(word) => word,
        _ => look_up(&units.to_le_bytes()),
    };
    decimals.iter().map(code).collect()
}

/// The code of a short string is its bytes and then a 1, so those of one byte lie close together.
#[inline]
fn short_code(bytes: u64, length: u32) -> i64 {
    (bytes | 1 << (8 * length)).cast_signed()
}

fn of_strings(
    array: &BinaryViewArray,
    is_text: bool,
    mut look_up: impl FnMut(&[u8]) -> i64,
) -> Codes {
    let views = array.views();
    // A view is a string's length and then, for a short one, its bytes padded with zeros.
    let parts = |view: u128| ((view >> 32) as u64, view as u32);
    let is_plain = |&view: &u128| {
        let (bytes, length) = parts(view);
        length <= SHORT_STRING_BYTES && (bytes << 8 >> (8 * length)) as u8 != b' '
    };
    // Flags and codes of one byte are common keys, and need no shifts by their lengths.
    let is_letter = |view: &u128| *view as u32 == 1 && (*view >> 32) as u8 != b' ';
    if views.first().is_some_and(is_letter)
        && views.iter().fold(true, |all, view| all & is_letter(view))
    {
        return views.iter().map(|&view| short_code(parts(view).0, 1)).collect();
    }
    if views.iter().all(is_plain) {
        return views.iter().map(|&view| short_code(parts(view).0, parts(view).1)).collect();
    }
    // Equal views are equal strings, and a column of few values repeats its views.
    let places = (views.len() / 4).next_power_of_two().min(MAX_REMEMBERED_VIEWS);
    let mut remembered = vec![(0_u128, short_code(0, 0)); places];
    let code = |(row, &view): (usize, &u128)| {
        let folded = view as u64 ^ ((view >> 64) as u64).rotate_left(20);
        let place = (folded.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 54) as usize & (places - 1);
        if remembered[place].0 != view {
            let key = if is_text { sort_key(array.value(row)) } else { array.value(row) };
            let is_short = key.len() <= SHORT_STRING_BYTES as usize;
            let code = if is_short {
                short_code(leading_word(key), key.len() as u32)
            } else {
                look_up(key)
            };
            remembered[place] = (view, code);
        }
        remembered[place].1
    };
    views.iter().enumerate().map(code).collect()
}

/// Byte strings, whose codes are consecutive.
#[derive(Default)]
pub(super) struct Dictionary {
    entries: HashTable<Entry>,
    bytes: Vec<u8>,
    hasher: RandomState,
}

struct Entry {
    hash: u64,
    start: usize,
    length: usize,
    code: i64,
}

impl Dictionary {
    pub fn find(&self, value: &[u8]) -> i64 {
        self.find_hashed(self.hasher.hash_one(value), value).unwrap_or(MISSING)
    }

    pub fn insert(&mut self, value: &[u8]) -> i64 {
        let hash = self.hasher.hash_one(value);
        self.find_hashed(hash, value).unwrap_or_else(|| {
            let code = FIRST_ENTRY + self.entries.len() as i64;
            let entry = Entry { hash, start: self.bytes.len(), length: value.len(), code };
            self.bytes.extend_from_slice(value);
            self.entries.insert_unique(hash, entry, |entry| entry.hash);
            code
        })
    }

    fn find_hashed(&self, hash: u64, value: &[u8]) -> Option<i64> {
        let is_equal = |entry: &Entry| self.bytes[entry.start..][..entry.length] == *value;
        self.entries.find(hash, is_equal).map(|entry| entry.code)
    }

    pub fn memory(&self) -> usize {
        self.entries.allocation_size() + allocated(&self.bytes)
    }
}
