//! Lets a statement's bytes pass as text, though some of its strings are binary.

use super::escaped;
use super::pieces::{Piece, Pieces};
use std::borrow::Cow;
use std::ops::Range;

/// Rewrites as `X'...'` the strings that are not UTF-8 and must be binary values, as dumps and some
/// drivers write them: those after `_binary`, and those of an INSERT, which a text column refuses.
pub fn with_binary_strings(sql: &[u8]) -> Cow<'_, [u8]> {
    if str::from_utf8(sql).is_ok() {
        return sql.into();
    }
    rewrite(sql, |string, before, is_insert| {
        let is_marked = ends_with(before, "_binary");
        // Without the mark, a numeric column would take the digits for a number.
        let mark = if is_marked { "" } else { " _binary" };
        ((is_marked || is_insert) && str::from_utf8(string).is_err()).then_some(mark)
    })
}

/// Rewrites as `X'...'` the strings that name their own character set, so that decoding the statement
/// from another leaves them as they are.
pub(super) fn with_introduced_strings(sql: &[u8]) -> Cow<'_, [u8]> {
    if sql.is_ascii() {
        return sql.into();
    }
    rewrite(sql, |string, before, _| {
        let introducers = ["_binary", "_utf8mb4", "_utf8mb3", "_utf8"];
        (introducers.iter().any(|word| ends_with(before, word)) && !string.is_ascii()).then_some("")
    })
}

fn ends_with(code: &[u8], word: &str) -> bool {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let last = code.trim_ascii_end().rsplit(|byte| !is_in_word(byte)).next();
    last.is_some_and(|last| last.eq_ignore_ascii_case(word.as_bytes()))
}

/// `mark_of` gets a quoted string, the text before it, and whether it is in an INSERT. For a string to
/// be rewritten, it gives what goes before the `X`.
fn rewrite(
    sql: &[u8],
    mark_of: impl Fn(&[u8], &[u8], bool) -> Option<&'static str>,
) -> Cow<'_, [u8]> {
    let mut pieces = Pieces::new(sql).peekable();
    let (mut rewritten, mut is_insert) = (Vec::new(), None);
    while let Some((piece, mut bytes)) = pieces.next() {
        let quote = if sql[bytes.start] == b'"' { b'"' } else { b'\'' };
        let is_string =
            |(piece, bytes): &(_, Range<usize>)| *piece == Piece::Code && sql[bytes.start] == quote;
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
        let (before, string) = (&sql[..bytes.start], &sql[bytes]);
        if let Some(mark) = mark_of(string, before, is_insert == Some(true)) {
            let digits = hex::encode(unescaped(&string[1..string.len() - 1], quote));
            rewritten.extend(format!("{mark} X'{digits}'").bytes());
        } else {
            rewritten.extend(string);
        }
    }
    rewritten.into()
}

fn unescaped(content: &[u8], quote: u8) -> Vec<u8> {
    let (mut value, mut bytes) = (Vec::new(), content.iter().copied());
    while let Some(byte) = bytes.next() {
        let second = (byte == b'\\' || byte == quote).then(|| bytes.next()).flatten();
        if matches!(second, Some(b'%' | b'_')) {
            value.push(byte);
        }
        value.push(second.map_or(byte, escaped));
    }
    value
}
