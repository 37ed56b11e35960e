//! Cuts a file that arrives in chunks into batches of lines, with an array for each field.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::BinaryViewBuilder;
use unnestdb_common::batch::BATCH_ROWS;
use unnestdb_common::expr::Column;
use unnestdb_common::ids::ColumnId;
use unnestdb_common::types::DataType;
use unnestdb_common::{Batch, Code, Result};

use super::at_line;
use super::line::{Line, Scanner};
use crate::parser::ast::FileFormat;
use crate::state::MAX_REQUEST_BYTES;
use crate::statement::Upload;

/// How much text is gathered before it is split.
const BLOCK_BYTES: usize = 512 << 10;

/// Consecutive lines with the same number of fields.
pub struct Lines {
    /// A column's id is its field's position. They are Binary unless all of them are UTF-8.
    pub fields: Batch,
    /// The line of the file that each row starts on, from 1.
    pub numbers: Vec<u64>,
}

pub struct Splitter<'a> {
    scanner: Scanner<'a>,
    upload: &'a mut dyn Upload,
    pub(super) block_bytes: usize,
    text: Vec<u8>,
    /// Where the next line starts in `text`, and its number.
    position: usize,
    number: u64,
    has_ended: bool,
    to_ignore: u64,
}

impl<'a> Splitter<'a> {
    /// A line should have `width` fields.
    pub fn new(format: &'a FileFormat, width: usize, upload: &'a mut dyn Upload) -> Self {
        Self {
            scanner: Scanner::new(format, width),
            upload,
            block_bytes: BLOCK_BYTES,
            text: Vec::new(),
            position: 0,
            number: 1,
            has_ended: false,
            to_ignore: format.ignored_lines,
        }
    }

    /// Whether the file is no larger than `bytes`. Only before the first batch.
    pub fn is_within(&mut self, bytes: usize) -> Result<bool> {
        self.fill(bytes + 1)?;
        Ok(self.text.len() <= bytes)
    }

    pub fn next_lines(&mut self) -> Result<Option<Lines>> {
        loop {
            let lines = self.split()?;
            if lines.is_some() || self.has_ended {
                return Ok(lines);
            }
            self.text.drain(..std::mem::take(&mut self.position));
            // Doubling keeps a long line from being scanned more than a few times.
            self.fill(self.block_bytes.max(2 * self.text.len()))?;
        }
    }

    fn fill(&mut self, bytes: usize) -> Result<()> {
        while !self.has_ended && self.text.len() < bytes {
            match self.upload.next_chunk()? {
                Some(chunk) => self.text.extend_from_slice(&chunk),
                None => self.has_ended = true,
            }
        }
        Ok(())
    }

    /// The next lines that `text` has in full.
    fn split(&mut self) -> Result<Option<Lines>> {
        let (start, mut line) = (self.position, Line::default());
        let (mut builders, mut numbers) = (Vec::<BinaryViewBuilder>::new(), Vec::new());
        while numbers.len() < BATCH_ROWS && self.scan(&mut line)? {
            if line.width() > 0 {
                if numbers.is_empty() {
                    let rows = BATCH_ROWS.min((self.text.len() - self.position) / line.length);
                    builders.resize_with(line.width(), || BinaryViewBuilder::with_capacity(rows));
                } else if line.width() != builders.len() {
                    break;
                }
                let values = line.values(&self.text[self.position..]);
                builders.iter_mut().zip(values).for_each(|(out, value)| out.append_option(value));
                numbers.push(self.number);
            }
            self.position += line.length;
            self.number += 1 + line.inner_breaks;
            self.to_ignore = self.to_ignore.saturating_sub(1);
        }
        if numbers.is_empty() {
            return Ok(None);
        }
        // Separators are whole characters, so one check serves for all the fields.
        let is_utf8 = str::from_utf8(&self.text[start..self.position]).is_ok();
        let ty = if is_utf8 { DataType::Text } else { DataType::Binary };
        let columns: Vec<_> =
            (0..builders.len() as u32).map(|at| Column { id: ColumnId(at), ty }).collect();
        let arrays = builders.iter_mut().map(|builder| Arc::new(builder.finish()) as ArrayRef);
        Ok(Some(Lines { fields: Batch::new(columns, arrays.collect(), numbers.len()), numbers }))
    }

    /// Reads the next line, and tells whether there is one that no more text could change.
    fn scan(&self, line: &mut Line) -> Result<bool> {
        let text = &self.text[self.position..];
        if self.to_ignore > 0 {
            self.scanner.skip(text, line);
        } else {
            self.scanner.scan(text, line);
        }
        let problem = if line.length > MAX_REQUEST_BYTES {
            Code::PacketTooLarge.error(format!(
                "A line is longer than {} MiB; look for a wrong terminator or an open quote",
                MAX_REQUEST_BYTES >> 20
            ))
        } else if !self.has_ended {
            return Ok(line.length + self.scanner.lookahead() <= text.len());
        } else if line.is_unclosed {
            Code::WrongFieldTerminators.error("The file ends within a quoted field of the row")
        } else {
            return Ok(!text.is_empty());
        };
        Err(at_line(problem, self.number))
    }
}
