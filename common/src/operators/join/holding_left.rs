//! The hash join for a left input that is smaller than the right one.
//!
//! The left rows go in the index and the right rows probe it, so in a [`Probe`] here the sides have
//! changed places. A flag for each left row records whether it has met a match, and what the
//! join's kind makes of the flags comes out once the right input has ended.

use std::ops::Range;

use arrow_array::new_null_array;
use arrow_buffer::BooleanBuffer;

use super::index::{Index, IndexBuilder};
use super::matcher::Matcher;
use super::overflow::Overflow;
use super::pairing::Pairing;
use super::probe::{Pairs, Probe};
use super::residual::Truth;
use super::{JoinKind, JoinSpec};
use crate::batch::BATCH_ROWS;
use crate::bits::mark_each;
use crate::expr::Column;
use crate::operators::buffer::{RowBuffer, allocated, no_rows};
use crate::operators::coalesce::{Producer, coalesced};
use crate::operators::limit::more_than_one_row;
use crate::operators::{BoxedOperator, ReadAhead, from_batches};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

/// Gives the rows of [`super::hash_join`] in any order, but holds the left input and streams the
/// right one, which it reads only if a left row can match. `spec` has no null-aware parts.
pub fn hash_join_holding_left<'a>(
    spec: JoinSpec,
    left: BoxedOperator<'a>,
    right: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    debug_assert!(spec.null_aware_keys.is_empty() && spec.null_aware_conditions.is_empty());
    coalesced(
        HoldingLeft {
            matcher: Matcher::new(spec),
            right,
            stage: Stage::Unread(left),
            reservation: context.reservation(),
        },
        context,
    )
}

struct HoldingLeft<'a> {
    matcher: Matcher,
    right: BoxedOperator<'a>,
    stage: Stage<'a>,
    reservation: Reservation,
}

enum Stage<'a> {
    Unread(BoxedOperator<'a>),
    Probing(Box<Held>),
    /// The rows that had to wait for the end of the right input, or all of a spilled join's.
    Ending(BoxedOperator<'a>),
}

struct Held {
    /// The left rows that can match.
    index: Index,
    /// The others.
    excluded: Batch,
    /// Whether each row of `index` has met a match.
    matched: Vec<bool>,
    unmatched: usize,
    /// Set at the first row of a key once all of its rows are known to have matched.
    settled: Vec<bool>,
    pairing: Option<Pairing>,
    /// The pairs of a Single join, which wait so that no LIMIT can hide a second match.
    withheld: RowBuffer,
}

impl Producer for HoldingLeft<'_> {
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>> {
        let Self { matcher, right, stage, reservation } = self;
        match stage {
            Stage::Unread(left) => {
                let left = std::mem::replace(left, from_batches(Vec::new()));
                let left = ReadAhead::new(left, usize::MAX, context)?;
                *stage = if left.whole().is_some() {
                    let held = Held::read(&mut left.replay(), matcher, context)?;
                    reservation.set(held.memory());
                    Stage::Probing(Box::new(held))
                } else {
                    let mut overflow = Overflow::new(matcher, false, context);
                    overflow.read_left(&mut *left.replay())?;
                    if overflow.can_match() {
                        overflow.read_right(&mut **right)?;
                    }
                    Stage::Ending(overflow.finish()?)
                };
            }
            Stage::Probing(held) => {
                if let Some(pairing) = held.pairing.take() {
                    return held.pair(pairing, matcher, context).map(Some);
                }
                if held.needs_more(matcher)
                    && let Some(batch) = right.next()?
                {
                    return held.probe(&batch, matcher, context).map(Some);
                }
                *stage = Stage::Ending(from_batches(held.remaining(matcher)?));
            }
            Stage::Ending(rows) => {
                let batch = rows.next()?;
                if batch.is_none() {
                    reservation.set(0);
                }
                return Ok(batch);
            }
        }
        Ok(Some(no_rows()))
    }

    fn memory(&self) -> usize {
        let ending = if let Stage::Ending(rows) = &self.stage { rows.memory() } else { 0 };
        self.reservation.bytes() + ending
    }

    fn spilled(&self) -> u64 {
        if let Stage::Ending(rows) = &self.stage { rows.spilled() } else { 0 }
    }
}

impl Held {
    fn memory(&self) -> usize {
        self.index.memory() + self.excluded.bytes() + 2 * allocated(&self.matched)
    }

    fn read(input: &mut BoxedOperator<'_>, matcher: &Matcher, context: &Context) -> Result<Self> {
        let columns = matcher.left_payload();
        let (mut builder, mut excluded) = (IndexBuilder::new(context), RowBuffer::default());
        while let Some(batch) = input.next()? {
            context.check_cancelled()?;
            let passing = matcher.screen_left(&batch, context)?;
            let rows = matcher.key_left(batch, &passing, context)?;
            let (mut keys, mut payload) = (rows.keys, rows.batch.select(&columns)?);
            if let Some(eligible) = rows.eligible {
                if !matcher.drops_unmatched() {
                    excluded.push(&payload.filter(&(!eligible.inner()).into())?)?;
                }
                let eligible = eligible.into_inner().into();
                (keys, payload) = (keys.filter(&eligible)?, payload.filter(&eligible)?);
            }
            if keys.rows() > 0 {
                builder.push(&keys, &payload, false)?;
            }
        }
        let index = builder.finish(&columns)?;
        let rows = index.payload().rows();
        Ok(Self {
            index,
            excluded: excluded.take_columns(&columns)?,
            matched: vec![false; rows],
            unmatched: rows,
            settled: vec![false; rows],
            pairing: None,
            withheld: RowBuffer::default(),
        })
    }

