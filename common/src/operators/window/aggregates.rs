//! Aggregates over frames, at a cost for each row that does not grow with the frame.
//!
//! No value is ever taken out of a state, which MIN cannot do and a sum of doubles cannot do
//! accurately. Instead a frame is split in two, and the states of its parts are merged.

use std::cmp::Ordering;
use std::ops::{BitAnd, BitOr, BitXor};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt32Type, UInt64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray};
use arrow_buffer::NullBuffer;

use super::frames::Frames;
use crate::operators::aggregate::AggregateFunction;
use crate::operators::aggregate::states::{DoubleSum, ExactSum, Moments};
use crate::operators::keys::KeyOrder;
use crate::types::DataType;
use crate::{Batch, Error, Result};

/// A frame of up to this many rows is never split, so its doubles are rounded as in MySQL.
const NARROW_ROWS: usize = 16;

pub(super) fn compute(
    function: &AggregateFunction,
    args: &Batch,
    frames: &Frames,
) -> Result<ArrayRef> {
    use AggregateFunction as F;
    let nulls = NullBuffer::union_many(args.arrays().iter().map(|array| array.nulls()));
    let input = Input { args, nulls, frames };
    match (function, args.columns().first().map(|column| column.ty)) {
        (F::Count, _) => input.slide::<_, Int64Type>(0, |count, _| count + 1, |a, b| a + b, some),
        (F::Sum, Some(DataType::Int)) => input.exact_sum::<Int64Type>(),
        (F::Sum, Some(DataType::UInt)) => input.exact_sum::<UInt64Type>(),
        (F::Sum, Some(DataType::Decimal { .. })) => input.exact_sum::<Decimal128Type>(),
        (F::Sum, _) => input.of_doubles(DoubleSum::with, DoubleSum::merge, DoubleSum::result),
        (F::Min, _) => input.extreme(Ordering::Less),
        (F::Max, _) => input.extreme(Ordering::Greater),
        (F::BitAnd, _) => input.bits(u64::MAX, u64::bitand),
        (F::BitOr, _) => input.bits(0, u64::bitor),
        (F::BitXor, _) => input.bits(0, u64::bitxor),
        (F::VarPop, _) => input.of_doubles(Moments::with, Moments::merge, Moments::var_pop),
        (F::VarSamp, _) => input.of_doubles(Moments::with, Moments::merge, Moments::var_samp),
        (F::StddevPop, _) => input.of_doubles(Moments::with, Moments::merge, Moments::stddev_pop),
        (F::StddevSamp, _) => input.of_doubles(Moments::with, Moments::merge, Moments::stddev_samp),
        (
            F::GroupConcat(_)
            | F::FirstRow
            | F::MergeCounts
            | F::Sketch
            | F::MergeSketches
            | F::Sample(_)
            | F::MergeSamples(_),
            _,
        ) => Err(Error::unsupported(format!("{} as a window function", function.name()))),
    }
}

fn some<T>(state: T) -> Result<Option<T>> {
    Ok(Some(state))
}

struct Input<'a> {
    args: &'a Batch,
    /// Marks as NULL the rows in which any argument is.
    nulls: Option<NullBuffer>,
    frames: &'a Frames,
}

impl Input<'_> {
    fn arg(&self) -> Result<&ArrayRef> {
        self.args.arrays().first().ok_or_else(wrong_argument)
    }

    fn numbers<T: ArrowPrimitiveType>(&self) -> Result<&[T::Native]> {
        Ok(self.arg()?.as_primitive_opt::<T>().ok_or_else(wrong_argument)?.values())
    }

    fn exact_sum<T: ArrowPrimitiveType<Native: Into<i128>>>(&self) -> Result<ArrayRef> {
        let values = self.numbers::<T>()?;
        let add = |sum: ExactSum, row: usize| sum.with(values[row]);
        self.slide::<_, Decimal128Type>(ExactSum::default(), add, ExactSum::merge, ExactSum::result)
    }

    fn of_doubles<S: Copy + Default>(
        &self,
        with: impl Fn(S, f64) -> S,
        merge: impl Fn(S, S) -> S,
        result: impl Fn(S) -> Result<Option<f64>>,
    ) -> Result<ArrayRef> {
        let values = self.numbers::<Float64Type>()?;
        self.slide::<_, Float64Type>(
            S::default(),
            |state, row| with(state, values[row]),
            merge,
            result,
        )
    }

    fn bits(&self, empty: u64, combine: impl Fn(u64, u64) -> u64) -> Result<ArrayRef> {
        let values = self.numbers::<UInt64Type>()?;
        self.slide::<_, UInt64Type>(empty, |bits, row| combine(bits, values[row]), &combine, some)
    }

    /// Its state is the position of the first value that no other is `better` than.
    fn extreme(&self, better: Ordering) -> Result<ArrayRef> {
        let order = KeyOrder::ascending(self.args)?;
        let merge = |earlier: Option<u32>, later: Option<u32>| match (earlier, later) {
            (Some(a), Some(b)) if order.compare(b as usize, &order, a as usize) == better => later,
            _ => earlier.or(later),
        };
        let add = |best, row| merge(best, Some(row as u32));
        let rows = self.slide::<_, UInt32Type>(None, add, merge, Ok)?;
        Ok(arrow_select::take::take(self.arg()?, &rows, None)?)
    }

    /// The `result` of each frame's state. `add` puts a row after a state's rows, and `merge` puts
    /// a state's rows after another's.
    ///
    /// Rows that enter the frame are added to `back`. When one of those has to leave, they all move
    /// to `front`, which has a state for each of their suffixes. So a row is read about twice.
    fn slide<S: Copy, O: ArrowPrimitiveType>(
        &self,
        empty: S,
        add: impl Fn(S, usize) -> S,
        merge: impl Fn(S, S) -> S,
        result: impl Fn(S) -> Result<Option<O::Native>>,
    ) -> Result<ArrayRef> {
        let is_null = |row| self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        let add = |state, row| if is_null(row) { state } else { add(state, row) };
        // `front[i]` is the state of the `i + 1` rows before `split`, and `back` that of `split..end`.
        let (mut front, mut back) = (Vec::new(), empty);
        let (mut split, mut end) = (0, 0);
        let results = self.frames.iter().map(|frame| {
            let moved_back = frame.start < split - front.len() || frame.end < end;
            let is_narrow = frame.start != split && frame.len() <= NARROW_ROWS;
            if moved_back || is_narrow || frame.start >= end {
                front.clear();
                (back, split, end) = (empty, frame.start, frame.start);
            } else if frame.start > split {
                front.clear();
                front.extend((frame.start..end).rev().scan(empty, |suffix, row| {
                    *suffix = merge(add(empty, row), *suffix);
                    Some(*suffix)
                }));
                (back, split) = (empty, end);
            }
            back = (end..frame.end).fold(back, add);
            end = frame.end;
            result(if frame.start < split {
                merge(front[split - frame.start - 1], back)
            } else {
                back
            })
        });
        Ok(Arc::new(results.collect::<Result<PrimitiveArray<O>>>()?))
    }
}

fn wrong_argument() -> Error {
    Error::internal("a window aggregate's argument is missing or of the wrong type")
}
