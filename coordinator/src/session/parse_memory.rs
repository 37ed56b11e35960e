//! Charges a long statement's syntax tree and plan to the process's budget, before they are made.

use unnestdb_common::budget::{BUDGET, Charge};
use unnestdb_common::{Context, Result};

/// A shorter text cannot make a statement large.
const LONG_TEXT_BYTES: usize = 4 << 10;
/// What a word, a string, a symbol or a blank takes on its way to a plan.
const TOKEN_BYTES: usize = 400;
/// The copies of the text itself: the packet, the tokens, the trees and the first batch.
const TEXT_COPIES: usize = 6;
/// The parser refuses a text with more, without keeping them.
const MAX_TOKENS: usize = 5_000_000;

pub(super) fn charge_for(sql: &str, context: &Context) -> Result<Option<Charge>> {
    if sql.len() < LONG_TEXT_BYTES {
        return Ok(None);
    }
    let tokens = Some(estimate_tokens(sql)).filter(|&tokens| tokens <= MAX_TOKENS);
    let bytes = tokens.map_or(0, |tokens| tokens * TOKEN_BYTES + sql.len() * TEXT_COPIES);
    // The budget leaves as much again for passing copies, which one such statement at a time may use.
    let working = BUDGET.working_limit();
    let bytes = if bytes / 2 <= working { bytes.min(working / 8 * 7) } else { bytes };
    let mut charge = context.charge();
    charge.require(bytes, "its syntax tree")?;
    Ok(Some(charge))
}

fn estimate_tokens(sql: &str) -> usize {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let (mut rest, mut tokens) = (sql.as_bytes(), 0);
    while let [first, after @ ..] = rest {
        let until = |end: &[u8]| after.windows(end.len()).position(|found| found == end);
        let length = match (first, after) {
            (b'\'' | b'"' | b'`', _) => quoted_length(after, *first),
            (b'#', _) | (b'-', [b'-', b' ' | b'\t', ..]) => until(b"\n").unwrap_or(after.len()),
            // One that starts with `!` holds code.
            (b'/', [b'*', next, ..]) if *next != b'!' => {
                until(b"*/").map_or(after.len(), |at| at + 2)
            }
            _ if is_in_word(first) => after.iter().take_while(|byte| is_in_word(byte)).count(),
            _ => 0,
        };
        (rest, tokens) = (&after[length..], tokens + 1);
    }
    tokens
}

/// Up to and with the closing quote.
fn quoted_length(text: &[u8], quote: u8) -> usize {
    let mut is_escaped = false;
    let end = text.iter().position(|&byte| {
        let is_end = byte == quote && !is_escaped;
        is_escaped = byte == b'\\' && quote != b'`' && !is_escaped;
        is_end
    });
    end.map_or(text.len(), |end| end + 1)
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
