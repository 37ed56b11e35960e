//! Rewrites CSV as the text that LOAD DATA reads with [`CLAUSES`], a chunk at a time.
//!
//! LOAD DATA alone cannot take mixed line endings or an empty field for NULL. CSV crates forgive
//! broken quoting, and do not say whether a field was quoted, on which NULL depends. Each line break
//! is kept, so the server's line numbers are the file's.

use anyhow::{Result, bail};
use unnestdb_proto::sql::{Column, Type};

use super::types::{doubt, type_of};

/// Only a record starts with the mark, so the server passes over blank lines.
pub const CLAUSES: &str = "LINES STARTING BY '>'";
const RECORD_MARK: u8 = b'>';
/// The server's limit for a line.
const MAX_RECORD_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq)]
enum State {
    FieldStart,
    Unquoted,
    Quoted,
    /// After a quote within quotes, which either ends the field or is the first of two.
    AfterQuote,
}

/// How a file is written.
pub struct Dialect {
    pub has_header: bool,
    pub delimiter: u8,
    /// An unquoted field with this text is NULL. Without it, an empty one is.
    pub null: Option<String>,
    /// Whether the spaces before a field are no part of it.
    pub skips_spaces: bool,
}

pub struct Rewriter {
    dialect: Dialect,
    /// The table's columns, and the type that each field goes to, once that is known.
    columns: Vec<Column>,
    types: Vec<Type>,
    state: State,
    previous: u8,
    field: Vec<u8>,
    /// The line that is being read, and that on which its record began.
    line: u64,
    record_line: u64,
    /// The record's finished fields, and the bytes that it has taken.
    fields: usize,
    record_bytes: usize,
    /// Whether the record has more than delimiters so far.
    has_content: bool,
    /// The fields of the first record, as far as it has been read.
    first: Vec<Vec<u8>>,
    /// Set once the first record is complete.
    width: Option<usize>,
}

impl Rewriter {
    pub fn new(dialect: Dialect, columns: Vec<Column>) -> Self {
        let types = if dialect.has_header {
            Vec::new()
        } else {
            columns.iter().map(|column| column.r#type()).collect()
        };
        Self {
            dialect,
            columns,
            types,
            state: State::FieldStart,
            previous: 0,
            field: Vec::new(),
            line: 1,
            record_line: 1,
            fields: 0,
            record_bytes: 0,
            has_content: false,
            first: Vec::new(),
            width: None,
        }
    }

    pub fn first_record(&self) -> Option<&[Vec<u8>]> {
        self.width.map(|_| &self.first[..])
    }

    /// Takes the file's next bytes, and adds to `out` the fields that they complete.
    pub fn push(&mut self, text: &[u8], out: &mut Vec<u8>) -> Result<()> {
        for &byte in text {
            let is_second_half = byte == b'\n' && self.previous == b'\r';
            self.previous = byte;
            self.record_bytes += 1;
            match (self.state, byte) {
                (State::Quoted, b'"') => self.state = State::AfterQuote,
                (State::Quoted, _) => {
                    self.line += u64::from(byte == b'\n');
                    self.field.push(byte);
                }
                (State::AfterQuote, b'"') => {
                    self.state = State::Quoted;
                    self.field.push(byte);
                }
                _ if is_second_half => {}
                (_, b'\r' | b'\n') => self.end_record(out)?,
                _ if byte == self.dialect.delimiter => self.end_field(out)?,
                (State::FieldStart, b' ') if self.dialect.skips_spaces => {}
                (State::FieldStart, b'"') => self.state = State::Quoted,
                (State::AfterQuote, _) => bail!(
                    "line {}: text follows a closing quote; double each quote within a field, \
                     and check --delimiter",
                    self.line
                ),
                (_, b'"') if self.field.trim_ascii().is_empty() => {
                    bail!(
                        "line {}: a space comes before an opening quote; try --skip-spaces",
                        self.line
                    )
                }
                _ => {
                    self.state = State::Unquoted;
                    self.field.push(byte);
                }
            }
        }
        if self.record_bytes > MAX_RECORD_BYTES {
            bail!("line {}: the record is over 64 MiB; look for an open quote", self.record_line);
        }
        Ok(())
    }

    /// Ends a last line that has no line break.
    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        match self.state {
            State::Quoted => bail!("line {}: a quote is never closed", self.record_line),
            State::FieldStart if self.fields == 0 => Ok(()),
            _ => self.end_record(out),
        }
    }