    /// Whether more right rows could change the result.
    fn needs_more(&self, matcher: &Matcher) -> bool {
        if matcher.gives_pairs() { !self.index.is_empty() } else { self.unmatched > 0 }
    }

    fn probe(&mut self, right: &Batch, matcher: &Matcher, context: &Context) -> Result<Batch> {
        let (keys, payload) = matcher.split_right(right, context)?;
        if let Some(partners) = self.index.partners(&keys)? {
            return self.probe_unique(payload, partners, matcher, context);
        }
        let probe = self.index.probe(payload, &keys)?;
        if matcher.gives_pairs() {
            return self.pair(Pairing::new(probe, false), matcher, context);
        }
        self.mark(&probe, matcher, context)?;
        Ok(no_rows())
    }

    /// For right rows that each have at most one candidate.
    fn probe_unique(
        &mut self,
        right: Batch,
        partners: Vec<u32>,
        matcher: &Matcher,
        context: &Context,
    ) -> Result<Batch> {
        let probe =
            Probe { left: right, right: self.index.payload().clone(), candidates: Vec::new() };
        let mut pairs = Pairs::of_partners(partners);
        if matcher.gives_pairs() {
            return self.output(
                &probe,
                matcher.residual().filter(&probe, pairs, context)?,
                matcher,
            );
        }
        if !matcher.residual().is_empty() {
            pairs.retain(&mark_each(&pairs.right, |row| !self.matched[row as usize]));
        }
        self.test(&probe, pairs, matcher, context).map(|()| no_rows())
    }

    /// Gives one batch of matching pairs.
    fn pair(
        &mut self,
        mut pairing: Pairing,
        matcher: &Matcher,
        context: &Context,
    ) -> Result<Batch> {
        let pairs = pairing.matches(matcher.residual(), context)?;
        let batch = self.output(pairing.probe(), pairs, matcher)?;
        self.pairing = (!pairing.is_finished()).then_some(pairing);
        Ok(batch)
    }

    /// Records matching pairs, and gives those that need not wait.
    fn output(&mut self, probe: &Probe, pairs: Pairs, matcher: &Matcher) -> Result<Batch> {
        let is_single = matcher.kind() == JoinKind::Single;
        if matcher.kind() != JoinKind::Inner {
            for &row in &pairs.right {
                if std::mem::replace(&mut self.matched[row as usize], true) && is_single {
                    return Err(more_than_one_row());
                }
            }
        }
        let batch = probe.gather(matcher.output(), pairs.left, pairs.right.into())?;
        if is_single { self.withheld.push(&batch).map(|()| no_rows()) } else { Ok(batch) }
    }

    /// Tests the candidates that have no match yet.
    fn mark(&mut self, probe: &Probe, matcher: &Matcher, context: &Context) -> Result<()> {
        let mut pairs = Pairs::default();
        for (right, candidates) in (0..).zip(&probe.candidates) {
            if Range::is_empty(candidates) || self.settled[candidates.start as usize] {
                continue;
            }
            let mut is_settled = true;
            for left in candidates.clone() {
                if self.matched[left as usize] {
                    continue;
                }
                is_settled = false;
                pairs.left.push(right);
                pairs.right.push(left);
                if pairs.len() == BATCH_ROWS {
                    self.test(probe, std::mem::take(&mut pairs), matcher, context)?;
                }
            }
            self.settled[candidates.start as usize] = is_settled || matcher.residual().is_empty();
        }
        self.test(probe, pairs, matcher, context)
    }

    fn test(
        &mut self,
        probe: &Probe,
        pairs: Pairs,
        matcher: &Matcher,
        context: &Context,
    ) -> Result<()> {
        context.check_cancelled()?;
        for row in matcher.residual().filter(probe, pairs, context)?.right {
            let was_matched = std::mem::replace(&mut self.matched[row as usize], true);
            self.unmatched -= usize::from(!was_matched);
        }
        Ok(())
    }

    /// What is left to give after the last right row.
    fn remaining(&mut self, matcher: &Matcher) -> Result<Vec<Batch>> {
        let (rows, excluded) = (self.index.payload(), &self.excluded);
        if !matcher.gives_pairs() {
            let truth = |&matched: &bool| if matched { Truth::True } else { Truth::False };
            let marks: Vec<_> = self.matched.iter().map(truth).collect();
            return Ok(vec![
                matcher.output_marked(rows, &marks)?,
                matcher.output_marked(excluded, &vec![Truth::False; excluded.rows()])?,
            ]);
        }
        let mut batches = Vec::from_iter(self.withheld.take()?);
        if !matcher.drops_unmatched() {
            let unmatched = BooleanBuffer::collect_bool(rows.rows(), |row| !self.matched[row]);
            batches.push(padded(&rows.filter(&unmatched.into())?, matcher.output()));
            batches.push(padded(excluded, matcher.output()));
        }
        Ok(batches)
    }
}

/// The `output` columns of `left`, with NULLs for those that it lacks.
fn padded(left: &Batch, output: &[Column]) -> Batch {
    let arrays = output.iter().map(|column| {
        let nulls = |_| new_null_array(&column.ty.physical(), left.rows());
        left.array(column.id).cloned().unwrap_or_else(nulls)
    });
    Batch::new(output, arrays.collect(), left.rows())
}
