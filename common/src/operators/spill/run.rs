//! A sequence of rows on disk, as blocks that each hold one encoded batch.

use std::ops::Range;
use std::rc::Rc;

use super::{FAN, SpillFile};
use crate::batch::BATCH_ROWS;
use crate::budget::Buffers;
use crate::codec::{BatchDecoder, encode_batch};
use crate::operators::buffer::{RowBuffer, working_bytes};
use crate::operators::{BoxedOperator, Operator};
use crate::{Batch, Result};

/// A block takes its writer's share of an operator's guaranteed memory, within these bounds.
const LEAST_BLOCK_BYTES: usize = if cfg!(test) { 1 } else { 16 << 10 };
const MOST_BLOCK_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(in crate::operators) struct Run {
    file: Rc<SpillFile>,
    blocks: Vec<Block>,
}

#[derive(Clone)]
struct Block {
    place: Range<usize>,
    decoder: BatchDecoder,
    /// What its rows would take in an operator.
    bytes: usize,
}

impl Run {
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// What its rows would take in an operator.
    pub fn bytes(&self) -> usize {
        self.blocks.iter().map(|block| block.bytes).sum()
    }

    /// Keeps the first rows that fit in `room`, but at least one block, and gives the others.
    pub fn split_off(&mut self, room: usize) -> Self {
        let mut bytes = 0;
        let fitting = self.blocks.iter().take_while(|block| {
            bytes += block.bytes;
            bytes <= room
        });
        let kept = fitting.count().max(1).min(self.blocks.len());
        Self { file: self.file.clone(), blocks: self.blocks.split_off(kept) }
    }

    pub fn open<'a>(self) -> BoxedOperator<'a> {
        Box::new(RunReader { file: self.file, blocks: self.blocks.into_iter() })
    }
}

struct RunReader {
    file: Rc<SpillFile>,
    blocks: std::vec::IntoIter<Block>,
}

impl Operator for RunReader {
    fn next(&mut self) -> Result<Option<Batch>> {
        let Some(block) = self.blocks.next() else { return Ok(None) };
        block.decoder.decode(&self.file.read(block.place)?).map(Some)
    }
}

pub(in crate::operators) struct RunWriter {
    run: Run,
    pending: RowBuffer,
    block_bytes: usize,
    /// For `pending`.
    buffers: Buffers,
}

impl RunWriter {
    pub(super) fn new(file: Rc<SpillFile>) -> Self {
        let block_bytes =
            (file.context().quota.guaranteed() / FAN).clamp(LEAST_BLOCK_BYTES, MOST_BLOCK_BYTES);
        let (pending, buffers) = (RowBuffer::default(), file.context().buffers());
        Self { run: Run { file, blocks: Vec::new() }, pending, block_bytes, buffers }
    }

    /// Adds the rows of `batch` at the positions `rows`.
    pub fn push_rows(&mut self, batch: &Batch, rows: &[u32]) -> Result<()> {
        self.pending.push_rows(batch, rows)?;
        self.flush_if_full()
    }

    /// Adds all the rows of `input`, and ends the run.
    pub fn drain(mut self, input: &mut dyn Operator) -> Result<Run> {
        while let Some(batch) = input.next()? {
            self.pending.push(&batch)?;
            self.flush_if_full()?;
        }
        self.finish()
    }

    pub fn finish(mut self) -> Result<Run> {
        self.flush()?;
        Ok(self.run)
    }

    fn flush_if_full(&mut self) -> Result<()> {
        let is_full =
            self.pending.memory() >= self.block_bytes || self.pending.rows() >= BATCH_ROWS / 2;
        if is_full {
            self.flush()?;
        }
        self.buffers.set(self.pending.memory());
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let Some(rows) = self.pending.take()? else { return Ok(()) };
        let blocks = (rows.bytes() / self.block_bytes).max(rows.rows().div_ceil(BATCH_ROWS));
        let (length, decoder) = (rows.rows().div_ceil(blocks), BatchDecoder::new(rows.columns()));
        for start in (0..rows.rows()).step_by(length) {
            let block = rows.slice(start, length.min(rows.rows() - start));
            self.run.blocks.push(Block {
                place: self.run.file.append(&encode_batch(&block)?)?,
                decoder: decoder.clone(),
                bytes: working_bytes(block.bytes(), block.rows()),
            });
        }
        Ok(())
    }
}
