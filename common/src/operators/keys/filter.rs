//! Runtime filters: a summary of the keys on one side of a join, by which a scan on the other side
//! drops the rows that cannot match before it reads their other columns.

use std::ops::RangeInclusive;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_buffer::BooleanBuffer;

use super::column::KeyColumn;
use super::mix;
use crate::Result;
use crate::types::DataType;

/// A bitmap may always span this many integers, and more if it has a key for every
/// `BITMAP_BITS_PER_KEY` of them.
const SMALL_BITMAP_BITS: u64 = 1 << 20;
const BITMAP_BITS_PER_KEY: u64 = 1024;
const LARGEST_BITMAP_BITS: u64 = 1 << 29;
/// About one key in 200 that is not in the set then passes.
const BLOOM_BITS_PER_KEY: usize = 16;

/// Passes every one of its keys, and few other values. Keys are equal as they are for a join.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyFilter {
    /// Whether a scan must test every row, so that it keeps all of a key's rows or none.
    pub is_steady: bool,
    pub(crate) ty: DataType,
    pub(crate) passes_null: bool,
    /// The least and the greatest key, for a type that is held as Int64.
    pub(crate) bounds: Option<(i64, i64)>,
    /// Whether `words` has a bit for each integer within `bounds`, or is a Bloom filter.
    pub(crate) is_bitmap: bool,
    pub(crate) words: Vec<u64>,
}

impl KeyFilter {
    /// A filter for the values in `arrays`. A NULL among them counts only if `null_safe`.
    pub fn new(arrays: &[&dyn Array], ty: DataType, null_safe: bool) -> Result<Self> {
        let keys: usize = arrays.iter().map(|array| array.len() - array.null_count()).sum();
        let passes_null = null_safe && arrays.iter().any(|array| array.null_count() > 0);
        let mut bounds = None;
        visit_integers(arrays, |key| {
            let (least, greatest) = bounds.unwrap_or((key, key));
            bounds = Some((key.min(least), key.max(greatest)));
        });
        let widest =
            (keys as u64 * BITMAP_BITS_PER_KEY).clamp(SMALL_BITMAP_BITS, LARGEST_BITMAP_BITS);
        let dense = bounds.filter(|(least, greatest)| greatest.abs_diff(*least) < widest);
        let mut words;
        if let Some((least, greatest)) = dense {
            // The last word stays empty, and stands for all the values outside the bounds.
            words = vec![0; greatest.abs_diff(least) as usize / 64 + 2];
            visit_integers(arrays, |key| {
                let bit = key.abs_diff(least) as usize;
                words[bit / 64] |= 1 << (bit % 64);
            });
        } else {
            words = vec![0; (keys * BLOOM_BITS_PER_KEY / 64).next_power_of_two()];
            let mut add = |hash: u64| {
                let (word, bits) = bloom_bits(hash, words.len());
                words[word] |= bits;
            };
            if bounds.is_some() {
                visit_integers(arrays, |key| add(hash_integer(key)));
            } else {
                for array in arrays {
                    let column = KeyColumn::new(*array, ty)?;
                    let valid = (0..array.len()).filter(|row| array.is_valid(*row));
                    valid.for_each(|row| add(column.stable_hash(row, 0)));
                }
            }
        }
        Ok(Self { is_steady: false, ty, passes_null, bounds, is_bitmap: dense.is_some(), words })
    }

    pub fn passes_null(&self) -> bool {
        self.passes_null
    }

    /// For a type that is held as Int64: no value outside this range passes.
    pub fn integer_range(&self) -> RangeInclusive<i64> {
        let (least, greatest) = self.bounds.unwrap_or((0, -1));
        least..=greatest
    }

    /// Tests one value of a type that is held as Int64.
    #[inline]
    pub fn passes_integer(&self, value: i64) -> bool {
        match self.bitmap() {
            Some(passes) => passes(value),
            None => self.integer_range().contains(&value) && self.passes_hash(hash_integer(value)),
        }
    }

