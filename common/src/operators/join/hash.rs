//! The hash join. It reads its right input only once a left row needs it.

use super::JoinSpec;
use super::index::{Index, IndexBuilder};
use super::matcher::Matcher;
use super::null_aware::NullAwareIndex;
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
    coalesced(HashJoin { matcher: Matcher::new(spec), left, right: Right::Unread(right) }, context)
}

struct HashJoin<'a> {
    matcher: Matcher,
    left: BoxedOperator<'a>,
    right: Right<'a>,
}

enum Right<'a> {
    Unread(BoxedOperator<'a>),
    Empty,
    Indexed(Index),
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
        Ok(if index.is_empty() { Self::Empty } else { Self::Indexed(index) })
    }
}

impl Producer for HashJoin<'_> {
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>> {
        let Self { matcher, left, right } = self;
        if let Some(batch) = matcher.resume(context)? {
            return Ok(Some(batch));
        }
        let Some(batch) = left.next()? else {
            *right = Right::Empty;
            return Ok(None);
        };
        let passing = matcher.screen_left(&batch, context)?;
        if let Right::Unread(input) = right
            && passing.has_true()
        {
            *right = Right::read(input, matcher, context)?;
        }
        let output = match right {
            Right::Empty if matcher.drops_unmatched() => return Ok(None),
            Right::Empty | Right::Unread(_) => matcher.start_unmatched(batch, context),
            Right::Indexed(index) => {
                let rows = matcher.key_left(batch, &passing, context)?;
                let mut probe = index.probe(rows.batch, &rows.keys)?;
                if let Some(eligible) = &rows.eligible {
                    (!eligible.inner()).set_indices().for_each(|row| probe.candidates[row] = 0..0);
                }
                matcher.start(probe, context)
            }
            Right::NullAware(index) => {
                let rows = matcher.key_left(batch, &passing, context)?;
                matcher.output_marked(&rows.batch, &index.mark(&rows, matcher, context)?)
            }
        };
        output.map(Some)
    }

    fn memory(&self) -> usize {
        match &self.right {
            Right::Unread(_) | Right::Empty => 0,
            Right::Indexed(index) => index.memory(),
            Right::NullAware(index) => index.memory(),
        }
    }
}
