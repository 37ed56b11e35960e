//! Some rows of one block, with other rows to go between them, on their way through the adaptive filter.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::Array;
use itertools::Itertools;
use unnestdb_common::expr::Column;
use unnestdb_common::{Batch, Result};

use super::method::Method;
use super::{BATCH_BYTES, Quota, Work};
use crate::cache::{Block, Keys, Selection};
use crate::mvcc::Direction;

/// Shorter runs of rows are listed, and tested together.
const LONG_RUN: usize = 256;

/// Rows that passed, at least one, in the scan's order.
pub struct Chunk {
    pub batch: Batch,
    /// Only for a merge.
    pub keys: Keys,
}

pub struct Piece {
    base: Source,
    /// The rows of `base` that are still to be tested, in ascending order.
    runs: VecDeque<Range<usize>>,
    added: Option<Added>,
    direction: Direction,
}

/// Rows that are newer than a cached block.
struct Added {
    source: Source,
    /// For each row, the row of the base that it comes before.
    places: Vec<usize>,
    untested: Range<usize>,
}

/// A block, and how the adaptive filter tests its rows.
struct Source {
    block: Block,
    methods: Vec<Method>,
    is_cached: bool,
}

impl Source {
    fn new(block: Block, rows: usize, is_cached: bool, work: &Work) -> Result<Self> {
        Ok(Self { methods: work.adaptive_filter.methods(&block, rows)?, block, is_cached })
    }

    fn count(&self, rows: usize, work: &mut Work) {
        work.tally.rows += rows as u64;
        work.tally.cached_rows += if self.is_cached { rows as u64 } else { 0 };
    }

    fn test(&self, mut rows: Selection, work: &mut Work) -> Result<Selection> {
        self.count(rows.count(), work);
        work.adaptive_filter.test(&self.block, &self.methods, &mut rows, &mut work.tally)?;
        Ok(rows)
    }

    fn unpack(&self, rows: &mut Selection, work: &mut Work) -> Result<Batch> {
        work.width.check_row(self.block.row_bytes)?;
        work.bytes += rows.count() * self.block.row_bytes;
        let columns = self.block.columns.iter().take(work.output.len());
        let arrays = columns.map(|column| column.take(rows)).collect::<Result<_>>()?;
        Ok(Batch::new(work.output.clone(), arrays, rows.count()))
    }
}

impl Piece {
    /// All of a block, whose rows are in the scan's order.
    pub fn stored(block: Block, work: &Work) -> Result<Self> {
        let rows = block.rows;
        let runs = (rows > 0).then_some(0..rows).into_iter().collect();
        let base = Source::new(block, rows, false, work)?;
        Ok(Self { base, runs, added: None, direction: Direction::Forward })
    }

    /// The `runs` of a block in key order, and rows to go before the block's rows at some places.
    pub fn cached(
        block: Block,
        mut runs: VecDeque<Range<usize>>,
        added: Option<(Block, Vec<usize>)>,
        direction: Direction,
        work: &mut Work,
    ) -> Result<Self> {
        let rows = runs.iter().map(Range::len).sum();
        let base = Source::new(block, rows, true, work)?;
        if work.adaptive_filter.rules_out(&base.methods, rows, &mut work.tally) {
            base.count(rows, work);
            runs.clear();
        }
        let added = added.map(|(block, places)| -> Result<_> {
            let source = Source::new(block, places.len(), true, work)?;
            Ok(Added { source, untested: 0..places.len(), places })
        });
        Ok(Self { base, runs, added: added.transpose()?, direction })
    }

    /// After a step: `None` if the piece is finished, and else, in a merge, its next row's key.
    pub fn frontier(&self) -> Option<&[u8]> {
        let keys = &self.base.block.keys;
        self.next_row().map(|row| if row < keys.rows() { keys.get(row) } else { &[] })
    }

    /// Tests rows until enough have passed, and unpacks those.
    pub fn step(&mut self, work: &mut Work, quota: Quota) -> Result<Option<Chunk>> {
        let wanted = quota.rows.min(BATCH_BYTES.div_ceil(self.base.block.row_bytes.max(1)));
        let (mut kept, mut examined) = (Selection::default(), 0);
        while let Some(window) = self.take_window(wanted - kept.count()) {
            examined += window.count();
            kept.append(self.base.test(window, work)?);
            let is_due = kept.count() * 4 >= wanted * 3 || examined >= quota.tested_rows;
            if is_due || self.direction == Direction::Backward {
                break;
            }
        }
        let next_row = self.next_row();
        let mut kept_added = Selection::default();
        if let Some(added) = &mut self.added {
            let due = Selection::Run(added.take_due(next_row, self.direction));
            kept_added = added.source.test(due, work)?;
        }
        if kept.count() + kept_added.count() == 0 {
            return Ok(None);
        }
        self.assemble(kept, kept_added, work).map(Some)
    }