    /// [`Self::passes_integer`] without a branch, for a tight loop, if the filter is a bitmap.
    #[inline]
    pub fn bitmap(&self) -> Option<impl Fn(i64) -> bool> {
        let (least, _) = self.bounds.filter(|_| self.is_bitmap)?;
        let (words, last) = (self.words.as_slice(), self.words.len().checked_sub(1)?);
        Some(move |value: i64| {
            let bit = value.wrapping_sub(least).cast_unsigned();
            words[((bit / 64) as usize).min(last)] >> (bit % 64) & 1 == 1
        })
    }

    /// Marks the values that pass.
    pub fn select(&self, array: &dyn Array) -> Result<BooleanBuffer> {
        let passing = if let Some(integers) = array.as_primitive_opt::<Int64Type>() {
            let values = integers.values();
            BooleanBuffer::collect_bool(values.len(), |row| self.passes_integer(values[row]))
        } else {
            let column = KeyColumn::new(array, self.ty)?;
            BooleanBuffer::collect_bool(array.len(), |row| {
                self.passes_hash(column.stable_hash(row, 0))
            })
        };
        Ok(match array.nulls() {
            None => passing,
            Some(nulls) if self.passes_null => &passing | &!nulls.inner(),
            Some(nulls) => &passing & nulls.inner(),
        })
    }

    #[inline]
    fn passes_hash(&self, hash: u64) -> bool {
        let (word, bits) = bloom_bits(hash, self.words.len());
        self.words.get(word).is_some_and(|word| word & bits == bits)
    }
}

/// Visits the values that are not NULL, in those of `arrays` that hold Int64.
fn visit_integers(arrays: &[&dyn Array], mut visit: impl FnMut(i64)) {
    for integers in arrays.iter().filter_map(|array| array.as_primitive_opt::<Int64Type>()) {
        match integers.nulls() {
            None => integers.values().iter().copied().for_each(&mut visit),
            Some(_) => integers.iter().flatten().for_each(&mut visit),
        }
    }
}

/// The same in every process, since a filter may be made at the root and used on a node.
#[inline]
fn hash_integer(value: i64) -> u64 {
    mix(value.cast_unsigned())
}

/// A key sets four bits, all in one of the filter's `words`, so that a test costs one cache miss.
#[inline]
fn bloom_bits(hash: u64, words: usize) -> (usize, u64) {
    let bit = |position: u32| 1 << (hash >> (58 - 6 * position) & 63);
    ((hash >> 12) as usize & words.wrapping_sub(1), bit(0) | bit(1) | bit(2) | bit(3))
}

#[cfg(test)]
mod tests {
    use arrow_array::Int64Array;
    use proptest::prelude::*;

    use super::*;
    use crate::Batch;
    use crate::operators::testing::{any_type, columns, config, table};

    proptest! {
        #![proptest_config(config(200))]

        #[test]
        fn passes_whatever_equals_a_key(
            (keys, probes) in any_type().prop_flat_map(|ty| {
                (table(columns(0, &[ty]), 30), table(columns(0, &[ty]), 30))
            }),
            null_safe: bool,
        ) {
            let array = |rows| Batch::from_rows(&keys.columns, rows).unwrap().arrays()[0].clone();
            let filter = KeyFilter::new(&[&array(&keys.rows)], keys.columns[0].ty, null_safe)?;
            let passing = filter.select(&array(&probes.rows))?;
            for (probe, passes) in probes.rows.iter().zip(passing.iter()) {
                let is_key = keys.rows.iter().any(|key| key[0].compare(&probe[0]).is_eq());
                if probe[0].is_null() {
                    prop_assert_eq!(passes, is_key && null_safe);
                } else {
                    prop_assert!(passes || !is_key);
                }
            }
        }
    }

    #[test]
    fn few_other_integers_pass_however_far_apart_the_keys_are() {
        for (step, most) in [(2, 0), (1 << 40, 100)] {
            let keys = Int64Array::from_iter_values((-2500..2500).map(|key| key * step));
            let filter = KeyFilter::new(&[&keys], DataType::Int, false).unwrap();
            let passing = keys.values().iter().filter(|key| filter.passes_integer(*key + 1));
            assert!(passing.count() <= most);
        }
    }
}
