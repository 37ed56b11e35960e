//! The merge join. It holds one left batch, and a window of right rows that is about a batch
//! long, unless one key has more rows than that.

use std::ops::Range;

use super::JoinSpec;
use super::matcher::{LeftRows, Matcher, Output};
use super::pairing::Pairing;
use super::probe::Probe;
use crate::operators::BoxedOperator;
use crate::operators::buffer::{RowBuffer, no_rows};
use crate::operators::coalesce::{Producer, coalesced};
use crate::operators::keys::KeyOrder;
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

/// Joins inputs that are both sorted, ascending, by the keys; neither is held whole. There is at
/// least one key, and there are no null-aware keys.
pub fn merge_join<'a>(
    spec: JoinSpec,
    left: BoxedOperator<'a>,
    right: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    debug_assert!(spec.null_aware_keys.is_empty());
    let window = Window {
        input: right,
        ended: false,
        keys: no_rows(),
        payload: no_rows(),
        order: KeyOrder::default(),
        run: 0..0,
        reservation: context.reservation(),
    };
    coalesced(
        MergeJoin { matcher: Matcher::new(spec), left, cursor: None, pairing: None, window },
        context,
    )
}

struct MergeJoin<'a> {
    matcher: Matcher,
    left: BoxedOperator<'a>,
    cursor: Option<LeftCursor>,
    /// The rest of the last probe's output.
    pairing: Option<Pairing>,
    window: Window<'a>,
}

/// A left batch with rows still to join.
struct LeftCursor {
    rows: LeftRows,
    order: KeyOrder,
    position: usize,
}

struct Window<'a> {
    input: BoxedOperator<'a>,
    ended: bool,
    keys: Batch,
    payload: Batch,
    order: KeyOrder,
    /// The rows that equal the last key sought, or the place where they would be.
    run: Range<usize>,
    reservation: Reservation,
}

impl Window<'_> {
    /// Moves `run` to the key of a left row, and tells whether no more rows of it can follow.
    fn seek(&mut self, left: &KeyOrder, row: usize) -> bool {
        let compare = |position| self.order.compare(position, left, row);
        let rows = self.order.rows();
        if self.run.is_empty() || compare(self.run.start).is_ne() {
            let start = (self.run.end..rows).find(|&at| compare(at).is_ge()).unwrap_or(rows);
            let end = (start..rows).find(|&at| compare(at).is_ne()).unwrap_or(rows);
            self.run = start..end;
        }
        self.ended || self.run.end < rows
    }

    /// Drops the rows before `run`, and reads on until it has passed the key of a left row.
    fn slide(
        &mut self,
        left: &KeyOrder,
        row: usize,
        matcher: &Matcher,
        context: &Context,
    ) -> Result<()> {
        let (mut keys, mut payload) = (RowBuffer::default(), RowBuffer::default());
        keys.push(&self.keys.slice(self.run.start, self.run.len()))?;
        payload.push(&self.payload.slice(self.run.start, self.run.len()))?;
        loop {
            context.check_cancelled()?;
            let Some(batch) = self.input.next()? else {
                self.ended = true;
                break;
            };
            let (new_keys, new_payload) = matcher.split_right(&batch, context)?;
            let last = KeyOrder::ascending(&new_keys)?.compare(batch.rows() - 1, left, row);
            if last.is_eq() {
                let bytes = keys.memory() + payload.memory();
                self.reservation.require(bytes, "a merge join's rows of one key")?;
            }
            if last.is_ge() {
                keys.push(&new_keys)?;
                payload.push(&new_payload)?;
            }
            if last.is_gt() {
                break;
            }
        }
        self.keys = keys.take()?.unwrap_or_else(no_rows);
        self.payload = payload.take_columns(matcher.payload())?;
        self.order = KeyOrder::ascending(&self.keys)?;
        self.run = 0..0;
        Ok(())
    }

    /// Whether every right row is before the last key sought.
    fn is_spent(&self) -> bool {
        self.ended && self.run.start == self.order.rows()
    }
}

impl MergeJoin<'_> {
    fn next_cursor(&mut self, context: &Context) -> Result<Option<LeftCursor>> {
        if self.cursor.is_some() {
            return Ok(self.cursor.take());
        }
        let Some(batch) = self.left.next()? else { return Ok(None) };
        let passing = self.matcher.screen_left(&batch, context)?;
        let rows = self.matcher.key_left(batch, &passing, context)?;
        Ok(Some(LeftCursor { order: KeyOrder::ascending(&rows.keys)?, rows, position: 0 }))
    }

    /// The candidates of as many left rows as one window serves, which is at least one.
    fn find_candidates(&mut self, left: &LeftCursor, context: &Context) -> Result<Vec<Range<u32>>> {
        let mut candidates = Vec::new();
        let mut window_in_use = false;
        for row in left.position..left.order.rows() {
            if !left.rows.is_eligible(row) {
                candidates.push(0..0);
                continue;
            }
            while !self.window.seek(&left.order, row) {
                if window_in_use {
                    return Ok(candidates);
                }
                self.window.slide(&left.order, row, &self.matcher, context)?;
            }
            window_in_use = true;
            candidates.push(self.window.run.start as u32..self.window.run.end as u32);
        }
        Ok(candidates)
    }

    fn join_next(&mut self, context: &Context) -> Result<Option<Output>> {
        if let Some(pairing) = self.pairing.take() {
            return self.matcher.resume(pairing, context).map(Some);
        }
        if self.window.is_spent() && self.matcher.drops_unmatched() {
            return Ok(None);
        }
        let Some(mut cursor) = self.next_cursor(context)? else { return Ok(None) };
        let candidates = self.find_candidates(&cursor, context)?;
        let left = cursor.rows.batch.slice(cursor.position, candidates.len());
        cursor.position += candidates.len();
        self.cursor = (cursor.position < cursor.order.rows()).then_some(cursor);
        let right = self.window.payload.clone();
        if right.rows() == 0 {
            return self.matcher.start_unmatched(left, context).map(Some);
        }
        self.matcher.start(Probe { left, right, candidates }, context).map(Some)
    }
}

impl Producer for MergeJoin<'_> {
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>> {
        let Some(Output { batch, rest }) = self.join_next(context)? else { return Ok(None) };
        self.pairing = rest;
        Ok(Some(batch))
    }

    fn memory(&self) -> usize {
        let left = self.cursor.as_ref().map_or(0, |cursor| cursor.rows.batch.memory());
        left + self.window.keys.memory() + self.window.payload.memory()
    }
}