    fn assemble(
        &self,
        mut kept: Selection,
        mut kept_added: Selection,
        work: &mut Work,
    ) -> Result<Chunk> {
        let batch = self.base.unpack(&mut kept, work)?;
        let mut keys = Keys::default();
        let added = self.added.as_ref().filter(|_| kept_added.count() > 0);
        if added.is_none() && self.direction == Direction::Forward {
            if work.is_merged {
                kept.list()
                    .iter()
                    .for_each(|&row| keys.push(self.base.block.keys.get(row as usize)));
            }
            return Ok(Chunk { batch, keys });
        }

        let added_batch =
            added.map(|added| added.source.unpack(&mut kept_added, work)).transpose()?;
        let (rows, added_rows) = (&*kept.list(), &*kept_added.list());
        let mut picks = Vec::with_capacity(rows.len() + added_rows.len());
        let mut next = 0;
        for (position, &row) in added_rows.iter().enumerate() {
            let place = added.map_or(0, |added| added.places[row as usize]);
            let before = rows.partition_point(|&row| (row as usize) < place);
            picks.extend((next..before).map(|position| (0, position)));
            picks.push((1, position));
            next = before;
        }
        picks.extend((next..rows.len()).map(|position| (0, position)));
        if self.direction == Direction::Backward {
            picks.reverse();
        }
        if work.is_merged {
            for &(source, position) in &picks {
                keys.push(match added.filter(|_| source == 1) {
                    Some(added) => added.source.block.keys.get(added_rows[position] as usize),
                    None => self.base.block.keys.get(rows[position] as usize),
                });
            }
        }
        let batches = [&batch].into_iter().chain(&added_batch).collect_vec();
        Ok(Chunk { batch: interleave(&work.output, &batches, &picks)?, keys })
    }

    fn next_row(&self) -> Option<usize> {
        match self.direction {
            Direction::Forward => self.runs.front().map(|run| run.start),
            Direction::Backward => self.runs.back().map(|run| run.end - 1),
        }
    }

    /// Takes up to `limit` of the rows that come next.
    fn take_window(&mut self, limit: usize) -> Option<Selection> {
        let first = self.take_run(limit)?;
        if first.len() >= LONG_RUN.min(limit) || self.runs.is_empty() {
            return Some(Selection::Run(first));
        }
        let mut rows = first.map(|row| row as u32).collect_vec();
        while rows.len() < limit
            && let Some(run) = self.take_run(limit - rows.len())
        {
            rows.extend(run.map(|row| row as u32));
        }
        if self.direction == Direction::Backward {
            rows.sort_unstable();
        }
        Some(Selection::Listed(rows))
    }

    fn take_run(&mut self, limit: usize) -> Option<Range<usize>> {
        match self.direction {
            Direction::Forward => match self.runs.front_mut()? {
                run if run.len() > limit => {
                    run.start += limit;
                    Some(run.start - limit..run.start)
                }
                _ => self.runs.pop_front(),
            },
            Direction::Backward => match self.runs.back_mut()? {
                run if run.len() > limit => {
                    run.end -= limit;
                    Some(run.end..run.end + limit)
                }
                _ => self.runs.pop_back(),
            },
        }
    }
}

impl Added {
    /// Takes the rows that come before the base's `next_row`, or all if it has none.
    fn take_due(&mut self, next_row: Option<usize>, direction: Direction) -> Range<usize> {
        let Some(next_row) = next_row else { return std::mem::take(&mut self.untested) };
        let Range { start, end } = self.untested;
        let border = start + self.places[start..end].partition_point(|&place| place <= next_row);
        let (due, rest) = match direction {
            Direction::Forward => (start..border, border..end),
            Direction::Backward => (border..end, start..border),
        };
        self.untested = rest;
        due
    }
}

/// Picks rows, each by its batch and its position there, from batches of `columns`.
pub fn interleave(
    columns: &Arc<[Column]>,
    batches: &[&Batch],
    picks: &[(usize, usize)],
) -> Result<Batch> {
    let arrays = (0..columns.len()).map(|column| {
        let parts: Vec<&dyn Array> = batches.iter().map(|batch| &*batch.arrays()[column]).collect();
        arrow_select::interleave::interleave(&parts, picks)
    });
    Ok(Batch::new(columns.clone(), arrays.collect::<Result<_, _>>()?, picks.len()))
}
