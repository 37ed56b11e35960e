//! Text to tokens: sqlparser's, mended where its tokenizer differs from MySQL's.
//!
//! The tokens hold no blanks or comments, every string is a `SingleQuotedString` with its escapes
//! resolved, every hexadecimal or bit literal is a `HexStringLiteral` of whole bytes, and a
//! `Placeholder` holds its number.

mod literals;
mod nesting;
mod variables;
mod words;

use std::collections::BTreeMap;
use std::ops::Range;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer, Word};
use unnestdb_common::Result;
use unnestdb_common::interrupt::poll;

use super::pieces::{Piece, Pieces};
use super::source::{Source, syntax_error};
pub(crate) use literals::escaped;
pub(super) use nesting::{ends_clause, make_nesting_explicit, query_parentheses};
pub(super) use variables::assigned_variables;
pub(super) use words::is_word_part;
pub(super) use words::{is_name, is_reserved, is_word, keyword};

/// Where a token is. sqlparser carries spans into its tree and its messages without reading them,
/// so ours count tokens where it would count lines, and bytes where it would count columns.
pub(super) trait TokenPosition {
    fn at(index: usize, bytes: Range<usize>) -> Self;
    fn index(&self) -> usize;
    fn bytes(&self) -> Range<usize>;
}

impl TokenPosition for Span {
    fn at(index: usize, bytes: Range<usize>) -> Self {
        let location = |offset| Location::new(index as u64 + 1, offset as u64);
        Self::new(location(bytes.start), location(bytes.end))
    }

    fn index(&self) -> usize {
        self.start.line.saturating_sub(1) as usize
    }

    fn bytes(&self) -> Range<usize> {
        self.start.column as usize..self.end.column as usize
    }
}

#[derive(Default)]
pub(super) struct Tokens {
    pub list: Vec<TokenWithSpan>,
    /// The bytes of the hint comments, by the end of the token before each.
    pub hints: BTreeMap<usize, Vec<Range<usize>>>,
    pub parameters: usize,
}

/// The tokens of a statement, without its final `;`.
pub(super) fn read(sql: &str) -> Result<Tokens> {
    let mut tokens = Tokens::default();
    let mut start = 0;
    for (piece, bytes) in Pieces::new(sql) {
        match piece {
            Piece::Code | Piece::Semicolon => {}
            Piece::Unfinished => return Err(syntax_error(sql, bytes.start)),
            Piece::Comment | Piece::Hint => {
                tokens.read_code(sql, start..bytes.start)?;
                start = bytes.end;
            }
        }
        if piece == Piece::Hint {
            let after = tokens.list.last().map_or(0, |token| token.span.bytes().end);
            tokens.hints.entry(after).or_default().push(bytes);
        }
    }
    tokens.read_code(sql, start..sql.len())?;
    while tokens.list.pop_if(|last| last.token == Token::SemiColon).is_some() {}
    words::classify(&mut tokens.list);
    variables::mend_set_statement(&mut tokens.list);
    Ok(tokens)
}

impl Tokens {
    /// Reads a stretch of text that has no comments.
    fn read_code(&mut self, sql: &str, bytes: Range<usize>) -> Result<()> {
        let code = &sql[bytes.clone()];
        let mut characters = code.chars();
        let mut location = Location::new(1, 1);
        let mut offset_of = |target: Location| {
            while location < target
                && let Some(character) = characters.next()
            {
                location = match character {
                    '\n' => Location::new(location.line + 1, 1),
                    _ => Location::new(location.line, location.column + 1),
                };
            }
            bytes.end - characters.as_str().len()
        };
        let tokens = Tokenizer::new(&Source::default(), code)
            .with_unescape(false)
            .tokenize_with_location()
            .map_err(|error| syntax_error(sql, offset_of(error.location)))?;
        let mut end_of_variable = 0;
        for TokenWithSpan { token, span } in tokens {
            let bytes = offset_of(span.start)..offset_of(span.end);
            if let Some(name) = variables::name_at(sql, bytes.start) {
                end_of_variable = bytes.start + name.len();
                self.push(Token::make_word(name, Some('`')), bytes.start..end_of_variable);
            }
            if bytes.start < end_of_variable {
                // sqlparser may cut the name into several tokens, but none may reach beyond it.
                if bytes.end > end_of_variable {
                    return Err(syntax_error(sql, end_of_variable));
                }
            } else if let Some((first, length, second)) = split(&token) {
                self.push(first, bytes.start..bytes.start + length);
                self.push(second, bytes.start + length..bytes.end);
            } else if !matches!(token, Token::Whitespace(_)) {
                let start = bytes.start;
                self.mend(sql, token, bytes).ok_or_else(|| syntax_error(sql, start))?;
            }
        }
        Ok(())
    }

