//! Splits a script into statements.

use std::ops::{Index, Range};

use super::pieces::{Piece, Pieces};

/// Splits a script at each `;` outside quotes and comments. Gives the complete statements, less
/// those that hold only blanks and comments, and the unfinished rest: empty if it is such a blank.
pub fn split_script(script: &str) -> (Vec<&str>, &str) {
    let (statements, rest) = split(script.as_bytes());
    let statements = statements.into_iter().map(|bytes| &script[bytes]);
    (statements.collect(), rest.map_or("", |bytes| &script[bytes]))
}

/// As [`split_script`], for a script that has ended: the rest is a statement too. The script is text,
/// or bytes that are yet to be decoded.
pub fn statements_of<T>(script: &T) -> Vec<&T>
where
    T: AsRef<[u8]> + Index<Range<usize>, Output = T> + ?Sized,
{
    let (statements, rest) = split(script.as_ref());
    statements.into_iter().chain(rest).map(|bytes| &script[bytes]).collect()
}

/// The complete statements without the blanks around them, and an unfinished one.
fn split(script: &[u8]) -> (Vec<Range<usize>>, Option<Range<usize>>) {
    let after_blanks = |start: usize| script.len() - script[start..].trim_ascii_start().len();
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
                    statements
                        .push(after_blanks(start)..script[..bytes.start].trim_ascii_end().len());
                }
                (start, blank) = (bytes.end, true);
            }
        }
    }
    (statements, (!blank).then(|| after_blanks(start)..script.len()))
}
