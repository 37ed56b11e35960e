//! Charges a statement's syntax tree, plan and parameters to the process's budget, before they are made.

use unnestdb_common::budget::{BUDGET, Charge, ClientMemory};
use unnestdb_common::types::Value;
use unnestdb_common::{Context, Result};

use crate::parser::{MAX_TOKENS, estimate_tokens};

/// A shorter text cannot make a statement large.
const LONG_TEXT_BYTES: usize = 4 << 10;
/// What a word, a string, a symbol or a blank takes on its way to a plan.
const TOKEN_BYTES: usize = 400;
/// The copies of a string: the packet, the tokens, the trees and the first batch.
pub const TEXT_COPIES: usize = 6;
/// A user variable's value enters the plan as a literal.
const VARIABLE_COPIES: usize = 4;
/// What a prepared statement keeps for each token, in its tree and its plan, and for itself.
const PREPARED_TOKEN_BYTES: usize = 200;
const PREPARED_BYTES: usize = 2 << 10;

pub fn charge_for(sql: &str, parameters: &[Value], context: &Context) -> Result<Option<Charge>> {
    let length = sql.len() + parameters.iter().map(Value::string_bytes).sum::<usize>();
    let variables = context.variables.lock().bytes_named_in(sql);
    if length + variables < LONG_TEXT_BYTES {
        return Ok(None);
    }
    // The parser refuses a text with too many tokens, without keeping them.
    let tokens = Some(estimate_tokens(sql)).filter(|&tokens| tokens <= MAX_TOKENS);
    let bytes = tokens.map_or(0, |tokens| {
        tokens * TOKEN_BYTES + length * TEXT_COPIES + variables * VARIABLE_COPIES
    });
    // The budget leaves as much again for passing copies, which one such statement at a time may use.
    let working = BUDGET.working_limit();
    let bytes = if bytes / 2 <= working { bytes.min(working / 8 * 7) } else { bytes };
    let mut charge = context.charge();
    charge.require(bytes, "its text, syntax tree and parameters")?;
    Ok(Some(charge))
}

pub fn hold_prepared(sql: &str) -> Result<ClientMemory> {
    let bytes = PREPARED_BYTES + estimate_tokens(sql) * PREPARED_TOKEN_BYTES + 3 * sql.len();
    let mut memory = ClientMemory::default();
    memory.require(bytes, "the prepared statement")?;
    Ok(memory)
}