    fn end_field(&mut self, out: &mut Vec<u8>) -> Result<()> {
        out.push(if self.fields == 0 { RECORD_MARK } else { b'\t' });
        let needs_escape = |byte: &u8| matches!(byte, b'\\' | b'\t' | b'\n');
        let null = self.dialect.null.as_deref().unwrap_or_default().as_bytes();
        if self.state != State::AfterQuote && self.field == null {
            out.extend(b"\\N");
        } else if let Some(reason) =
            self.types.get(self.fields).and_then(|&ty| doubt(&self.field, ty))
        {
            let (line, number) = (self.record_line, self.fields + 1);
            let text = String::from_utf8_lossy(&self.field);
            bail!("line {line}, field {number}: '{text:.64}' {reason}");
        } else if self.field.iter().any(needs_escape) {
            for byte in &self.field {
                out.extend(needs_escape(byte).then_some(b'\\'));
                out.push(*byte);
            }
        } else {
            out.extend(&self.field);
        }
        // More than a table can have columns need not be kept.
        if self.width.is_none() && self.first.len() <= usize::from(u16::MAX) {
            self.first.push(self.field.clone());
        }
        self.field.clear();
        self.fields += 1;
        self.has_content |= self.state != State::FieldStart;
        self.state = State::FieldStart;
        Ok(())
    }

    fn end_record(&mut self, out: &mut Vec<u8>) -> Result<()> {
        // In a file of one column, a blank line is an empty field.
        let is_blank = self.state == State::FieldStart && self.fields == 0;
        if !is_blank || self.width.is_none_or(|width| width == 1) {
            self.end_field(out)?;
            if self.dialect.has_header && self.width.is_none() {
                self.types = self.first.iter().map(|name| type_of(name, &self.columns)).collect();
            }
            let (line, fields) = (self.record_line, self.fields);
            let width = *self.width.get_or_insert(fields);
            if fields != width {
                let hint = if width == 1 { "; check --delimiter" } else { "" };
                bail!(
                    "line {line}: the number of fields is {fields}, but {width} in the first record{hint}"
                );
            }
            // Spreadsheets write their empty rows like this.
            if width > 1 && !self.has_content && self.dialect.null.is_none() {
                bail!(
                    "line {line}: every field is empty; delete the line, or give --null '' to \
                     import it as a row of NULLs"
                );
            }
        }
        out.push(b'\n');
        self.has_content = false;
        self.line += 1;
        (self.record_line, self.fields, self.record_bytes) = (self.line, 0, 0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text for the server, or the error, which must not depend on where chunks end.
    fn rewritten(csv: &str) -> String {
        let in_chunks = |size| {
            let dialect =
                Dialect { has_header: false, delimiter: b',', null: None, skips_spaces: false };
            let (mut rewriter, mut out) = (Rewriter::new(dialect, Vec::new()), Vec::new());
            let pushed = csv.as_bytes().chunks(size).try_for_each(|c| rewriter.push(c, &mut out));
            match pushed.and_then(|()| rewriter.finish(&mut out)) {
                Ok(()) => String::from_utf8(out).unwrap(),
                Err(error) => error.to_string(),
            }
        };
        assert_eq!(in_chunks(1), in_chunks(1000));
        in_chunks(1)
    }

    #[test]
    fn records_keep_their_values_and_lines() {
        assert_eq!(rewritten(""), "");
        assert_eq!(rewritten("a,b\r\n\r\n,\"\"\rNULL,\\N"), ">a\tb\n\n>\\N\t\n>NULL\t\\\\N\n");
        assert_eq!(rewritten("\"a,\r\n\"\"b\"\"\",5\"\t\n"), ">a,\r\\\n\"b\"\t5\"\\\t\n");
        assert_eq!(rewritten("a\n\nb\n"), ">a\n>\\N\n>b\n");
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (bad, expected) in [
            ("1,2,\n", "the number of fields is 3, but 2 in the first record"),
            (",\n", "every field is empty"),
            ("1\n", "the number of fields is 1"),
            ("\"1\"2,3\n", "text follows a closing quote"),
            ("1, \"2\"\n", "a space comes before an opening quote"),
            ("1,\"2\n3,4\n", "a quote is never closed"),
        ] {
            let error = rewritten(&format!("\"a\n\",b\n{bad}"));
            assert!(error.starts_with(&format!("line 3: {expected}")), "{error}");
        }
    }
}
