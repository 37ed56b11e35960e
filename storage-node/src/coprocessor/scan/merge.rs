//! Merges the rows of several shards by their keys.

use unnestdb_common::{Batch, Result};

use super::piece::{Chunk, interleave};
use super::shard::ShardScanner;
use super::{FIRST_BATCH_ROWS, Quota, Work};
use crate::mvcc::Direction;

/// What a shard reads at first, when it has only a share of the first batch to fill.
const FIRST_CHUNK_ROWS: usize = FIRST_BATCH_ROWS / 4;

pub struct Merge<'a> {
    lanes: Vec<Lane<'a>>,
    /// The unfinished lanes, the one whose head comes first last.
    order: Vec<usize>,
    direction: Direction,
}

struct Lane<'a> {
    scanner: ShardScanner<'a>,
    chunk: Option<Chunk>,
    /// The rows of `chunk` that have been passed on.
    taken: usize,
    examined: u64,
}

impl Lane<'_> {
    fn waiting(&self) -> Option<&Chunk> {
        self.chunk.as_ref().filter(|chunk| self.taken < chunk.batch.rows())
    }

    /// The key of its next row, or else how far it has read. So a shard in which no row passes is
    /// read no further than the others.
    fn head(&self) -> Option<&[u8]> {
        self.waiting().map(|chunk| chunk.keys.get(self.taken)).or_else(|| self.scanner.frontier())
    }

    fn refill(&mut self, work: &mut Work) -> Result<()> {
        let before = work.tally.rows;
        self.chunk = self.scanner.step(work, Quota::after(self.examined, FIRST_CHUNK_ROWS))?;
        self.taken = 0;
        self.examined += work.tally.rows - before;
        Ok(())
    }
}

impl<'a> Merge<'a> {
    pub fn new(scanners: Vec<ShardScanner<'a>>, direction: Direction) -> Self {
        let lane = |scanner| Lane { scanner, chunk: None, taken: 0, examined: 0 };
        let lanes = scanners.into_iter().map(lane).collect();
        let mut merge = Self { lanes, order: Vec::new(), direction };
        (0..merge.lanes.len()).for_each(|lane| merge.enqueue(lane));
        merge
    }

    pub fn is_finished(&self) -> bool {
        self.order.is_empty()
    }

    /// Gives the rows that are known to come next, or else reads on in the shard that is behind.
    pub fn step(&mut self, work: &mut Work, quota: Quota) -> Result<Option<Batch>> {
        let mut picks = Vec::new();
        while picks.len() < quota.rows
            && let Some(lane) = self.order.pop_if(|lane| self.lanes[*lane].waiting().is_some())
        {
            picks.push((lane, self.lanes[lane].taken));
            self.lanes[lane].taken += 1;
            self.enqueue(lane);
        }
        let Some(&(first, _)) = picks.first() else {
            if let Some(lane) = self.order.pop() {
                self.lanes[lane].refill(work)?;
                self.enqueue(lane);
            }
            return Ok(None);
        };
        // A lane without a chunk is never picked, so any batch can hold its place.
        let batch = |lane: usize| self.lanes[lane].chunk.as_ref().map(|chunk| &chunk.batch);
        let batches = (0..self.lanes.len()).filter_map(|lane| batch(lane).or(batch(first)));
        interleave(&work.output, &batches.collect::<Vec<_>>(), &picks).map(Some)
    }

    fn enqueue(&mut self, lane: usize) {
        let Some(head) = self.lanes[lane].head() else { return };
        let place = self.order.partition_point(|&other| {
            self.lanes[other].head().is_some_and(|other| self.direction.order(other, head).is_gt())
        });
        self.order.insert(place, lane);
    }
}
