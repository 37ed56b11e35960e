//! Tells code from quotes and comments.

use std::ops::Range;

/// The MySQL version, 8.0.36, that decides whether a `/*!80036 ... */` comment is code.
const SERVER_VERSION: u32 = 80036;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    /// Words, symbols and blanks, or one quoted string or name.
    Code,
    /// A comment, or the marks around a versioned comment whose content is code.
    Comment,
    /// `/*+ ... */`.
    Hint,
    Semicolon,
    /// A quote or a comment that is still open at the end of the text.
    Unfinished,
}

/// Cuts a text into pieces, each with its bytes.
pub(super) struct Pieces<'a> {
    text: &'a [u8],
    position: usize,
    /// Where the versioned comment that we are in began.
    versioned: Option<usize>,
}

impl<'a> Pieces<'a> {
    pub(super) fn new(text: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { text: text.as_ref(), position: 0, versioned: None }
    }

    /// The kind and the length of the piece that `rest` starts with.
    fn measure(&mut self, rest: &[u8]) -> Option<(Piece, usize)> {
        let line = || rest.iter().position(|&byte| byte == b'\n').unwrap_or(rest.len());
        Some(match rest {
            [b'\'' | b'"' | b'`', ..] => (Piece::Code, quoted_length(rest)?),
            [b'#', ..] | [b'-', b'-'] | [b'-', b'-', ..=b' ', ..] => (Piece::Comment, line()),
            [b'/', b'*', b'!', content @ ..] => match version(content) {
                (..=SERVER_VERSION, digits) => {
                    self.versioned = Some(self.position);
                    (Piece::Comment, 3 + digits)
                }
                _ => (Piece::Comment, comment_length(rest)?),
            },
            [b'/', b'*', b'+', ..] => (Piece::Hint, comment_length(rest)?),
            [b'/', b'*', ..] => (Piece::Comment, comment_length(rest)?),
            [b'*', b'/', ..] if self.versioned.is_some() => {
                self.versioned = None;
                (Piece::Comment, 2)
            }
            [b';', ..] if self.versioned.is_none() => (Piece::Semicolon, 1),
            _ => {
                let plain = rest.iter().skip(1).take_while(|byte| !b"'\"`#-/*;".contains(byte));
                (Piece::Code, 1 + plain.count())
            }
        })
    }
}

impl Iterator for Pieces<'_> {
    type Item = (Piece, Range<usize>);

    fn next(&mut self) -> Option<Self::Item> {
        let start = self.position;
        let rest = &self.text[start..];
        if rest.is_empty() {
            return self.versioned.take().map(|opened| (Piece::Unfinished, opened..start));
        }
        let (piece, length) = self.measure(rest).unwrap_or((Piece::Unfinished, rest.len()));
        self.position += length;
        Some((piece, start..self.position))
    }
}

/// Counts a text's words, strings, comments, symbols and blanks, without keeping them.
pub fn estimate_tokens(sql: &str) -> usize {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let tokens = Pieces::new(sql).map(|(piece, bytes)| match &sql.as_bytes()[bytes] {
        [b'\'' | b'"' | b'`', ..] => 1,
        code if piece == Piece::Code => {
            code.chunk_by(|a, b| is_in_word(a) && is_in_word(b)).count()
        }
        _ => 1,
    });
    tokens.sum()
}

/// A doubled quote needs no care here: it reads as two quoted pieces that touch.
fn quoted_length(text: &[u8]) -> Option<usize> {
    let quote = *text.first()?;
    let mut length = 1;
    loop {
        match *text.get(length)? {
            byte if byte == quote => return Some(length + 1),
            b'\\' if quote != b'`' => length += 2,
            _ => length += 1,
        }
    }
}

fn comment_length(text: &[u8]) -> Option<usize> {
    Some(text.windows(2).skip(2).position(|pair| pair == b"*/")? + 4)
}

/// The version that a comment's content starts with, and the number of its digits: five, or six
/// before a blank. Fewer digits are no version, but code.
fn version(content: &[u8]) -> (u32, usize) {
    let digits = match content.iter().take_while(|byte| byte.is_ascii_digit()).count() {
        ..=4 => 0,
        6 if content.get(6).is_some_and(u8::is_ascii_whitespace) => 6,
        _ => 5,
    };
    let number = content[..digits].iter().fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0'));
    (number, digits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_or_a_comment_is_one_token() {
        for (sql, tokens) in [
            ("SELECT a_1,2", 5),
            (r"'a, \' b\\',`\`", 3),
            ("/* it's */1-- it's\n2", 5),
            ("'never closed, ", 1),
            ("/* never closed", 1),
        ] {
            assert_eq!(estimate_tokens(sql), tokens, "{sql}");
        }
    }
}
