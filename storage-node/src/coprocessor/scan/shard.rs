//! Reads one shard's spans, from the cache where it serves them and from RocksDB elsewhere.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::Result;
use unnestdb_common::codec::suffix;
use unnestdb_common::codec::{RowDecoder, Span};
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::ShardScan;

use super::piece::{Chunk, Piece};
use super::remainder::Remainder;
use super::{BATCH_BYTES, FIRST_BATCH_ROWS, Quota, Work};
use crate::cache::{Block, Delta, Found, Keys, Packed, Reader};
use crate::coprocessor::wide_rows::ReaderPermit;
use crate::mvcc::{Cursor, Direction};

pub struct ShardScanner<'a> {
    shard: ShardId,
    reader: Option<Reader<'a>>,
    /// An unfinished piece, and what comes after it.
    piece: Option<Piece>,
    remainder: Remainder,
}

impl<'a> ShardScanner<'a> {
    pub fn new(scan: ShardScan, direction: Direction, reader: Option<Reader<'a>>) -> Self {
        let remainder = Remainder::new(scan.spans, scan.writes, direction);
        Self { shard: scan.shard, reader, piece: None, remainder }
    }

    /// The suffix of a key that no row still to come is before, or `None` at the end.
    pub fn frontier(&self) -> Option<&[u8]> {
        self.piece.as_ref().and_then(Piece::frontier).or_else(|| {
            self.remainder.next_span().map(|span| match self.remainder.direction {
                Direction::Forward => suffix(&span.start),
                Direction::Backward => suffix(&span.end),
            })
        })
    }

    /// Reads on, and gives the rows that passed, if any did.
    pub fn step(&mut self, work: &mut Work, quota: Quota) -> Result<Option<Chunk>> {
        if self.piece.is_none() {
            self.piece = self.next_piece(work, quota)?;
        }
        let Some(piece) = &mut self.piece else { return Ok(None) };
        let chunk = piece.step(work, quota)?;
        self.piece.take_if(|piece| piece.frontier().is_none());
        Ok(chunk)
    }

    fn next_piece(&mut self, work: &mut Work, quota: Quota) -> Result<Option<Piece>> {
        let Some((span, hull)) = self.remainder.next_span().zip(self.remainder.hull()) else {
            return Ok(None);
        };
        let found = match &mut self.reader {
            Some(reader) => reader.find(span, self.remainder.direction, &work.fields)?,
            None => Found::Uncached(hull),
        };
        let (piece, part) = match found {
            Found::Cached { span: mut part, block, delta } => {
                self.remainder.limit(&mut part);
                (self.read_cached(&part, block, &delta, work)?, part)
            }
            Found::Uncached(mut part) => {
                self.remainder.limit(&mut part);
                (self.read_stored(&mut part, work, quota)?, part)
            }
        };
        self.remainder.pass(part);
        Ok(Some(piece))
    }

    /// The rows of `block` in `part`, under the commits since its load and the reader's own writes.
    fn read_cached(
        &self,
        part: &Span,
        block: Block,
        delta: &Delta,
        work: &mut Work,
    ) -> Result<Piece> {
        let committed = delta.visible(part, work.snapshot);
        let committed = committed.filter(|change| self.remainder.contains(&change.key));
        let changes = committed.merge_by(self.remainder.writes_in(part), |a, b| a.key <= b.key);
        let latest = changes.coalesce(|a, b| if a.key == b.key { Ok(b) } else { Err((a, b)) });
        let changes =
            latest.map(|change| (suffix(&change.key), change.value.as_ref())).collect_vec();

        let (mut added, mut places, mut replaced) = (None, Vec::new(), Vec::new());
        let mut place = 0;
        for &(key, value) in &changes {
            place = block.keys.seek(place, key);
            replaced.extend(block.keys.has_at(place, key).then_some(place));
            if let Some(row) = value {
                added
                    .get_or_insert_with(|| BlockBuilder::new(work, changes.len()))
                    .push(key, row)?;
                places.push(place);
            }
        }
        let runs = runs(&block.keys, self.remainder.spans_in(part), replaced);
        let added = added.map(|added| (added.finish(), places));
        Piece::cached(block, runs, added, self.remainder.direction, work)
    }

