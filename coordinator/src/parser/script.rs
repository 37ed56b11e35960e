//! Splits a script into statements.

use super::pieces::{Piece, Pieces};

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

/// As [`split_script`], for a script that has ended: the rest is a statement too.
pub fn statements_of(script: &str) -> Vec<&str> {
    let (mut statements, rest) = split_script(script);
    statements.extend(Some(rest).filter(|rest| !rest.is_empty()));
    statements
}
