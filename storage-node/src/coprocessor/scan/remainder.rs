//! The spans of one shard that a scan has still to read, and the reader's own writes in them.

use std::collections::VecDeque;

use bytes::Bytes;
use unnestdb_common::codec::Span;
use unnestdb_common::protocol::Mutation;

use super::{BATCH_BYTES, ENOUGH_ROWS};
use crate::mvcc::Direction;

pub struct Remainder {
    pub direction: Direction,
    spans: VecDeque<Span>,
    writes: VecDeque<Mutation>,
}

impl Remainder {
    pub fn new(mut spans: Vec<Span>, writes: Vec<Mutation>, direction: Direction) -> Self {
        spans.retain(|span| span.start < span.end);
        Self { direction, spans: spans.into(), writes: writes.into() }
    }

    /// What is left of the span that comes first.
    pub fn next_span(&self) -> Option<&Span> {
        match self.direction {
            Direction::Forward => self.spans.front(),
            Direction::Backward => self.spans.back(),
        }
    }

    /// From the first key that is left to the last.
    pub fn hull(&self) -> Option<Span> {
        Some(Span { start: self.spans.front()?.start.clone(), end: self.spans.back()?.end.clone() })
    }

    /// Shortens `part`, in which the next span begins, to what is left of it and holds no more
    /// spans and writes than one piece should.
    pub fn limit(&self, part: &mut Span) {
        let position = |nth: usize, count: usize| match self.direction {
            Direction::Forward => nth,
            Direction::Backward => count - 1 - nth,
        };
        // The item at which the first `taken` meet the others.
        let border = |taken: usize, count: usize| match self.direction {
            _ if taken >= count => None,
            Direction::Forward => Some(taken),
            Direction::Backward => Some(count - taken),
        };
        let (mut writes, mut bytes) = (0, 0);
        while writes < self.writes.len().min(ENOUGH_ROWS) && bytes < BATCH_BYTES {
            let write = &self.writes[position(writes, self.writes.len())];
            bytes += write.value.as_ref().map_or(0, Bytes::len);
            writes += 1;
        }
        let by_writes = border(writes, self.writes.len()).map(|write| &self.writes[write].key);
        let by_spans = border(ENOUGH_ROWS, self.spans.len()).map(|span| &self.spans[span].start);
        by_writes.into_iter().chain(by_spans).for_each(|key| self.cut(part, key));
        if let Some(hull) = self.hull() {
            part.start = hull.start.max(part.start.clone());
            part.end = hull.end.min(part.end.clone());
        }
    }

    /// Ends a walk through `part` at the border just below `key`, unless it ends sooner.
    pub fn cut(&self, part: &mut Span, key: &Bytes) {
        match self.direction {
            Direction::Forward => part.end = key.min(&part.end).clone(),
            Direction::Backward => part.start = key.max(&part.start).clone(),
        }
    }

    /// The starts and ends of the spans, as far as they lie in `part`.
    pub fn spans_in<'a>(&'a self, part: &'a Span) -> impl Iterator<Item = (&'a Bytes, &'a Bytes)> {
        let first = self.spans.partition_point(|span| span.end <= part.start);
        let spans = self.spans.range(first..).take_while(|span| span.start < part.end);
        spans.map(|span| ((&span.start).max(&part.start), (&span.end).min(&part.end)))
    }

    pub fn writes_in(&self, part: &Span) -> impl Iterator<Item = &Mutation> {
        self.writes.range(self.writes_before(&part.start)..self.writes_before(&part.end))
    }

    pub fn contains(&self, key: &Bytes) -> bool {
        let first = self.spans.partition_point(|span| span.end <= *key);
        self.spans.get(first).is_some_and(|span| span.start <= *key)
    }

    /// Drops `part`, and whatever comes before it.
    pub fn pass(&mut self, part: Span) {
        match self.direction {
            Direction::Forward => {
                self.writes.drain(..self.writes_before(&part.end));
                self.spans.drain(..self.spans.partition_point(|span| span.end <= part.end));
                if let Some(span) = self.spans.front_mut().filter(|span| span.start < part.end) {
                    span.start = part.end;
                }
            }
            Direction::Backward => {
                self.writes.truncate(self.writes_before(&part.start));
                self.spans.truncate(self.spans.partition_point(|span| span.start < part.start));
                if let Some(span) = self.spans.back_mut().filter(|span| span.end > part.start) {
                    span.end = part.start;
                }
            }
        }
    }

    fn writes_before(&self, key: &Bytes) -> usize {
        self.writes.partition_point(|write| write.key < *key)
    }
}
