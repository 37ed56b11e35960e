//! Tells code from quotes and comments, which is all that it takes to split a script.

use std::borrow::Cow;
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

/// Splits a script at each `;` outside quotes and comments. Gives the complete statements, less
/// those that hold only blanks and comments, and the unfinished rest: empty if it is such a blank.
pub fn split_script(script: &str) -> (Vec<&str>, &str) {
    let mut statements = Vec::new();
    let mut start = 0;
    let mut blank = true;
    for (piece, bytes) in Pieces::new(script) {
        match piece {
            Piece::Code => blank &= script[bytes].trim_ascii().is_empty(),
            Piece::Unfinished => blank = false,
            Piece::Comment | Piece::Hint => {}
            Piece::Semicolon => {
                if !blank {
                    statements.push(script[start..bytes.start].trim_ascii());
                }
                (start, blank) = (bytes.end, true);
            }
        }
    }
    (statements, if blank { "" } else { script[start..].trim_ascii_start() })
}

/// Rewrites as `X'...'` the strings that are not UTF-8 and must be binary values, as dumps and some
/// drivers write them: those after `_binary`, and those of an INSERT, which a text column refuses.
pub fn with_binary_strings(sql: &[u8]) -> Cow<'_, [u8]> {
    if str::from_utf8(sql).is_ok() {
        return sql.into();
    }
    let mut pieces = Pieces::new(sql).peekable();
    let (mut rewritten, mut is_insert) = (Vec::new(), None);
    while let Some((piece, mut bytes)) = pieces.next() {
        let is_string =
            |(piece, bytes): &(_, Range<usize>)| *piece == Piece::Code && sql[bytes.start] == b'\'';
        if !is_string(&(piece, bytes.clone())) {
            let code = sql[bytes.clone()].trim_ascii();
            if piece == Piece::Semicolon {
                is_insert = None;
            } else if piece == Piece::Code && !code.is_empty() {
                let starts = |word: &[u8]| {
                    code.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word))
                };
                is_insert.get_or_insert(starts(b"INSERT") || starts(b"REPLACE"));
            }
            rewritten.extend(&sql[bytes]);
            continue;
        }
        while let Some((_, more)) = pieces.next_if(is_string) {
            bytes.end = more.end;
        }
        let before = sql[..bytes.start].trim_ascii_end().last_chunk::<7>();
        let is_marked = before.is_some_and(|word| word.eq_ignore_ascii_case(b"_binary"));
        let string = &sql[bytes];
        if (is_marked || is_insert == Some(true)) && str::from_utf8(string).is_err() {
            // Without the mark, a numeric column would take the digits for a number.
            let (mark, digits) = (
                if is_marked { "" } else { " _binary" },
                hex::encode(unescaped(&string[1..string.len() - 1])),
            );
            rewritten.extend(format!("{mark} X'{digits}'").bytes());
        } else {
            rewritten.extend(string);
        }
    }
    rewritten.into()
}

fn unescaped(content: &[u8]) -> Vec<u8> {
    let (mut value, mut bytes) = (Vec::new(), content.iter().copied());
    while let Some(byte) = bytes.next() {
        let second = matches!(byte, b'\\' | b'\'').then(|| bytes.next()).flatten();
        if matches!(second, Some(b'%' | b'_')) {
            value.push(byte);
        }
        value.push(match second {
            None => byte,
            Some(b'0') => 0,
            Some(b'b') => 8,
            Some(b't') => b'\t',
            Some(b'n') => b'\n',
            Some(b'r') => b'\r',
            Some(b'Z') => 26,
            Some(other) => other,
        });
    }
    value
}
