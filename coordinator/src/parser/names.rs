//! Renames the columns in an expression that is kept as text.

use itertools::Itertools;
use sqlparser::dialect::MySqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::identifier;
use super::tokens::is_name;

/// Shows `rename` each name that is not a function's, and puts in those that it gives.
pub fn with_names(expression: &str, mut rename: impl FnMut(&str) -> Option<String>) -> String {
    let tokens = Tokenizer::new(&MySqlDialect {}, expression).with_unescape(false).tokenize();
    let Ok(tokens) = tokens else { return expression.to_owned() };
    let written = tokens.iter().enumerate().map(|(at, token)| match token {
        Token::Word(word) if is_name(token) && tokens.get(at + 1) != Some(&Token::LParen) => {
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
}
