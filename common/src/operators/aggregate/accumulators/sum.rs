//! SUM of integers and decimals.

use std::marker::PhantomData;
use std::sync::Arc;

use arrow_array::{ArrayRef, ArrowPrimitiveType, Decimal128Array, PrimitiveArray};
use hashbrown::HashMap;

use super::presence::Presence;
use super::{Accumulator, FEW_GROUPS, LANES, Rows};
use crate::Result;
use crate::operators::aggregate::states::sum_out_of_range;
use crate::operators::buffer::allocated;
use crate::types::Decimal;

pub(super) fn exact_sum<T: ArrowPrimitiveType<Native: Into<i128>>>() -> Box<dyn Accumulator> {
    let (wraps, presence) = Default::default();
    Box::new(Sum::<T> { sums: Vec::new(), wraps, presence, input: PhantomData })
}

/// A sum may pass beyond 128 bits on its way, so that whether it overflows does not depend on the
/// order of the rows.
struct Sum<T> {
    sums: Vec<i128>,
    /// For the groups that have wrapped: the times upwards, less the times downwards.
    wraps: HashMap<usize, i64>,
    presence: Presence,
    input: PhantomData<fn(T)>,
}

impl<T> Sum<T> {
    fn add(&mut self, values: impl Iterator<Item = (usize, i128)>) {
        let sums = self.sums.as_mut_slice();
        for (group, value) in values {
            let wrapped;
            (sums[group], wrapped) = sums[group].overflowing_add(value);
            if wrapped {
                count_wrap(&mut self.wraps, group, value);
            }
        }
    }
}

#[cold]
fn count_wrap(wraps: &mut HashMap<usize, i64>, group: usize, value: i128) {
    *wraps.entry(group).or_default() += value.signum() as i64;
}

/// The sum of each of a few groups, if the values are small enough to add up in 64 bits.
fn small_sums<V: Copy + Into<i128>>(values: &[V], rows: &Rows) -> Option<[i64; FEW_GROUPS]> {
    const HALF_RANGE: i128 = 1 << 46;
    if values.len() > 1 << 16 {
        return None;
    }
    let mut all_bits = 0;
    let mut narrow = |value: V| {
        let value: i128 = value.into();
        all_bits |= value.wrapping_add(HALF_RANGE).cast_unsigned();
        value as i64
    };
    let mut lanes = [[0_i64; LANES]; FEW_GROUPS];
    if rows.groups == 1 {
        lanes[0][0] = values.iter().fold(0, |sum, &value| sum.wrapping_add(narrow(value)));
    } else {
        let mut add = |lane: usize, id: u32, value: V| {
            let sum = &mut lanes[id as usize % FEW_GROUPS][lane];
            *sum = sum.wrapping_add(narrow(value));
        };
        let (ids, last_ids) = rows.grouping.ids.as_chunks::<LANES>();
        let (values, last_values) = values.as_chunks::<LANES>();
        for (ids, values) in ids.iter().zip(values) {
            (0..LANES).for_each(|lane| add(lane, ids[lane], values[lane]));
        }
        last_ids.iter().zip(last_values).for_each(|(&id, &value)| add(0, id, value));
    }
    (all_bits < 2 * HALF_RANGE.cast_unsigned()).then(|| lanes.map(|sums| sums.iter().sum()))
}

impl<T: ArrowPrimitiveType<Native: Into<i128>>> Accumulator for Sum<T> {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        let (values, ids) = (rows.arg::<PrimitiveArray<T>>()?.values(), &rows.grouping.ids);
        self.presence.update(rows);
        self.sums.resize(rows.groups, 0);
        if let Some(nulls) = rows.nulls() {
            self.add(nulls.valid_indices().map(|row| (ids[row] as usize, values[row].into())));
        } else if let Some(sums) = rows.has_few_groups().then(|| small_sums(values, rows)).flatten()
        {
            self.add(sums.into_iter().map(i128::from).enumerate().take(rows.groups));
        } else {
            self.add(
                ids.iter().zip(values.iter()).map(|(&id, &value)| (id as usize, value.into())),
            );
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<ArrayRef> {
        let fit = self.sums.iter().all(|&sum| Decimal::fits(sum));
        if !fit || self.wraps.values().any(|&wraps| wraps != 0) {
            return Err(sum_out_of_range());
        }
        Ok(Arc::new(Decimal128Array::new(self.sums.into(), self.presence.finish())))
    }

    fn memory(&self) -> usize {
        allocated(&self.sums) + self.presence.memory()
    }
}
