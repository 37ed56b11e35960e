//! CREATE BINDING and DROP BINDING. These only cut out the statements that they hold, because a
//! parser that read on would take the USING between two statements for that of a join.

use sqlparser::tokenizer::{Token, TokenWithSpan};
use unnestdb_common::{Error, Result};

use super::ast::{Control, Scope};
use super::normalize::is_verb;
use super::source::syntax_error;
use super::tokens::{TokenPosition, is_word};

/// `None` for any other statement.
pub(super) fn read(sql: &str, tokens: &[TokenWithSpan]) -> Result<Option<Control>> {
    let is =
        |position: usize, word| tokens.get(position).is_some_and(|at| is_word(&at.token, word));
    let scope = if is(1, "GLOBAL") { Scope::Global } else { Scope::Session };
    let noun = 1 + usize::from(is(1, "GLOBAL") || is(1, "SESSION"));
    if !(is(0, "CREATE") || is(0, "DROP")) || !is(noun, "BINDING") {
        return Ok(None);
    }
    if is(noun + 1, "FROM") || is(noun + 1, "USING") || is(noun + 2, "SQL") {
        return Err(Error::unsupported("a binding without FOR and a statement"));
    }
    let unexpected = |position: usize| {
        syntax_error(sql, tokens.get(position).map_or(sql.len(), |at| at.span.bytes().start))
    };
    if !is(noun + 1, "FOR") {
        return Err(unexpected(noun + 1));
    }
    if !starts_statement(&tokens[noun + 2..]) {
        return Err(unexpected(noun + 2));
    }
    let text = |after: usize, end: usize| {
        sql[tokens[after].span.bytes().end..end].trim().trim_end_matches(';').trim_end().to_owned()
    };
    if is(0, "DROP") {
        return Ok(Some(Control::DropBinding { scope, original: text(noun + 1, sql.len()) }));
    }
    // `DELETE FROM t USING (SELECT ...` looks the same, but then both statements have it.
    let candidates: Vec<usize> = (0..tokens.len())
        .filter(|&position| is(position, "USING") && starts_statement(&tokens[position + 1..]))
        .collect();
    let using = *candidates.get(candidates.len() / 2).ok_or_else(|| unexpected(tokens.len()))?;
    Ok(Some(Control::CreateBinding {
        scope,
        original: text(noun + 1, tokens[using].span.bytes().start),
        hinted: text(using, sql.len()),
    }))
}

fn starts_statement(tokens: &[TokenWithSpan]) -> bool {
    tokens.iter().map(|at| &at.token).find(|token| **token != Token::LParen).is_some_and(is_verb)
}
