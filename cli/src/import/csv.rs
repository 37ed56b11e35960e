//! Rewrites CSV as the text that LOAD DATA reads with [`CLAUSES`], a chunk at a time.
//!
//! LOAD DATA alone cannot take mixed line endings or an empty field for NULL. CSV crates forgive
//! broken quoting, and do not say whether a field was quoted, on which NULL depends. Each line break
//! is kept, so the server's line numbers are the file's.

use anyhow::{Result, anyhow, bail};

use super::layout::Layout;
use super::values::Spelling;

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

/// How a file's fields are written.
pub struct Dialect {
    /// An unquoted field with this text is NULL. Without it, an empty one is.
    pub null: Option<String>,
    /// Whether the spaces before a field are no part of it.
    pub skips_spaces: bool,
    pub spelling: Spelling,
}

pub struct Rewriter {
    layout: Layout,
    dialect: Dialect,
    state: State,
    previous: u8,
    field: Vec<u8>,
    /// The record so far, as the server reads it.
    record: Vec<u8>,
    /// The line that is being read, and that on which its record began.
    line: usize,
    record_line: usize,
    /// The record's finished fields, and the bytes that it has taken.
    fields: usize,
    record_bytes: usize,
    /// Whether the record has more than delimiters and blanks so far.
    has_content: bool,
    /// Its first bad field, which does not count if the record turns out to be blank.
    problem: Option<String>,
    /// The records of nothing but delimiters that it has left out.
    pub empty_rows: usize,
}

impl Rewriter {
    /// It takes the text from the layout's start on.
    pub fn new(layout: Layout, dialect: Dialect) -> Self {
        let line = layout.start.1 + 1;
        Self {
            layout,
            dialect,
            state: State::FieldStart,
            previous: 0,
            field: Vec::new(),
            record: Vec::new(),
            line,
            record_line: line,
            fields: 0,
            record_bytes: 0,
            has_content: false,
            problem: None,
            empty_rows: 0,
        }
    }

    /// Takes the file's next bytes, and adds to `out` the records that they complete.
    pub fn push(&mut self, text: &[u8], out: &mut Vec<u8>) -> Result<()> {
        for &byte in text {
            let is_second_half = byte == b'\n' && self.previous == b'\r';
            self.previous = byte;
            self.record_bytes += 1;
            match (self.state, byte) {
                (State::Quoted, b'"') => self.state = State::AfterQuote,
                (State::Quoted, _) => {
                    self.line += usize::from(byte == b'\n');
                    self.field.push(byte);
                }
                (State::AfterQuote, b'"') => {
                    self.state = State::Quoted;
                    self.field.push(byte);
                }
                _ if is_second_half => {}
                (_, b'\r' | b'\n') => self.end_record(out)?,
                _ if byte == self.layout.delimiter => self.end_field()?,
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

    fn end_field(&mut self) -> Result<()> {
        let (is_quoted, field) = (self.state == State::AfterQuote, &self.field[..]);
        let (line, number, is_blank) =
            (self.record_line, self.fields + 1, field.trim_ascii().is_empty());
        match self.layout.fields.get(self.fields) {
            Some(Some(column)) => {
                self.record.push(if self.record.is_empty() { RECORD_MARK } else { b'\t' });
                // Where all is quoted, so is a missing number.
                if (!is_quoted || !column.holds_strings())
                    && field == self.dialect.null.as_deref().unwrap_or_default().as_bytes()
                {
                    self.record.extend(b"\\N");
                    if !column.takes_null {
                        self.refuse(
                            column.name.clone(),
                            "means NULL, which the column refuses; check --null",
                        );
                    }
                } else {
                    match self.dialect.spelling.read(field, column) {
                        Ok(value) => push_escaped(&mut self.record, &value),
                        Err(reason) => self.refuse(column.name.clone(), reason),
                    }
                }
            }
            Some(None) if !is_blank => {
                bail!("line {line}: field {number} has a value, but no name in the header")
            }
            _ => {}
        }
        self.has_content |= is_quoted || !is_blank;
        self.field.clear();
        (self.fields, self.state) = (number, State::FieldStart);
        Ok(())
    }

    fn refuse(&mut self, column: String, reason: &str) {
        let (line, text) = (self.record_line, String::from_utf8_lossy(&self.field));
        self.problem.get_or_insert_with(|| {
            format!("line {line}, column '{column}': '{text:.64}' {reason}")
        });
    }

    fn end_record(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.end_field()?;
        let (line, fields, width) = (self.record_line, self.fields, self.layout.fields.len());
        // Spreadsheets write their empty rows as delimiters, of which one column has none.
        let is_row =
            self.has_content || (fields == width && self.dialect.null.as_deref() == Some(""));
        let problem = self.problem.take();
        if !is_row {
            self.empty_rows += usize::from(fields > 1 || width == 1);
        } else if fields == width {
            problem.map_or(Ok(()), |problem| Err(anyhow!(problem)))?;
            out.extend(&self.record);
        } else {
            let hint = if width == 1 || fields == 1 { "; check --delimiter" } else { "" };
            bail!("line {line}: the number of fields is {fields}, and should be {width}{hint}");
        }
        out.push(b'\n');
        self.record.clear();
        self.has_content = false;
        self.line += 1;
        (self.record_line, self.fields, self.record_bytes) = (self.line, 0, 0);
        Ok(())
    }
}

fn push_escaped(out: &mut Vec<u8>, value: &[u8]) {
    let needs_escape = |byte: &u8| matches!(byte, b'\\' | b'\t' | b'\n');
    if !value.iter().any(needs_escape) {
        return out.extend(value);
    }
    for byte in value {
        out.extend(needs_escape(byte).then_some(b'\\'));
        out.push(*byte);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::import::values::{Column, Kind};

    /// The text for the server, or the error, which must not depend on where chunks end.
    fn rewritten_as(width: usize, csv: &str) -> String {
        let in_chunks = |size| {
            let columns = vec![Column::plain("c", Kind::Text); width];
            let dialect = Dialect { null: None, skips_spaces: false, spelling: <_>::default() };
            let layout = Layout::without_header(b"", &columns, None).unwrap();
            let (mut rewriter, mut out) = (Rewriter::new(layout, dialect), Vec::new());
            let pushed = csv.as_bytes().chunks(size).try_for_each(|c| rewriter.push(c, &mut out));
            match pushed.and_then(|()| rewriter.finish(&mut out)) {
                Ok(()) => String::from_utf8(out).unwrap(),
                Err(error) => error.to_string(),
            }
        };
        assert_eq!(in_chunks(1), in_chunks(1000));
        in_chunks(1)
    }

    fn rewritten(csv: &str) -> String {
        rewritten_as(2, csv)
    }

    #[test]
    fn records_keep_their_values_and_lines() {
        assert_eq!(rewritten(""), "");
        assert_eq!(rewritten("a,b\r\n\r\n,\"\"\rNULL,\\N"), ">a\tb\n\n>\\N\t\n>NULL\t\\\\N\n");
        assert_eq!(rewritten("\"a,\r\n\"\"b\"\"\",5\"\t\n"), ">a,\r\\\n\"b\"\t5\"\\\t\n");
        assert_eq!(rewritten(",\n \n,,,\na,b"), "\n\n\n>a\tb\n");
        assert_eq!(rewritten_as(1, "a\n\nb\n"), ">a\n\n>b\n");
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (bad, expected) in [
            ("1,2,\n", "the number of fields is 3, and should be 2"),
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
