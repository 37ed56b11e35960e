//! What an expression starts with: a literal, a name, a prefix operator or parentheses.

use sqlparser::ast::{BinaryOperator, DateTimeField, Expr, Ident, Interval, UnaryOperator};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;
use unnestdb_common::{Error, Result};

use super::functions::{call, cast};
use super::operators::{NOT, PREFIX};
use crate::parser::charsets::is_character_set;
use crate::parser::cursor::Cursor;
use crate::parser::tokens::TokenPosition;

impl Cursor<'_, '_> {
    pub(super) fn operand(&mut self) -> Result<Expr> {
        match self.peek().token {
            Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::HexStringLiteral(_)
            | Token::Placeholder(_) => self.literal(),
            Token::Word(_) => self.word_operand(),
            Token::LParen => self.parentheses(),
            Token::Minus => self.unary(UnaryOperator::Minus, PREFIX),
            Token::Plus => self.unary(UnaryOperator::Plus, PREFIX),
            Token::Tilde => self.unary(UnaryOperator::BitwiseNot, PREFIX),
            Token::ExclamationMark => self.unary(UnaryOperator::Not, PREFIX),
            Token::AtSign if self.at("@ @") => self.system_variable(),
            Token::AtSign => self.user_variable(),
            // The word MOD, which is also an operator.
            Token::Mod if self.source.text(self.peek().span.bytes()) != "%" => self.mod_function(),
            Token::LBrace => Err(Error::unsupported("ODBC escapes")),
            _ => Err(self.unexpected()),
        }
    }

    /// An expression whose operators all bind tighter than `precedence`.
    pub(super) fn tighter_than(&mut self, precedence: u8) -> Result<Expr> {
        self.delegate(|parser| parser.parse_subexpr(precedence))
    }

    pub(super) fn any_expr(&mut self) -> Result<Expr> {
        self.delegate(Parser::parse_expr)
    }

    fn literal(&mut self) -> Result<Expr> {
        self.delegate(Parser::parse_value).map(Expr::Value)
    }

    fn unary(&mut self, op: UnaryOperator, precedence: u8) -> Result<Expr> {
        self.advance();
        Ok(Expr::UnaryOp { op, expr: Box::new(self.prefixed_operand(precedence)?) })
    }

    fn prefixed_operand(&mut self, precedence: u8) -> Result<Expr> {
        if precedence > NOT && self.at("NOT") {
            return Err(self.unexpected());
        }
        self.tighter_than(precedence)
    }

    fn parentheses(&mut self) -> Result<Expr> {
        if self.source.end_of_query(self.peek().span.index()).is_some() {
            return self.parenthesized(|c| c.delegate(Parser::parse_query)).map(Expr::Subquery);
        }
        let items = self.parenthesized(|c| c.list(Self::any_expr))?;
        Ok(match <[Expr; 1]>::try_from(items) {
            Ok([only]) => Expr::Nested(Box::new(only)),
            Err(items) => Expr::Tuple(items),
        })
    }

    /// `@@name` or `@@scope.name`, as a name with the prefix `@@`.
    fn system_variable(&mut self) -> Result<Expr> {
        self.expect("@ @")?;
        let mut parts = vec![Ident::new(self.word()?)];
        parts.extend(self.after(".", Self::word)?.map(Ident::new));
        let value = Box::new(Expr::CompoundIdentifier(parts));
        Ok(Expr::Prefixed { prefix: Ident::new("@@"), value })
    }

    /// `@name`, as a name with the prefix `@`, or an assignment to it. An assignment may stand
    /// wherever an operand may, and takes all that follows as its value.
    fn user_variable(&mut self) -> Result<Expr> {
        let end_of_sign = self.peek().span.bytes().end;
        self.advance();
        if self.peek().span.bytes().start != end_of_sign {
            return Err(self.unexpected());
        }
        let name = if self.at_name() { self.word()? } else { self.string()? };
        let value = Box::new(Expr::Identifier(Ident::new(name.to_lowercase())));
        let variable = Expr::Prefixed { prefix: Ident::new("@"), value };
        if !self.eat(":=") {
            return Ok(variable);
        }
        let (left, right) = (Box::new(variable), Box::new(self.any_expr()?));
        Ok(Expr::BinaryOp { left, op: BinaryOperator::Assignment, right })
    }

    fn word_operand(&mut self) -> Result<Expr> {
        let Token::Word(word) = &self.peek().token else { return Err(self.unexpected()) };
        let word = if word.quote_style.is_none() { word.value.as_str() } else { "" };
        let word = word.to_ascii_lowercase();
        match (word.as_str(), self.peek_second()) {
            ("null" | "true" | "false", _) => self.literal(),
            ("not", _) => self.unary(UnaryOperator::Not, NOT),
            ("case" | "exists" | "binary" | "interval", _) => self.keyword_operand(&word),
            ("date" | "time" | "timestamp", Token::SingleQuotedString(_)) => self.prefixed(word),
            (_, Token::SingleQuotedString(_) | Token::HexStringLiteral(_))
                if word.strip_prefix('_').is_some_and(is_character_set) =>
            {
                self.prefixed(word)
            }
            ("select" | "with", _) => Err(self.hidden_error()),
            (_, Token::LParen) => self.function(&word),
            _ if self.at_name() => self.column(),
            _ => self.function_without_parentheses(&word),
        }
    }

    fn keyword_operand(&mut self, keyword: &str) -> Result<Expr> {
        self.advance();
        match keyword {
            "case" => self.delegate(Parser::parse_case_expr),
            "exists" => self.delegate(|parser| parser.parse_exists_expr(false)),
            "binary" => Ok(cast(self.prefixed_operand(PREFIX)?, "BINARY", &[])),
            _ => match self.any_expr()? {
                Expr::Tuple(arguments) => Ok(call("interval", arguments)),
                amount => Ok(interval(amount, self.unit()?)),
            },
        }
    }

    /// A literal after its type or its character set.
    fn prefixed(&mut self, prefix: String) -> Result<Expr> {
        self.advance();
        Ok(Expr::Prefixed { prefix: Ident::new(prefix), value: Box::new(self.literal()?) })
    }

    pub(super) fn column(&mut self) -> Result<Expr> {
        let mut parts = Vec::new();
        while parts.is_empty() || (parts.len() < 3 && self.eat(".")) {
            let span = self.peek().span;
            parts.push(Ident::with_quote_and_span('`', span, self.name()?));
        }
        if self.at(".") {
            return Err(self.unexpected());
        }
        self.refuse(&["("], "stored functions")?;
        Ok(Expr::CompoundIdentifier(parts))
    }
}

pub(super) fn interval(amount: Expr, unit: Ident) -> Expr {
    Expr::Interval(Interval {
        value: Box::new(amount),
        leading_field: Some(DateTimeField::Custom(unit)),
        leading_precision: None,
        last_field: None,
        fractional_seconds_precision: None,
    })
}
