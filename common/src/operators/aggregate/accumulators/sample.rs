//! Draws a sample of rows for ANALYZE: those whose keys have the smallest hashes.
//!
//! So the sample of a whole is found among the samples of its parts, and the same rows give the
//! same sample wherever they are stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryViewArray};
use prost::Message;

use super::{Accumulator, Rows};
use crate::operators::keys::KeyColumn;
use crate::types::Value;
use crate::wire::{Wire, parse, pb};
use crate::{Batch, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sampling {
    /// How many of the leading arguments identify a row. The others are its values.
    pub keys: usize,
    /// The most rows to keep.
    pub rows: usize,
}

/// A value in a sample.
#[derive(Clone, Debug)]
pub struct Sampled {
    pub value: Value,
    /// A string's length before it was cut.
    pub bytes: usize,
}

impl Sampled {
    /// The most that is kept of a string.
    pub const MAX_BYTES: usize = 128;

    fn new(mut value: Value) -> Self {
        let bytes = value.as_bytes().map_or(0, <[u8]>::len);
        if bytes > Self::MAX_BYTES {
            value = value.cut_to(Self::MAX_BYTES);
        }
        Self { value, bytes }
    }

    /// The rows in the result of a sampling aggregate. Any leading part is a fair sample too.
    pub fn rows(result: &[u8]) -> Result<Vec<Vec<Self>>> {
        Ok(decode(result)?.into_values().collect())
    }
}

/// Rows, by the hashes of their keys.
type Sample = BTreeMap<u64, Vec<Sampled>>;

fn decode(bytes: &[u8]) -> Result<Sample> {
    Sample::from_proto(parse::<pb::Sample>(bytes)?.rows)
}

pub(super) fn sample(how: Sampling) -> Box<dyn Accumulator> {
    Box::new(Samples { how, merging: false, samples: Vec::new() })
}

pub(super) fn merge_samples(how: Sampling) -> Box<dyn Accumulator> {
    Box::new(Samples { how, merging: true, samples: Vec::new() })
}

struct Samples {
    how: Sampling,
    /// Whether it reads samples, or rows.
    merging: bool,
    samples: Vec<Sample>,
}

impl Samples {
    fn offer(&mut self, group: u32, hash: u64, row: impl FnOnce() -> Vec<Sampled>) {
        let sample = &mut self.samples[group as usize];
        let is_full = sample.len() >= self.how.rows;
        if !is_full || sample.last_key_value().is_some_and(|(largest, _)| hash < *largest) {
            sample.insert(hash, row());
            if sample.len() > self.how.rows {
                sample.pop_last();
            }
        }
    }

    fn draw(&mut self, args: &Batch, groups: &[u32]) -> Result<()> {
        let first_value = self.how.keys;
        let keys = args.columns().iter().zip(args.arrays()).take(first_value);
        let keys = keys.map(|(column, array)| KeyColumn::new(array, column.ty));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        for (row, group) in groups.iter().enumerate() {
            let hash = keys.iter().fold(0, |seed, key| key.stable_hash(row, seed));
            self.offer(*group, hash, || {
                args.row(row).into_iter().skip(first_value).map(Sampled::new).collect()
            });
        }
        Ok(())
    }
}

impl Accumulator for Samples {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        self.samples.resize(rows.groups, Sample::new());
        if !self.merging {
            return self.draw(rows.args, &rows.grouping.ids);
        }
        for (part, group) in rows.arg::<BinaryViewArray>()?.iter().zip(&rows.grouping.ids) {
            for (hash, row) in decode(part.unwrap_or_default())? {
                self.offer(*group, hash, || row);
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<ArrayRef> {
        let encode = |sample: &Sample| pb::Sample { rows: sample.to_proto() }.encode_to_vec();
        Ok(Arc::new(BinaryViewArray::from_iter_values(self.samples.iter().map(encode))))
    }

    /// Takes each sample's first row to be typical.
    fn memory(&self) -> usize {
        let size = |cell: &Sampled| size_of::<Sampled>() + cell.bytes.min(Sampled::MAX_BYTES);
        let row = |sample: &Sample| sample.values().take(1).flatten().map(size).sum::<usize>();
        self.samples.iter().map(|sample| sample.len() * row(sample)).sum()
    }
}
