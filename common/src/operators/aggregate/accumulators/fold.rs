//! The aggregates that fold fixed-width values into a fixed-width state.

use std::sync::Arc;

use arrow_array::types::{Decimal128Type, Int64Type, UInt64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, UInt64Array,
};
use arrow_buffer::NullBuffer;

use super::presence::Presence;
use super::sum::exact_sum;
use super::{Accumulator, Rows, wrong_argument};
use crate::Result;
use crate::operators::aggregate::states::{DoubleSum, Moments};
use crate::operators::buffer::allocated;
use crate::types::DataType;

/// A fixed-width value, and the array that holds such values.
pub(super) trait Native: Copy + Default + PartialOrd + Send + 'static {
    type Array: Array + 'static;

    fn at(array: &Self::Array, row: usize) -> Self;

    fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef;
}

macro_rules! natives {
    ($($native:ty => $array:ty),*) => {$(
        impl Native for $native {
            type Array = $array;

            #[inline]
            fn at(array: &$array, row: usize) -> Self {
                array.value(row)
            }

            fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef {
                Arc::new(<$array>::new(values.into(), nulls))
            }
        }
    )*};
}

natives!(
    bool => BooleanArray,
    i64 => Int64Array,
    u64 => UInt64Array,
    i128 => Decimal128Array,
    f64 => Float64Array
);

/// Starts each group at `empty` and applies `step` to each of its values that is not NULL. The
/// state is the result, which is never NULL.
pub(super) fn total<T: Native>(
    empty: T,
    step: impl Fn(T, T) -> T + Send + 'static,
) -> Box<dyn Accumulator> {
    Box::new(Total { states: Vec::new(), empty, step, presence: None })
}

/// As [`total`], but NULL for a group without values.
pub(super) fn total_or_null<T: Native>(
    empty: T,
    step: impl Fn(T, T) -> T + Send + 'static,
) -> Box<dyn Accumulator> {
    Box::new(Total { states: Vec::new(), empty, step, presence: Some(Presence::default()) })
}

pub(super) fn sum(ty: DataType) -> Result<Box<dyn Accumulator>> {
    Ok(match ty {
        DataType::Int => exact_sum::<Int64Type>(),
        DataType::UInt => exact_sum::<UInt64Type>(),
        DataType::Decimal { .. } => exact_sum::<Decimal128Type>(),
        DataType::Double => of_doubles(DoubleSum::with, DoubleSum::result),
        _ => return Err(wrong_argument()),
    })
}

/// A variance or a standard deviation.
pub(super) fn spread(result: fn(Moments) -> Result<Option<f64>>) -> Box<dyn Accumulator> {
    of_doubles(Moments::with, result)
}

fn of_doubles<S: Copy + Default + Send + 'static>(
    step: impl Fn(S, f64) -> S + Send + 'static,
    result: fn(S) -> Result<Option<f64>>,
) -> Box<dyn Accumulator> {
    Box::new(OfDoubles { states: Vec::new(), step, result })
}

struct Total<T, Step> {
    states: Vec<T>,
    empty: T,
    step: Step,
    presence: Option<Presence>,
}

impl<T: Native, Step: Fn(T, T) -> T + Send> Accumulator for Total<T, Step> {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        let values = rows.arg::<T::Array>()?;
        if let Some(presence) = &mut self.presence {
            presence.update(rows);
        }
        rows.visit(&mut self.states, self.empty, |state, row| {
            *state = (self.step)(*state, T::at(values, row));
        });
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<ArrayRef> {
        let nulls = self.presence.as_ref().and_then(Presence::finish);
        if let Some(nulls) = &nulls {
            // An extreme value under a NULL would keep later kernels off their fast paths.
            (!nulls.inner()).set_indices().for_each(|group| self.states[group] = T::default());
        }
        Ok(T::array(self.states, nulls))
    }

    fn memory(&self) -> usize {
        allocated(&self.states) + self.presence.as_ref().map_or(0, Presence::memory)
    }
}

struct OfDoubles<S, Step> {
    states: Vec<S>,
    step: Step,
    result: fn(S) -> Result<Option<f64>>,
}

impl<S: Copy + Default + Send, Step: Fn(S, f64) -> S + Send> Accumulator for OfDoubles<S, Step> {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        let values = rows.arg::<Float64Array>()?;
        rows.visit(&mut self.states, S::default(), |state, row| {
            *state = (self.step)(*state, values.value(row));
        });
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<ArrayRef> {
        Ok(Arc::new(self.states.into_iter().map(self.result).collect::<Result<Float64Array>>()?))
    }

    fn memory(&self) -> usize {
        allocated(&self.states)
    }
}
