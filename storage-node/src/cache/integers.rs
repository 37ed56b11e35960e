//! Integers, decimals and times, as offsets from the least of them.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, Decimal128Array, Int64Array, UInt64Array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use unnestdb_common::types::{DAY, DataType, SECOND};

use super::Selection;
use super::offsets::Offsets;

/// A row's value is `(base + offset) * step`.
pub struct Integers {
    ty: DataType,
    base: i64,
    step: i64,
    greatest: u64,
    /// Zero where the row is NULL.
    pub offsets: Offsets,
    pub nulls: Option<NullBuffer>,
}

impl Integers {
    /// Gives `None` for another type, or if a value is beyond an `i64`.
    pub fn pack(array: &dyn Array, ty: DataType) -> Option<Self> {
        let mut values = if let Some(array) = array.as_primitive_opt::<UInt64Type>() {
            Cow::Owned(narrowed(array.values())?)
        } else if let Some(array) = array.as_primitive_opt::<Decimal128Type>() {
            Cow::Owned(narrowed(array.values())?)
        } else {
            Cow::Borrowed(&array.as_primitive_opt::<Int64Type>()?.values()[..])
        };
        let mut nulls = array.nulls().filter(|nulls| nulls.null_count() > 0).cloned();
        if let Some(nulls) = &mut nulls {
            let least = nulls.valid_indices().map(|row| values[row]).min().unwrap_or(0);
            let values = values.to_mut();
            (!nulls.inner()).set_indices().for_each(|row| values[row] = least);
            *nulls = NullBuffer::new(BooleanBuffer::collect_bool(nulls.len(), |row| {
                nulls.is_valid(row)
            }));
        }
        let scaled = || divided::<DAY>(&values).or_else(|| divided::<SECOND>(&values));
        let (values, step) = ty.is_temporal().then(scaled).flatten().unwrap_or((values, 1));
        let base = *values.iter().min()?;
        let greatest = values.iter().max()?.abs_diff(base);
        let offsets = Offsets::new(values.iter().map(|value| value.abs_diff(base)), greatest);
        Some(Self { ty, base, step, greatest, offsets, nulls })
    }

    /// The greatest offset.
    pub fn greatest(&self) -> u64 {
        self.greatest
    }

    /// Whether consecutive offsets stand for consecutive values.
    pub fn is_unscaled(&self) -> bool {
        self.step == 1
    }

    #[inline]
    pub fn value(&self, offset: u64) -> i64 {
        self.base.wrapping_add_unsigned(offset).wrapping_mul(self.step)
    }

    /// The offsets of those of `values` that lie between the least and the greatest value here.
    pub fn offsets_of(&self, values: RangeInclusive<i128>) -> Option<RangeInclusive<u64>> {
        let (least, step) = (i128::from(self.value(0)), i128::from(self.step));
        let low = u128::try_from(values.start().max(&least).saturating_sub(least)).ok()?;
        let high = u128::try_from(values.end().saturating_sub(least)).ok()?;
        let low = low.div_ceil(step.cast_unsigned());
        let high = (high / step.cast_unsigned()).min(self.greatest.into());
        (low <= high).then_some(low as u64..=high as u64)
    }

    pub fn take(&self, rows: &mut Selection) -> ArrayRef {
        let nulls = self.nulls.as_ref().map(|nulls| match rows {
            Selection::Run(rows) => nulls.slice(rows.start, rows.len()),
            _ => {
                let rows = rows.list();
                let is_valid = |position: usize| nulls.is_valid(rows[position] as usize);
                BooleanBuffer::collect_bool(rows.len(), is_valid).into()
            }
        });
        self.unpack(&self.offsets, rows, nulls)
    }

    /// The value of each offset up to the greatest.
    pub fn domain(&self) -> ArrayRef {
        let offsets = Offsets::new(0..=self.greatest, self.greatest);
        self.unpack(&offsets, &mut Selection::Run(0..self.greatest as usize + 1), None)
    }

    fn unpack(
        &self,
        offsets: &Offsets,
        rows: &mut Selection,
        nulls: Option<NullBuffer>,
    ) -> ArrayRef {
        let (base, step) = (self.base, self.step);
        let sum = move |offset| base.wrapping_add_unsigned(offset);
        match self.ty {
            DataType::UInt | DataType::Coded(_) => {
                let values = offsets.gather(rows, move |offset| sum(offset).cast_unsigned());
                Arc::new(UInt64Array::new(values.into(), nulls))
            }
            DataType::Decimal { .. } => {
                let values = offsets.gather(rows, move |offset| i128::from(sum(offset)));
                Arc::new(Decimal128Array::new(values.into(), nulls))
            }
            _ if step == 1 => Arc::new(Int64Array::new(offsets.gather(rows, sum).into(), nulls)),
            _ => {
                let values = offsets.gather(rows, move |offset| sum(offset).wrapping_mul(step));
                Arc::new(Int64Array::new(values.into(), nulls))
            }
        }
    }

    pub fn memory(&self) -> usize {
        self.offsets.memory() + self.nulls.as_ref().map_or(0, |nulls| nulls.buffer().capacity())
    }
}

fn narrowed<T: Copy + TryInto<i64>>(values: &[T]) -> Option<Vec<i64>> {
    let fit = values.iter().all(|&value| value.try_into().is_ok());
    fit.then(|| values.iter().map(|&value| value.try_into().unwrap_or(0)).collect())
}

/// The quotients and `STEP`, if it divides every value. A constant makes the division cheap.
fn divided<const STEP: i64>(values: &[i64]) -> Option<(Cow<'static, [i64]>, i64)> {
    let divides = values.iter().all(|value| value % STEP == 0);
    divides.then(|| (values.iter().map(|value| value / STEP).collect(), STEP))
}
