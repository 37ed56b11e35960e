//! Finds the fields of one line, by MySQL's rules. It takes the end of the text for the file's.

use std::ops::Range;

use crate::parser::ast::FileFormat;
use crate::parser::escaped;

/// What was found in a line. Its buffers are reused for the next.
#[derive(Default)]
pub struct Line {
    /// None for a line that is passed over.
    fields: Vec<Field>,
    unescaped: Vec<u8>,
    /// The bytes that it takes, with its terminator.
    pub length: usize,
    /// The line terminators that are quoted or escaped within it.
    pub inner_breaks: u64,
    /// Whether the text ended within quotes.
    pub is_unclosed: bool,
}

enum Field {
    Null,
    /// In the text.
    Plain(Range<usize>),
    /// In [`Line::unescaped`].
    Unescaped(Range<usize>),
}

impl Line {
    pub fn width(&self) -> usize {
        self.fields.len()
    }

    /// Each field's bytes, or `None` for NULL, given the text that was scanned.
    pub fn values<'a>(&'a self, text: &'a [u8]) -> impl Iterator<Item = Option<&'a [u8]>> {
        self.fields.iter().map(|field| match field {
            Field::Null => None,
            Field::Plain(bytes) => Some(&text[bytes.clone()]),
            Field::Unescaped(bytes) => Some(&self.unescaped[bytes.clone()]),
        })
    }

    fn clear(&mut self) {
        self.fields.clear();
        self.unescaped.clear();
        (self.length, self.inner_breaks, self.is_unclosed) = (0, 0, false);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Field,
    Line,
}

pub struct Scanner<'a> {
    format: &'a FileFormat,
    /// The number of fields that a line should have.
    width: usize,
    /// Marks the bytes that may be more than a part of a field's value.
    is_special: [bool; 256],
}

impl<'a> Scanner<'a> {
    pub fn new(format: &'a FileFormat, width: usize) -> Self {
        let first = |terminator: &str| terminator.bytes().next();
        let special =
            [first(&format.field_end), first(&format.line_end), format.quote, format.escape];
        let is_special = std::array::from_fn(|byte| special.contains(&Some(byte as u8)));
        Self { format, width, is_special }
    }

    /// How far beyond a line's end the text can decide how the line is read.
    pub fn lookahead(&self) -> usize {
        1 + self.format.field_end.len() + self.format.line_start.len() + self.format.line_end.len()
    }

    /// Passes over the first line of `text`. As in MySQL, quotes mean nothing there.
    pub fn skip(&self, text: &[u8], line: &mut Line) {
        line.clear();
        while line.length < text.len() {
            let rest = &text[line.length..];
            if starts_with(rest, &self.format.line_end) {
                line.length += self.format.line_end.len();
                return;
            }
            let is_escape = Some(rest[0]) == self.escape() && rest.len() > 1;
            line.inner_breaks += u64::from(is_escape && self.starts_break(&rest[1..]));
            line.length += 1 + usize::from(is_escape);
        }
    }

    /// Reads the first line of `text`. Of the fields beyond the expected, it keeps only one.
    pub fn scan(&self, text: &[u8], line: &mut Line) {
        line.clear();
        if !self.pass_prefix(text, line) {
            return;
        }
        let mut count = 0;
        loop {
            let (field, end) = self.field(text, line);
            count += 1;
            // A terminator after the last field begins no other.
            let is_spare = count == self.width + 1
                && end == End::Line
                && matches!(&field, Field::Plain(bytes) if bytes.is_empty());
            if count <= self.width + 1 && !is_spare {
                line.fields.push(field);
            }
            if end == End::Line {
                return;
            }
        }
    }

    /// Moves past STARTING BY's string, or past the whole line if it has none.
    fn pass_prefix(&self, text: &[u8], line: &mut Line) -> bool {
        let FileFormat { line_start, line_end, .. } = self.format;
        while line.length < text.len() {
            for (mark, is_prefix) in [(line_start, true), (line_end, false)] {
                if starts_with(&text[line.length..], mark) {
                    line.length += mark.len();
                    return is_prefix;
                }
            }
            line.length += 1;
        }
        false
    }

    /// Reads the field at the end of what `line` has taken so far.
    #[inline]
    fn field(&self, text: &[u8], line: &mut Line) -> (Field, End) {
        let FileFormat { quote, escape, .. } = *self.format;
        let is_quoted = quote.is_some() && text.get(line.length).copied() == quote;
        let start = line.length + usize::from(is_quoted);
        let unescaped_start = line.unescaped.len();
        let (mut at, mut copied) = (start, start);
        let (terminator, end) = loop {
            let ordinary = text[at..].iter().position(|&byte| self.is_special[usize::from(byte)]);
            let Some(ordinary) = ordinary else {
                (at, line.is_unclosed) = (text.len(), is_quoted);
                break (0, End::Line);
            };
            at += ordinary;
            let (byte, next) = (Some(text[at]), text.get(at + 1).copied());
            let is_doubled = byte == quote && next == quote && (is_quoted || byte == escape);
            if (is_doubled || byte == self.escape())
                && let Some(next) = next
            {
                line.unescaped.extend_from_slice(&text[copied..at]);
                line.unescaped.push(if is_doubled { next } else { escaped(next) });
                line.inner_breaks += u64::from(self.starts_break(&text[at + 1..]));
                at += 2;
                copied = at;
                continue;
            }
            if (!is_quoted || byte == quote)
                && let Some((length, end)) = self.terminator(&text[at + usize::from(is_quoted)..])
            {
                break (usize::from(is_quoted) + length, end);
            }
            line.inner_breaks += u64::from(self.starts_break(&text[at..]));
            at += 1;
        };
        line.length = at + terminator;

        let written = &text[start..at];
        let field = if copied == start {
            let is_null = quote.is_some() && !is_quoted && written == b"NULL";
            if is_null { Field::Null } else { Field::Plain(start..at) }
        } else if matches!(written, [_, b'N']) {
            Field::Null
        } else {
            line.unescaped.extend_from_slice(&text[copied..at]);
            Field::Unescaped(unescaped_start..line.unescaped.len())
        };
        (field, end)
    }

    /// The terminator that `text` starts with, and its length. A line's goes before a field's.
    #[inline]
    fn terminator(&self, text: &[u8]) -> Option<(usize, End)> {
        let FileFormat { field_end, line_end, .. } = self.format;
        if starts_with(text, line_end) {
            Some((line_end.len(), End::Line))
        } else if starts_with(text, field_end) {
            Some((field_end.len(), End::Field))
        } else {
            text.is_empty().then_some((0, End::Line))
        }
    }

    fn starts_break(&self, text: &[u8]) -> bool {
        starts_with(text, &self.format.line_end)
    }

    /// An escape character that is also the quote escapes only itself.
    #[inline]
    fn escape(&self) -> Option<u8> {
        self.format.escape.filter(|_| self.format.escape != self.format.quote)
    }
}

/// For a mark of a byte or two, this is several times faster than a call of `memcmp`.
#[inline]
fn starts_with(text: &[u8], mark: &str) -> bool {
    text.len() >= mark.len() && mark.bytes().zip(text).all(|(wanted, &found)| wanted == found)
}
