//! The hash join. It reads its right input only once a left row needs it.

use std::sync::Arc;

use arrow_array::BooleanArray;

use super::JoinSpec;
use super::index::{Index, IndexBuilder};
use super::matcher::{Matcher, Output};
use super::null_aware::{self, NullAwareIndex};
use super::overflow::Overflow;
use super::pairing::Pairing;
use super::parallel::ParallelProbe;
use crate::operators::BoxedOperator;
use crate::operators::coalesce::{Producer, coalesced};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

/// Without keys it is a nested-loop join.
pub fn hash_join<'a>(
    spec: JoinSpec,
    left: BoxedOperator<'a>,
    right: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let (matcher, right) = (Arc::new(Matcher::new(spec)), Right::Unread(right));
    let reservation = context.reservation();
    let join = HashJoin {
        matcher,
        left,
        right,
        pairing: None,
        left_rows: 0,
        threads: 0,
        spilled: 0,
        reservation,
    };
    coalesced(join, context)
}

struct HashJoin<'a> {
    matcher: Arc<Matcher>,
    left: BoxedOperator<'a>,
    right: Right<'a>,
    /// The rest of the last left batch's output.
    pairing: Option<Pairing>,
    left_rows: usize,
    threads: usize,
    spilled: u64,
    reservation: Reservation,
}

enum Right<'a> {
    Unread(BoxedOperator<'a>),
    Empty,
    Indexed(Arc<Index>),
    Shared(ParallelProbe),
    NullAware(NullAwareIndex),
    /// Both inputs have gone to disk, and this gives the rest of the output.
    Spilled(BoxedOperator<'a>),
}

impl<'a> HashJoin<'a> {
    /// `batch` is the first left batch that needs the right input. A spilled join includes it.
    fn read_right(
        &mut self,
        mut input: BoxedOperator<'a>,
        (batch, passing): (&Batch, &BooleanArray),
        context: &Context,
    ) -> Result<Right<'a>> {
        let Self { matcher, reservation, .. } = self;
        if matcher.has_null_aware_keys() {
            let index = NullAwareIndex::read(&mut input, matcher, reservation, context)?;
            return Ok(index.map_or(Right::Empty, Right::NullAware));
        }
        let mut builder = IndexBuilder::new(context);
        while let Some(right) = input.next()? {
            context.check_cancelled()?;
            let (keys, payload) = matcher.split_right(&right, context)?;
            builder.push(&keys, &payload, matcher.ignores_duplicates())?;
            if keys.columns().is_empty() && matcher.ignores_duplicates() {
                break;
            }
            if matcher.residual().is_null_aware() {
                reservation.require(builder.memory(), null_aware::HOLDER)?;
            } else if !reservation.fits(builder.memory())? {
                let mut overflow = Overflow::new(matcher, true, context);
                builder
                    .into_rows()
                    .try_for_each(|(keys, rows)| overflow.push_right(&keys, &rows))?;
                reservation.set(0);
                overflow.read_right(&mut *input)?;
                drop(input);
                overflow.push_left(batch.clone(), passing)?;
                overflow.read_left(&mut *self.left)?;
                return overflow.finish().map(Right::Spilled);
            }
        }
        let index = builder.finish(matcher.payload())?;
        reservation.set(index.memory());
        Ok(if index.is_empty() { Right::Empty } else { Right::Indexed(Arc::new(index)) })
    }

    fn join_next(&mut self, context: &Context) -> Result<Option<Output>> {
        let Self { matcher, left, right, .. } = self;
        if let Right::Indexed(index) = right
            && context.threads > 1
            && self.left_rows >= context.parallel_rows
            && !matcher.is_volatile()
        {
            let probe = ParallelProbe::new(matcher.clone(), index.clone(), context);
            self.threads = probe.threads();
            *right = Right::Shared(probe);
        }
        let batch = match right {
            Right::Shared(probe) => return probe.next(left, context),
            Right::Spilled(rows) => return Ok(rows.next()?.map(Output::from)),
            _ => left.next()?,
        };
        let Some(batch) = batch else { return Ok(None) };
        self.left_rows += batch.rows();
        let passing = matcher.screen_left(&batch, context)?;
        if matches!(right, Right::Unread(_))
            && passing.has_true()
            && let Right::Unread(input) = std::mem::replace(right, Right::Empty)
        {
            self.right = self.read_right(input, (&batch, &passing), context)?;
        }
        let Self { matcher, right, reservation, .. } = self;
        let output = match right {
            Right::Spilled(rows) => return Ok(rows.next()?.map(Output::from)),
            Right::Empty if matcher.drops_unmatched() => return Ok(None),
            Right::Indexed(index) => {
                index.join(matcher.key_left(batch, &passing, context)?, matcher, context)
            }
            Right::NullAware(index) => {
                let rows = matcher.key_left(batch, &passing, context)?;
                let marks = index.mark(&rows, matcher, context)?;
                reservation.require(index.memory(), null_aware::HOLDER)?;
                matcher.output_marked(&rows.batch, &marks).map(Output::from)
            }
            _ => matcher.start_unmatched(batch, context),
        };
        output.map(Some)
    }
}

impl Producer for HashJoin<'_> {
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>> {
        let output = match self.pairing.take() {
            Some(pairing) => Some(self.matcher.resume(pairing, context)?),
            None => self.join_next(context)?,
        };
        let Some(Output { batch, rest }) = output else {
            (self.spilled, self.right) = (self.spilled(), Right::Empty);
            self.reservation.set(0);
            return Ok(None);
        };
        self.pairing = rest;
        Ok(Some(batch))
    }

    fn memory(&self) -> usize {
        if let Right::Spilled(rows) = &self.right {
            rows.memory()
        } else {
            self.reservation.bytes()
        }
    }

    fn threads(&self) -> usize {
        self.threads
    }

    fn spilled(&self) -> u64 {
        if let Right::Spilled(rows) = &self.right { rows.spilled() } else { self.spilled }
    }
}
