//! The form in which a statement is logged.

use itertools::Itertools;

use super::pieces::{Piece, Pieces};
use super::tokens::is_word_part;

const MAX_BYTES: usize = 4096;

/// The start of a statement, on one line, with `?` for its strings and numbers and without its
/// comments. So it holds no password and no data, provided that it parses.
pub fn redact(sql: &str) -> String {
    let start = &sql[..sql.floor_char_boundary(MAX_BYTES)];
    let mut kept = String::new();
    for (piece, bytes) in Pieces::new(start) {
        let text = start.get(bytes).unwrap_or_default();
        match piece {
            Piece::Unfinished => break,
            Piece::Comment | Piece::Hint => kept.push(' '),
            _ if text.starts_with(['\'', '"']) => kept.push('?'),
            Piece::Code if !text.starts_with('`') => push_without_numbers(&mut kept, text),
            _ => kept.push_str(text),
        }
    }
    kept.split_whitespace().chain((start.len() < sql.len()).then_some("...")).join(" ")
}

fn push_without_numbers(kept: &mut String, code: &str) {
    for (_, run) in &code.chars().chunk_by(|c| is_word_part(*c)) {
        let mut run = run.peekable();
        if run.peek().is_some_and(char::is_ascii_digit) { kept.push('?') } else { kept.extend(run) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_value_is_left() {
        let cases = [
            ("CREATE USER 'u'@'%' IDENTIFIED BY \"se\\\"cret\"", "CREATE USER ?@? IDENTIFIED BY ?"),
            (
                "SELECT /*+ SET_VAR(a='secret') */ t1.`a 1`,\n 0x7F, -2.5 -- secret",
                "SELECT t1.`a 1`, ?, -?.?",
            ),
            ("SET /*!80000 @p = 'secret' */", "SET @p = ?"),
        ];
        for (sql, expected) in cases {
            assert_eq!(redact(sql), expected);
        }
        assert_eq!(redact(&format!("SELECT 1, '{}'", "é".repeat(MAX_BYTES))), "SELECT ?, ...");
    }
}
