//! User variables: where their names end, and which of them a statement assigns to.

use std::collections::HashSet;

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::is_word;
use super::is_word_part;

/// The unquoted name that starts at `offset`, if a single `@` comes before it. Unlike any other
/// name it may hold periods, be a number, or be a reserved word.
pub(super) fn name_at(sql: &str, offset: usize) -> Option<&str> {
    let (before, rest) = sql.split_at_checked(offset)?;
    before.strip_suffix('@').filter(|before| !before.ends_with('@'))?;
    rest.split(|c| !is_word_part(c) && c != '.').next().filter(|name| !name.is_empty())
}

/// Writes `=` for each `:=` that belongs to a SET statement itself, so that those which remain
/// are operators.
pub(super) fn mend_set_statement(tokens: &mut [TokenWithSpan]) {
    if !tokens.first().is_some_and(|first| is_word(&first.token, "SET")) {
        return;
    }
    let (mut depth, mut in_value) = (0_usize, false);
    for TokenWithSpan { token, .. } in tokens {
        match token {
            Token::LParen => depth += 1,
            Token::RParen => depth = depth.saturating_sub(1),
            Token::Comma if depth == 0 => in_value = false,
            Token::Eq | Token::Assignment if !in_value => (*token, in_value) = (Token::Eq, true),
            _ => {}
        }
    }
}

/// The names, in lower case, in each `@name :=`.
pub(in crate::parser) fn assigned_variables(tokens: &[TokenWithSpan]) -> HashSet<String> {
    let assigned = |run: &[TokenWithSpan]| match (&run[0].token, &run[1].token, &run[2].token) {
        (Token::AtSign, Token::Word(name), Token::Assignment) => Some(name.value.to_lowercase()),
        (Token::AtSign, Token::SingleQuotedString(name), Token::Assignment) => {
            Some(name.to_lowercase())
        }
        _ => None,
    };
    tokens.windows(3).filter_map(assigned).collect()
}
