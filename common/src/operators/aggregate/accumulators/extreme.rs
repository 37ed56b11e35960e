//! MIN and MAX. Of values that compare equal, the first is kept.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryViewArray};

use super::fold::{Native, total_or_null};
use super::{Accumulator, Rows};
use crate::Result;
use crate::operators::buffer::allocated;
use crate::types::{DataType, sort_key};

pub(super) fn extreme<const MAX: bool>(ty: DataType) -> Box<dyn Accumulator> {
    match ty {
        DataType::Bool => of_natives::<bool, MAX>(false, true),
        DataType::Null
        | DataType::Int
        | DataType::Date
        | DataType::DateTime { .. }
        | DataType::Time { .. } => of_natives::<i64, MAX>(i64::MIN, i64::MAX),
        DataType::UInt | DataType::Coded(_) => of_natives::<u64, MAX>(0, u64::MAX),
        DataType::Decimal { .. } => of_natives::<i128, MAX>(i128::MIN, i128::MAX),
        DataType::Float | DataType::Double => of_natives::<f64, MAX>(f64::MIN, f64::MAX),
        DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json => {
            Box::new(OfStrings::<MAX> {
                best: Vec::new(),
                bytes: 0,
                ty,
                key: if ty == DataType::Text { sort_key } else { |bytes| bytes },
            })
        }
    }
}

fn beats<T: PartialOrd, const MAX: bool>(value: T, best: T) -> bool {
    if MAX { value > best } else { value < best }
}

fn of_natives<T: Native, const MAX: bool>(least: T, greatest: T) -> Box<dyn Accumulator> {
    let step = |best: T, value: T| if beats::<T, MAX>(value, best) { value } else { best };
    total_or_null(if MAX { least } else { greatest }, step)
}

/// Copies each group's string, so as to keep no input batch alive.
struct OfStrings<const MAX: bool> {
    best: Vec<Option<Vec<u8>>>,
    /// The capacity of the strings in `best`.
    bytes: usize,
    ty: DataType,
    /// For a type without sort keys, the part of a string that counts.
    key: fn(&[u8]) -> &[u8],
}

impl<const MAX: bool> Accumulator for OfStrings<MAX> {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        let (values, key) = (rows.arg::<BinaryViewArray>()?, self.key);
        let wins = |value: &[u8], best: &[u8]| match self.ty.sort_key(value) {
            Some(key) => beats::<_, MAX>(Some(key), self.ty.sort_key(best)),
            None => beats::<_, MAX>(key(value), key(best)),
        };
        rows.visit(&mut self.best, None, |best, row| {
            let value = values.value(row);
            if best.as_ref().is_none_or(|best| wins(value, best)) {
                let best = best.get_or_insert_default();
                let capacity = best.capacity();
                value.clone_into(best);
                self.bytes += best.capacity() - capacity;
            }
        });
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<ArrayRef> {
        Ok(Arc::new(self.best.into_iter().collect::<BinaryViewArray>()))
    }

    fn memory(&self) -> usize {
        allocated(&self.best) + self.bytes
    }
}
