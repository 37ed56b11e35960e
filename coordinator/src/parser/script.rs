//! Splits a script into statements.

use std::ops::Range;

use super::pieces::{Piece, Pieces};

/// Splits a script at each `;` outside quotes and comments. Gives the complete statements, less
/// those that hold only blanks and comments, and the unfinished rest: empty if it is such a blank.
pub fn split_script(script: &str) -> (Vec<&str>, &str) {
    let (statements, rest) = split(script.as_bytes());
    let statements = statements.into_iter().map(|bytes| script[bytes].trim_ascii());
    (statements.collect(), rest.map_or("", |start| script[start..].trim_ascii_start()))
}

/// As [`split_script`], for a script that has ended: the rest is a statement too.
pub fn statements_of(script: &str) -> Vec<&str> {
    let (mut statements, rest) = split_script(script);
    statements.extend(Some(rest).filter(|rest| !rest.is_empty()));
    statements
}

/// As [`statements_of`], for a script that is yet to be decoded.
pub fn statements_in(script: &[u8]) -> Vec<&[u8]> {
    let (statements, rest) = split(script);
    let statements = statements.into_iter().map(|bytes| script[bytes].trim_ascii());
    statements.chain(rest.map(|start| script[start..].trim_ascii_start())).collect()
}

/// The complete statements, and the start of an unfinished one.
fn split(script: &[u8]) -> (Vec<Range<usize>>, Option<usize>) {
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
                    statements.push(start..bytes.start);
                }
                (start, blank) = (bytes.end, true);
            }
        }
    }
    (statements, (!blank).then_some(start))
}
