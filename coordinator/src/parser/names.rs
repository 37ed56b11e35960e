//! Renames the columns in an expression that is kept as text.

use itertools::Itertools;
use sqlparser::dialect::MySqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::parse;
use super::tokens::is_name;
use crate::terms::identifier;

/// Shows `rename` each column's name, and puts in those that it gives.
pub fn with_names(expression: &str, mut rename: impl FnMut(&str) -> Option<String>) -> String {
    let tokens = Tokenizer::new(&MySqlDialect {}, expression).with_unescape(false).tokenize();
    let Ok(tokens) = tokens else { return expression.to_owned() };
    // `day` is a name where any name could stand, and not in `INTERVAL 1 day`.
    let takes_any_name = |at: usize| {
        let (before, after) = (tokens[..at].iter().format(""), tokens[at + 1..].iter().format(""));
        parse(&format!("SELECT ({before}`name`{after})")).is_ok()
    };
    let written = tokens.iter().enumerate().map(|(at, token)| match token {
        Token::Word(word)
            if is_name(token)
                && tokens.get(at + 1) != Some(&Token::LParen)
                && (word.keyword == Keyword::NoKeyword || takes_any_name(at)) =>
        {
            let new = rename(&word.value.replace("``", "`"));
            new.map_or_else(|| token.to_string(), |new| identifier(&new))
        }
        _ => token.to_string(),
    });
    written.format("").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_and_functions_keep_their_text() {
        let rename = |name: &str| ["abs", "a`b"].contains(&name).then(|| "new".to_owned());
        let renamed = with_names(r"abs(abs) > `a``b` AND c <> 'abs''s\'' /* abs */", rename);
        assert_eq!(renamed, r"abs(`new`) > `new` AND c <> 'abs''s\'' /* abs */");
    }

    #[test]
    fn a_keyword_is_no_name() {
        let text =
            "CAST(date AS date) + INTERVAL day day > DATE '2020-01-01' OR EXTRACT(year FROM year)";
        assert_eq!(
            with_names(text, |_| Some("x".to_owned())),
            "CAST(`x` AS date) + INTERVAL `x` day > DATE '2020-01-01' OR EXTRACT(year FROM `x`)"
        );
    }
}
