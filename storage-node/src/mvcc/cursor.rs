//! Walks the rows that one transaction sees in one shard: its snapshot, under its own writes.

use std::cmp::Ordering;

use unnestdb_common::Result;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::{Mutation, ShardScan};

use super::{EARLIEST, LATEST, Versions};
use crate::engine::Engine;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    /// `Less` if a walk in this direction meets `left` first.
    pub fn order(self, left: &[u8], right: &[u8]) -> Ordering {
        match self {
            Self::Forward => left.cmp(right),
            Self::Backward => right.cmp(left),
        }
    }

    /// Whether a walk through `span` begins among the keys of `other`.
    pub fn begins_in(self, span: &Span, other: &Span) -> bool {
        match self {
            Self::Forward => other.start <= span.start && span.start < other.end,
            Self::Backward => other.start < span.end && span.end <= other.end,
        }
    }

    /// Turns an ascending list into a stack whose top is met first.
    fn stack<T>(self, mut ascending: Vec<T>) -> Vec<T> {
        if self == Self::Forward {
            ascending.reverse();
        }
        ascending
    }
}

/// A key and its value, in buffers that are reused from row to row.
#[derive(Default)]
pub struct Row {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

pub struct Cursor<'a> {
    committed: Committed<'a>,
    /// The transaction's own writes that are still to come, the next one last.
    writes: Vec<Mutation>,
    /// Whether `committed` is on a row that has been neither given nor replaced by a write.
    has_unused: bool,
    row: Row,
}

impl<'a> Cursor<'a> {
    /// A cursor before the first row.
    pub fn new(
        engine: &'a Engine,
        scan: ShardScan,
        snapshot: Timestamp,
        direction: Direction,
    ) -> Self {
        let committed = Committed {
            versions: Versions::new(engine, scan.shard),
            snapshot,
            direction,
            spans: direction.stack(scan.spans),
            in_span: false,
            row: Row::default(),
        };
        let writes = direction.stack(scan.writes);
        Self { committed, writes, has_unused: false, row: Row::default() }
    }

    pub fn row(&self) -> &Row {
        &self.row
    }

    /// Moves to the next row, and tells whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            self.has_unused = self.has_unused || self.committed.advance()?;
            let Committed { direction, row: committed, .. } = &mut self.committed;
            let is_due = |write: &mut Mutation| {
                !self.has_unused || direction.order(&write.key, &committed.key).is_le()
            };
            let Some(write) = self.writes.pop_if(is_due) else {
                std::mem::swap(&mut self.row, committed);
                return Ok(std::mem::take(&mut self.has_unused));
            };
            self.has_unused &= write.key != committed.key;
            if let Some(value) = write.value {
                write.key[..].clone_into(&mut self.row.key);
                value[..].clone_into(&mut self.row.value);
                return Ok(true);
            }
        }
    }
}

/// Walks the rows of a snapshot that lie within spans.
struct Committed<'a> {
    versions: Versions<'a>,
    snapshot: Timestamp,
    direction: Direction,
    /// The spans that are not finished, the current one last.
    spans: Vec<Span>,
    /// Whether `versions` has been moved to the current span.
    in_span: bool,
    row: Row,
}

impl Committed<'_> {
    fn advance(&mut self) -> Result<bool> {
        while let Some(span) = self.spans.last() {
            if !self.in_span {
                match self.direction {
                    Direction::Forward => self.versions.skip_to(&span.start, LATEST)?,
                    Direction::Backward => self.versions.seek_before(&span.end)?,
                }
            }
            let current = self.versions.current().filter(|version| match self.direction {
                Direction::Forward => *version.key < *span.end,
                Direction::Backward => *version.key >= *span.start,
            });
            self.in_span = current.is_some();
            let Some(version) = current else {
                self.spans.pop();
                continue;
            };
            version.key.clone_into(&mut self.row.key);
            let is_visible = match self.direction {
                Direction::Forward => self.read_from_newest()?,
                Direction::Backward => self.read_from_oldest()?,
            };
            if is_visible {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads the value of `row.key`, if the snapshot sees one, and moves past the key's versions.
    fn read_from_newest(&mut self) -> Result<bool> {
        let version = self.versions.find(&self.row.key, self.snapshot)?;
        let is_visible = copy(version.and_then(|version| version.value), &mut self.row.value);
        self.versions.skip_to(&self.row.key, EARLIEST)?;
        Ok(is_visible)
    }

    /// As [`Self::read_from_newest`], for a walk that meets a key's versions oldest first.
    fn read_from_oldest(&mut self) -> Result<bool> {
        let mut is_visible = false;
        while let Some(version) = self.versions.current().filter(|at| at.key == self.row.key) {
            if version.commit <= self.snapshot {
                is_visible = copy(version.value, &mut self.row.value);
            }
            self.versions.step_back()?;
        }
        Ok(is_visible)
    }
}

/// Copies `value`, and tells whether there is one.
fn copy(value: Option<&[u8]>, buffer: &mut Vec<u8>) -> bool {
    value.inspect(|value| (*value).clone_into(buffer)).is_some()
}
