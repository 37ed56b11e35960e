//! Reads tokens, for the syntax that we parse ourselves.

use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};
use unnestdb_common::interrupt::poll;
use unnestdb_common::{Error, Result};

use super::ast::TableName;
use super::source::Source;
use super::tokens::{is_name, is_word};

/// sqlparser's position in the tokens, with MySQL's errors.
///
/// A *phrase* is words and punctuation with blanks between, such as `"IF NOT EXISTS"` or `"ROW ("`.
pub(super) struct Cursor<'a, 'p> {
    pub parser: &'a mut Parser<'p>,
    pub source: &'a Source,
}

impl<'p> Cursor<'_, 'p> {
    pub(super) fn peek(&self) -> &TokenWithSpan {
        self.parser.peek_token_ref()
    }

    pub(super) fn peek_second(&self) -> &Token {
        &self.parser.peek_nth_token_ref(1).token
    }

    pub(super) fn advance(&mut self) {
        poll();
        self.parser.advance_token();
    }

    pub(super) fn at_end(&self) -> bool {
        matches!(self.peek().token, Token::EOF | Token::SemiColon)
    }

    pub(super) fn at_name(&self) -> bool {
        is_name(&self.peek().token)
    }

    pub(super) fn at(&self, phrase: &str) -> bool {
        starts_with(self.parser, phrase)
    }

    pub(super) fn at_any(&self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.at(phrase))
    }

    /// Passes the phrase, if it is next.
    pub(super) fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            phrase.split(' ').for_each(|_| self.advance());
        }
        found
    }

    /// Passes the first of the phrases that is next.
    pub(super) fn eat_one_of<'s>(&mut self, phrases: &[&'s str]) -> Option<&'s str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    pub(super) fn eat_any(&mut self, phrases: &[&str]) -> bool {
        self.eat_one_of(phrases).is_some()
    }

    pub(super) fn expect(&mut self, phrase: &str) -> Result<()> {
        if phrase.split(' ').all(|part| self.eat(part)) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub(super) fn expect_one_of<'s>(&mut self, phrases: &[&'s str]) -> Result<&'s str> {
        self.eat_one_of(phrases).ok_or_else(|| self.unexpected())
    }

    /// Error 1235 if one of the phrases is next.
    pub(super) fn refuse(&self, phrases: &[&str], feature: &str) -> Result<()> {
        if self.at_any(phrases) { Err(Error::unsupported(feature)) } else { Ok(()) }
    }

    /// Error 1235 if one of the phrases is next, naming the feature by `prefix` and that phrase.
    pub(super) fn refuse_named(&self, prefix: &str, phrases: &[&str]) -> Result<()> {
        match phrases.iter().find(|phrase| self.at(phrase)) {
            Some(phrase) => Err(Error::unsupported(format!("{prefix} {phrase}").trim_start())),
            None => Ok(()),
        }
    }

    /// Error 1064, at the next token.
    pub(super) fn unexpected(&self) -> Error {
        self.source.syntax_error(self.peek().span)
    }

    /// Passes the next token if `read` makes something of it.
    pub(super) fn take<T>(&mut self, read: impl FnOnce(&Token) -> Option<T>) -> Result<T> {
        let value = read(&self.peek().token).ok_or_else(|| self.unexpected())?;
        self.advance();
        Ok(value)
    }

    /// A word, even a reserved one.
    pub(super) fn word(&mut self) -> Result<String> {
        self.take(|token| match token {
            Token::Word(word) => Some(word.value.clone()),
            _ => None,
        })
    }

    pub(super) fn name(&mut self) -> Result<String> {
        if self.at_name() { self.word() } else { Err(self.unexpected()) }
    }

    pub(super) fn string(&mut self) -> Result<String> {
        self.take(|token| match token {
            Token::SingleQuotedString(text) => Some(text.clone()),
            _ => None,
        })
    }

    /// The name of a character set, an engine or the like, in lower case.
    pub(super) fn word_or_string(&mut self) -> Result<String> {
        let is_word = matches!(self.peek().token, Token::Word(_));
        Ok(if is_word { self.word()? } else { self.string()? }.to_ascii_lowercase())
    }

    pub(super) fn unsigned<T: std::str::FromStr>(&mut self) -> Result<T> {
        self.take(|token| match token {
            Token::Number(digits, _) => digits.parse().ok(),
            _ => None,
        })
    }

    pub(super) fn table_name(&mut self) -> Result<TableName> {
        let first = self.name()?;
        Ok(if self.eat(".") {
            TableName { database: Some(first), name: self.name()? }
        } else {
            TableName { database: None, name: first }
        })
    }

    /// What `read` gives, if the phrase comes before it.
    pub(super) fn after<T>(
        &mut self,
        phrase: &str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(phrase).then(|| read(self)).transpose()
    }

    /// One or more items, with commas between.
    pub(super) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.parser.consume_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub(super) fn parenthesized<T>(
        &mut self,
        content: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.expect("(")?;
        let content = content(self)?;
        self.expect(")")?;
        Ok(content)
    }

    /// Lets sqlparser read what comes next.
    pub(super) fn delegate<T>(
        &mut self,
        parse: impl FnOnce(&mut Parser<'p>) -> Result<T, ParserError>,
    ) -> Result<T> {
        parse(self.parser).map_err(|error| self.source.explain(error))
    }
}

/// Whether the parser's next tokens are the phrase.
pub(super) fn starts_with(parser: &Parser, phrase: &str) -> bool {
    phrase.split(' ').enumerate().all(|(n, part)| match &parser.peek_nth_token_ref(n).token {
        Token::LParen => part == "(",
        Token::RParen => part == ")",
        Token::Comma => part == ",",
        Token::Period => part == ".",
        Token::SemiColon => part == ";",
        Token::Eq => part == "=",
        Token::Assignment => part == ":=",
        Token::Mul => part == "*",
        Token::AtSign => part == "@",
        token => is_word(token, part),
    })
}
