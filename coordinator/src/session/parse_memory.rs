//! Charges a statement's syntax tree, plan and parameters to the process's budget, before they are made.

use unnestdb_common::budget::{BUDGET, Charge, ClientMemory};
use unnestdb_common::types::Value;
use unnestdb_common::{Context, Result};

use crate::parser::MAX_TOKENS;

/// A shorter text cannot make a statement large.
const LONG_TEXT_BYTES: usize = 4 << 10;
/// What a word, a string, a symbol or a blank takes on its way to a plan.
const TOKEN_BYTES: usize = 400;
/// The copies of a string: the packet, the tokens, the trees and the first batch.
pub(super) const TEXT_COPIES: usize = 6;
/// What a prepared statement keeps for each token, in its tree and its plan, and for itself.
const PREPARED_TOKEN_BYTES: usize = 200;
const PREPARED_BYTES: usize = 2 << 10;

pub(super) fn charge_for(
    sql: &str,
    parameters: &[Value],
    context: &Context,
) -> Result<Option<Charge>> {
    let length = sql.len() + parameters.iter().map(Value::string_bytes).sum::<usize>();
    if length < LONG_TEXT_BYTES {
        return Ok(None);
    }
    // The parser refuses a text with too many tokens, without keeping them.
    let tokens = Some(estimate_tokens(sql)).filter(|&tokens| tokens <= MAX_TOKENS);
    let bytes = tokens.map_or(0, |tokens| tokens * TOKEN_BYTES + length * TEXT_COPIES);
    // The budget leaves as much again for passing copies, which one such statement at a time may use.
    let working = BUDGET.working_limit();
    let bytes = if bytes / 2 <= working { bytes.min(working / 8 * 7) } else { bytes };
    let mut charge = context.charge();
    charge.require(bytes, "its text, syntax tree and parameters")?;
    Ok(Some(charge))
}

pub(super) fn hold_prepared(sql: &str) -> Result<ClientMemory> {
    let bytes = PREPARED_BYTES + estimate_tokens(sql) * PREPARED_TOKEN_BYTES + 3 * sql.len();
    let mut memory = ClientMemory::default();
    memory.require(bytes, "the prepared statement")?;
    Ok(memory)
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
