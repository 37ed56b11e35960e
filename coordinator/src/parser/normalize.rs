//! The form in which a statement is matched with a binding.

use sqlparser::tokenizer::{Token, Word};
use unnestdb_common::Result;

use super::tokens::is_word_part;
use super::tokens::{self, is_name, is_reserved, is_word};
use crate::terms::identifier;

const CONSTANT: &str = "?";

/// A query or a write less its constants, hints, comments, case, needless quotes, mentions of the
/// current database, and any EXPLAIN before it.
///
/// `SELECT A FROM test.t USE INDEX (i) WHERE b IN (1, -2)` is `select a from t where b in ( ... )`.
pub fn normalize(sql: &str, database: Option<&str>) -> Result<String> {
    let tokens: Vec<Token> = (tokens::read(sql)?.list.into_iter().map(|at| at.token))
        .skip_while(|token| *token != Token::LParen && !is_verb(token))
        .collect();
    let mut words: Vec<String> = Vec::new();
    let mut position = 0;
    while let Some(token) = tokens.get(position) {
        let (before, rest) = tokens.split_at(position);
        let ignored = ignored_tokens(before, rest, database);
        position += ignored.max(1);
        if ignored == 0 {
            words.push(if is_constant(before, token) { CONSTANT.to_owned() } else { spell(token) });
        }
    }
    Ok(without_lists(&words).join(" "))
}

/// Whether a statement that has a plan can start with this word.
pub(super) fn is_verb(token: &Token) -> bool {
    is_any(token, &["SELECT", "WITH", "INSERT", "REPLACE", "UPDATE", "DELETE"])
}

fn is_any(token: &Token, words: &[&str]) -> bool {
    words.iter().any(|word| is_word(token, word))
}

/// How many of the first tokens of `rest` make no difference.
fn ignored_tokens(before: &[Token], rest: &[Token], database: Option<&str>) -> usize {
    match rest {
        [verb, noun, ..]
            if is_any(verb, &["USE", "FORCE", "IGNORE"]) && is_any(noun, &["INDEX", "KEY"]) =>
        {
            rest.iter().position(|token| *token == Token::RParen).map_or(0, |last| last + 1)
        }
        [Token::Word(word), Token::Period, ..] if Some(word.value.as_str()) == database => 2,
        [Token::Minus | Token::Plus, Token::Number(..), ..] => usize::from(!ends_operand(before)),
        _ => 0,
    }
}

fn ends_operand(tokens: &[Token]) -> bool {
    tokens.split_last().is_some_and(|(last, before)| {
        *last == Token::RParen || is_name(last) || is_constant(before, last)
    })
}

fn is_constant(before: &[Token], token: &Token) -> bool {
    match token {
        Token::Number(..)
        | Token::SingleQuotedString(_)
        | Token::HexStringLiteral(_)
        | Token::Placeholder(_) => true,
        _ => {
            is_any(token, &["NULL", "TRUE", "FALSE"])
                && !before.last().is_some_and(|last| is_any(last, &["IS", "NOT"]))
        }
    }
}

fn spell(token: &Token) -> String {
    let Token::Word(Word { value, quote_style, .. }) = token else {
        return token.to_string().to_lowercase();
    };
    let is_plain = || {
        value.starts_with(|c: char| !c.is_ascii_digit())
            && value.chars().all(is_word_part)
            && !is_reserved(value)
    };
    let name = value.to_lowercase();
    if quote_style.is_none() || is_plain() { name } else { identifier(&name) }
}

/// Makes each IN list of constants, or of rows of them, `( ... )`.
fn without_lists(mut words: &[String]) -> Vec<&str> {
    let mut kept = Vec::new();
    while let [word, rest @ ..] = words {
        kept.push(word.as_str());
        words = rest;
        if word == "in"
            && let Some(after) = after_constant_list(rest)
        {
            kept.push("( ... )");
            words = after;
        }
    }
    kept
}

fn after_constant_list(words: &[String]) -> Option<&[String]> {
    let mut depth = 0_usize;
    for (position, word) in words.iter().enumerate() {
        match word.as_str() {
            "(" => depth += 1,
            ")" if depth == 1 => return words.get(position + 1..),
            ")" if depth > 1 => depth -= 1,
            CONSTANT | "," if depth > 0 => {}
            _ => break,
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::normalize;

    #[test]
    fn only_the_shape_is_left() {
        let cases = [
            ("SELECT /*+ HASH_AGG() */ `A`  FROM d.t -- note", "select a from t"),
            ("EXPLAIN FORMAT='brief' (SELECT 'x', 0x1, ?, NULL);", "( select ? , ? , ? , ? )"),
            ("select a - 1, -1, (2) - 1, a = +1.5", "select a - ? , ? , ( ? ) - ? , a = ?"),
            ("select a is null, a is not true", "select a is null , a is not true"),
            ("select (a in (1, -2)), b", "select ( a in ( ... ) ) , b"),
            ("select (a, b) in ((1, 2), (3, 4))", "select ( a , b ) in ( ... )"),
            ("select a in (1, b)", "select a in ( ? , b )"),
            ("select 1 from e.t force index (i) ignore key (j, k)", "select ? from e . t"),
            ("select `from`, `a b`, `?`, `1`", "select `from` , `a b` , `?` , `1`"),
        ];
        for (sql, expected) in cases {
            assert_eq!(normalize(sql, Some("d")).unwrap(), expected, "{sql}");
        }
    }
}
