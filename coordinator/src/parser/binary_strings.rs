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
        value.push(second.map_or(byte, escaped));
    }
    value
}
