//! The running state of each aggregate function, for all groups at once.

mod concat;
mod count;
mod distinct;
mod extreme;
mod first_row;
mod fold;
mod presence;
pub(super) mod sample;
mod sketch;
mod sum;

use std::cell::OnceCell;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;

use super::states::Moments;
use super::{Aggregate, AggregateFunction};
use crate::expr::Expr;
use crate::operators::keys::Grouping;
use crate::types::DataType;
use crate::{Batch, Context, Error, Result};

/// With up to this many groups, a batch is first added up on the stack.
const FEW_GROUPS: usize = 32;
/// There, rows take turns among this many states of their group, so that none waits for the last.
const LANES: usize = 4;

pub(super) trait Accumulator: Send {
    fn update(&mut self, rows: &Rows) -> Result<()>;

    /// The result of each group that `update` was told of.
    fn finish(self: Box<Self>) -> Result<ArrayRef>;

    fn memory(&self) -> usize;
}

pub(super) fn for_aggregate(
    aggregate: &Aggregate,
    context: &Context,
) -> Result<Box<dyn Accumulator>> {
    use AggregateFunction::*;
    let ty = aggregate.args.first().map_or(DataType::Null, Expr::ty);
    let accumulator = match &aggregate.function {
        Count => count::count(),
        MergeCounts => fold::total(0, i64::saturating_add),
        Sum => fold::sum(ty)?,
        Min => extreme::extreme::<false>(ty),
        Max => extreme::extreme::<true>(ty),
        FirstRow => first_row::first_row(),
        BitAnd => fold::total(u64::MAX, |bits, value| bits & value),
        BitOr => fold::total(0_u64, |bits, value| bits | value),
        BitXor => fold::total(0_u64, |bits, value| bits ^ value),
        VarPop => fold::spread(Moments::var_pop),
        VarSamp => fold::spread(Moments::var_samp),
        StddevPop => fold::spread(Moments::stddev_pop),
        StddevSamp => fold::spread(Moments::stddev_samp),
        GroupConcat(how) => concat::concat(how, aggregate.ty, context),
        Sketch => sketch::sketch(),
        MergeSketches => sketch::merge_sketches(),
        Sample(how) => sample::sample(*how),
        MergeSamples(how) => sample::merge_samples(*how),
    };
    let values = aggregate.function.values(aggregate.args.len());
    Ok(if aggregate.distinct { distinct::distinct(accumulator, values) } else { accumulator })
}

/// A batch of an aggregate's arguments, and the groups that its rows belong to.
pub(super) struct Rows<'a> {
    pub args: &'a Batch,
    pub grouping: &'a Grouping,
    /// The number of groups so far, with those that these rows start.
    pub groups: usize,
    /// The result of [`Self::sizes`], which all the aggregates of these rows share.
    pub sizes: &'a OnceCell<[u32; FEW_GROUPS]>,
}

impl Rows<'_> {
    /// The first argument.
    fn arg<A: Array + 'static>(&self) -> Result<&A> {
        let array = self.args.arrays().first().and_then(|array| array.as_any().downcast_ref());
        array.ok_or_else(wrong_argument)
    }

    /// Marks as NULL the rows in which any argument is.
    fn nulls(&self) -> Option<NullBuffer> {
        let nulls = NullBuffer::union_many(self.args.arrays().iter().map(|array| array.nulls()));
        nulls.filter(|nulls| nulls.null_count() > 0)
    }

    /// Whether the groups are few, and the rows enough to gain by it.
    fn has_few_groups(&self) -> bool {
        self.groups <= FEW_GROUPS && self.grouping.ids.len() >= 2 * FEW_GROUPS
    }

    /// How many of these rows each of few groups has.
    fn sizes(&self) -> &[u32; FEW_GROUPS] {
        self.sizes.get_or_init(|| {
            let mut lanes = [[0; LANES]; FEW_GROUPS];
            if self.groups == 1 {
                lanes[0][0] = self.grouping.ids.len() as u32;
            } else {
                let ids = self.grouping.ids.iter().enumerate();
                ids.for_each(|(row, &id)| lanes[id as usize % FEW_GROUPS][row % LANES] += 1);
            }
            lanes.map(|counts| counts.iter().sum())
        })
    }

    /// Calls `visit` with the group's state and the position of each row without a NULL argument.
    /// A new group's state starts as `empty`.
    #[inline]
    fn visit<S: Clone>(&self, states: &mut Vec<S>, empty: S, mut visit: impl FnMut(&mut S, usize)) {
        states.resize(self.groups, empty);
        let ids = &self.grouping.ids;
        match (self.nulls(), states.as_mut_slice()) {
            (None, [only]) => (0..ids.len()).for_each(|row| visit(only, row)),
            (None, states) => {
                ids.iter().enumerate().for_each(|(row, &id)| visit(&mut states[id as usize], row));
            }
            (Some(nulls), states) => {
                nulls.valid_indices().for_each(|row| visit(&mut states[ids[row] as usize], row));
            }
        }
    }
}

fn wrong_argument() -> Error {
    Error::internal("an aggregate's argument is missing or of the wrong type")
}