    /// Reads the first rows of `part` from RocksDB, and shortens it to what was read.
    fn read_stored(&mut self, part: &mut Span, work: &mut Work, quota: Quota) -> Result<Piece> {
        let direction = self.remainder.direction;
        let spans = self.remainder.spans_in(part);
        let scan = ShardScan {
            shard: self.shard,
            spans: spans
                .map(|(start, end)| Span { start: start.clone(), end: end.clone() })
                .collect(),
            writes: self.remainder.writes_in(part).cloned().collect(),
        };
        let permit = ReaderPermit::acquire();
        let mut cursor = Cursor::new(work.engine, scan, work.snapshot, direction);
        let allowance = self.reader.as_ref().map_or(usize::MAX, Reader::uncached_allowance);
        let wanted = quota.rows.min(allowance);
        // Most reads that have not yet proved wide are of a row or two.
        let capacity = if wanted > FIRST_BATCH_ROWS { wanted } else { 1 };
        let mut block = BlockBuilder::new(work, capacity);
        while cursor.advance()? {
            work.width.check_row(cursor.row().value.len())?;
            block.push(suffix(&cursor.row().key), &cursor.row().value)?;
            if block.decoder.rows() >= wanted || block.bytes >= BATCH_BYTES {
                // A cut lies just below a key, so going forward it takes the next row's.
                if direction == Direction::Backward || cursor.advance()? {
                    self.remainder.cut(part, &Bytes::copy_from_slice(&cursor.row().key));
                }
                break;
            }
        }
        drop((cursor, permit));
        if let Some(reader) = &mut self.reader {
            reader.count_uncached(block.decoder.rows());
        }
        Piece::stored(block.finish(), work)
    }
}

/// The rows within `spans`, less the ascending rows `replaced`, each of which lies in a span.
fn runs<'a>(
    keys: &Keys,
    spans: impl Iterator<Item = (&'a Bytes, &'a Bytes)>,
    replaced: Vec<usize>,
) -> VecDeque<Range<usize>> {
    let mut runs = VecDeque::<Range<usize>>::new();
    let mut add = |run: Range<usize>| match runs.back_mut() {
        _ if run.is_empty() => {}
        Some(last) if last.end == run.start => last.end = run.end,
        _ => runs.push_back(run),
    };
    let (mut replaced, mut end) = (replaced.into_iter().peekable(), 0);
    for (low, high) in spans {
        let mut start = keys.seek(end, suffix(low));
        end = keys.seek(start, suffix(high));
        while let Some(row) = replaced.next_if(|&row| row < end) {
            add(start..row);
            start = start.max(row + 1);
        }
        add(start..end);
    }
    runs
}

/// Makes a block of rows that are read once, and so are not worth packing.
struct BlockBuilder {
    decoder: RowDecoder,
    /// Only for a merge.
    keys: Option<Keys>,
    bytes: usize,
}

impl BlockBuilder {
    fn new(work: &Work, capacity: usize) -> Self {
        let keys = work.is_merged.then(Keys::default);
        Self { decoder: RowDecoder::new(&work.fields, capacity), keys, bytes: 0 }
    }

    fn push(&mut self, suffix: &[u8], row: &[u8]) -> Result<()> {
        if let Some(keys) = &mut self.keys {
            keys.push(suffix);
        }
        self.bytes += row.len();
        self.decoder.push(row)
    }

    fn finish(self) -> Block {
        let batch = self.decoder.finish();
        let columns = batch.arrays().iter().map(|array| Arc::new(Packed::Plain(array.clone())));
        Block {
            rows: batch.rows(),
            row_bytes: self.bytes / batch.rows().max(1),
            keys: Arc::new(self.keys.unwrap_or_default()),
            columns: columns.collect(),
        }
    }
}
