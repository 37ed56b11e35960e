//! One field of a segment's rows, in the most compact form that suits its values.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray, UInt32Array};
use arrow_select::take::take;
use hashbrown::HashMap;
use unnestdb_common::Result;
use unnestdb_common::types::DataType;

use super::Selection;
use super::integers::Integers;
use super::offsets::Offsets;

const MAX_DICTIONARY_STRINGS: usize = 2048;

pub enum Packed {
    Integers(Integers),
    /// Each row's position among the distinct `strings`, of which NULL may be one.
    Dictionary {
        strings: ArrayRef,
        codes: Offsets,
    },
    Plain(ArrayRef),
}

impl Packed {
    pub fn new(mut array: ArrayRef, ty: DataType) -> Result<Self> {
        if let Some(integers) = Integers::pack(&array, ty) {
            return Ok(Self::Integers(integers));
        }
        if let Some(strings) = array.as_binary_view_opt() {
            if let Some(dictionary) = dictionary(strings)? {
                return Ok(dictionary);
            }
            array = Arc::new(strings.gc());
        }
        array.shrink_to_fit();
        Ok(Self::Plain(array))
    }

    /// The values of `rows`. Strings share their bytes with the cache.
    pub fn take(&self, rows: &mut Selection) -> Result<ArrayRef> {
        let (array, positions) = match (self, rows) {
            (Self::Integers(integers), rows) => return Ok(integers.take(rows)),
            (Self::Plain(array), Selection::Run(rows)) => {
                return Ok(array.slice(rows.start, rows.len()));
            }
            (Self::Plain(array), rows) => (array, rows.list().clone()),
            (Self::Dictionary { strings, codes }, rows) => {
                (strings, codes.gather(rows, |code| code as u32))
            }
        };
        Ok(take(array, &UInt32Array::from(positions), None)?)
    }

    /// A number for each row that stands for its value.
    pub fn offsets(&self) -> Option<&Offsets> {
        match self {
            Self::Integers(integers) => Some(&integers.offsets),
            Self::Dictionary { codes, .. } => Some(codes),
            Self::Plain(_) => None,
        }
    }

    /// What each of the [`Self::offsets`] stands for, if testing those values is less work than
    /// testing `rows` rows.
    pub fn domain(&self, rows: usize) -> Option<ArrayRef> {
        match self {
            Self::Integers(integers) if integers.nulls.is_none() => {
                (integers.greatest() < rows as u64 / 4).then(|| integers.domain())
            }
            Self::Dictionary { strings, .. } => (strings.len() < rows).then(|| strings.clone()),
            _ => None,
        }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Integers(integers) => integers.memory(),
                Self::Dictionary { strings, codes } => {
                    strings.get_array_memory_size() + codes.memory()
                }
                Self::Plain(array) => array.get_array_memory_size(),
            }
    }
}

/// Gives `None` unless few of the strings are distinct.
fn dictionary(array: &BinaryViewArray) -> Result<Option<Packed>> {
    let most = MAX_DICTIONARY_STRINGS.min(array.len() / 2);
    let numbered = if array.data_buffers().is_empty() && array.null_count() == 0 {
        // A short string lies within its view, which is faster to hash and to compare.
        number_distinct(array.views().iter().copied(), most)
    } else {
        number_distinct(array.iter(), most)
    };
    let Some((codes, first_rows)) = numbered else { return Ok(None) };
    let codes = Offsets::new(codes.iter().map(|&code| code.into()), first_rows.len() as u64);
    let strings = take(array, &UInt32Array::from(first_rows), None)?;
    Ok(Some(Packed::Dictionary { strings: Arc::new(strings.as_binary_view().gc()), codes }))
}

/// Each value's number and the first row of each number, unless there are more than `most`.
fn number_distinct<T: Eq + std::hash::Hash>(
    values: impl Iterator<Item = T>,
    most: usize,
) -> Option<(Vec<u16>, Vec<u32>)> {
    let mut numbers = HashMap::new();
    let (mut codes, mut first_rows) = (Vec::with_capacity(values.size_hint().0), Vec::new());
    for (row, value) in (0..).zip(values) {
        codes.push(*numbers.entry(value).or_insert_with(|| {
            first_rows.push(row);
            (first_rows.len() - 1) as u16
        }));
        if first_rows.len() > most {
            return None;
        }
    }
    Some((codes, first_rows))
}
