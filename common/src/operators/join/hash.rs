//! The hash join. It reads its right input only once a left row needs it.

use std::sync::Arc;

use super::JoinSpec;
use super::index::{Index, IndexBuilder};
use super::matcher::{Matcher, Output};
use super::null_aware::NullAwareIndex;
use super::pairing::Pairing;
use super::parallel::ParallelProbe;
use crate::operators::BoxedOperator;
use crate::operators::coalesce::{Producer, coalesced};
use crate::{Batch, Context, Result};

/// Without keys it is a nested-loop join.
pub fn hash_join<'a>(
    spec: JoinSpec,
    left: BoxedOperator<'a>,
    right: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let (matcher, right) = (Arc::new(Matcher::new(spec)), Right::Unread(right));
    coalesced(HashJoin { matcher, left, right, pairing: None, left_rows: 0, threads: 0 }, context)
}

struct HashJoin<'a> {
    matcher: Arc<Matcher>,
    left: BoxedOperator<'a>,
    right: Right<'a>,
    /// The rest of the last left batch's output.
    pairing: Option<Pairing>,
    left_rows: usize,
    threads: usize,
}

enum Right<'a> {
    Unread(BoxedOperator<'a>),
    Empty,
    Indexed(Arc<Index>),
    Shared(ParallelProbe),
    NullAware(NullAwareIndex),
}

impl Right<'_> {
    fn read(input: &mut BoxedOperator<'_>, matcher: &Matcher, context: &Context) -> Result<Self> {
        if matcher.has_null_aware_keys() {
            let index = NullAwareIndex::read(input, matcher, context)?;
            return Ok(index.map_or(Self::Empty, Self::NullAware));
        }
        let mut builder = IndexBuilder::default();
        while let Some(batch) = input.next()? {
            context.check_cancelled()?;
            let (keys, payload) = matcher.split_right(&batch, context)?;
            builder.push(&keys, &payload, matcher.ignores_duplicates())?;
            if keys.columns().is_empty() && matcher.ignores_duplicates() {
                break;
            }
        }
        let index = builder.finish(matcher.payload())?;
        Ok(if index.is_empty() { Self::Empty } else { Self::Indexed(Arc::new(index)) })
    }
}

impl HashJoin<'_> {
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
            _ => left.next()?,
        };
        let Some(batch) = batch else { return Ok(None) };
        self.left_rows += batch.rows();
        let passing = matcher.screen_left(&batch, context)?;
        if let Right::Unread(input) = right
            && passing.has_true()
        {
            *right = Right::read(input, matcher, context)?;
        }
        let output = match right {
            Right::Empty if matcher.drops_unmatched() => return Ok(None),
            Right::Indexed(index) => {
                index.join(matcher.key_left(batch, &passing, context)?, matcher, context)
            }
            Right::NullAware(index) => {
                let rows = matcher.key_left(batch, &passing, context)?;
                let marks = index.mark(&rows, matcher, context)?;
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
            self.right = Right::Empty;
            return Ok(None);
        };
        self.pairing = rest;
        Ok(Some(batch))
    }

    fn memory(&self) -> usize {
        match &self.right {
            Right::Unread(_) | Right::Empty => 0,
            Right::Indexed(index) => index.memory(),
            Right::Shared(probe) => probe.memory(),
            Right::NullAware(index) => index.memory(),
        }
    }

    fn threads(&self) -> usize {
        self.threads
    }
}