    /// Adds what MySQL reads where sqlparser read `token`. `None` if that is no token.
    fn mend(&mut self, sql: &str, token: Token, bytes: Range<usize>) -> Option<()> {
        let text = sql.get(bytes.clone())?;
        let token = match token {
            Token::Word(word) => return self.mend_word(sql, word, bytes),
            Token::SingleQuotedString(raw) | Token::NationalStringLiteral(raw) => {
                Token::SingleQuotedString(literals::unescape(raw, '\''))
            }
            Token::DoubleQuotedString(raw) => {
                Token::SingleQuotedString(literals::unescape(raw, '"'))
            }
            Token::HexStringLiteral(_) if text == "0x" => Token::make_word(text, None),
            Token::HexStringLiteral(digits) if text.starts_with('0') => {
                Token::HexStringLiteral("0".repeat(digits.len() % 2) + &digits)
            }
            Token::HexStringLiteral(digits) => {
                hex::decode(&digits).ok()?;
                Token::HexStringLiteral(digits)
            }
            Token::SingleQuotedByteStringLiteral(bits) => {
                Token::HexStringLiteral(literals::bits_to_hex(&bits)?)
            }
            Token::Placeholder(_) if text == "?" && !touches_word(sql, bytes.end) => {
                self.parameters += 1;
                Token::Placeholder((self.parameters - 1).to_string())
            }
            Token::Placeholder(_) | Token::Number(_, true) => return None,
            Token::StringConcat => Token::make_keyword("OR"),
            // sqlparser would read a subscript.
            Token::LBracket => Token::Char('['),
            token => token,
        };
        self.push(token, bytes);
        Some(())
    }

    fn mend_word(&mut self, sql: &str, word: Word, mut bytes: Range<usize>) -> Option<()> {
        let Word { value, quote_style, .. } = &word;
        let token = if quote_style.is_some() {
            let value = value.replace("``", "`");
            Token::Word(Word { value, quote_style: *quote_style, keyword: Keyword::NoKeyword })
        } else if let Some(start) = self.take_start_of_name(sql, bytes.start) {
            bytes.start = start;
            Token::make_word(sql.get(bytes.clone())?, None)
        } else {
            let bits = value.strip_prefix("0b").filter(|bits| !bits.is_empty());
            bits.and_then(literals::bits_to_hex).map_or(Token::Word(word), Token::HexStringLiteral)
        };
        self.push(token, bytes);
        Some(())
    }

    /// `1east` and `0x1g` are names, which sqlparser cuts after what looks like a number. Removes
    /// such a number if it ends at `end`, and gives its start.
    fn take_start_of_name(&mut self, sql: &str, end: usize) -> Option<usize> {
        let bytes = self.list.last()?.span.bytes();
        let text = sql.get(bytes.clone()).filter(|_| bytes.end == end)?;
        let is_start = text.starts_with("0x") || text.bytes().all(|byte| byte.is_ascii_digit());
        self.list.pop_if(|_| is_start).map(|_| bytes.start)
    }

    fn push(&mut self, token: Token, bytes: Range<usize>) {
        poll();
        self.list.push(TokenWithSpan::new(token, Span::at(self.list.len(), bytes)));
    }
}

fn touches_word(sql: &str, end: usize) -> bool {
    sql.get(end..).is_some_and(|rest| rest.starts_with(is_word_part))
}

/// The two tokens that MySQL reads where sqlparser read one, with the length of the first.
fn split(token: &Token) -> Option<(Token, usize, Token)> {
    Some(match token {
        Token::DoubleExclamationMark => (Token::ExclamationMark, 1, Token::ExclamationMark),
        Token::ExclamationMarkTilde => (Token::ExclamationMark, 1, Token::Tilde),
        Token::AtAt => (Token::AtSign, 1, Token::AtSign),
        Token::ArrowAt => (Token::Lt, 1, Token::AtSign),
        Token::CaretAt => (Token::Caret, 1, Token::AtSign),
        // `1.5a` is a number and its alias.
        Token::Word(Word { value, quote_style: None, .. }) if value.contains('.') => {
            let length = value.find(|c: char| c != '.' && !c.is_ascii_digit())?;
            let (number, alias) = value.split_at(length);
            (Token::Number(number.to_owned(), false), length, Token::make_word(alias, None))
        }
        _ => return None,
    })
}
