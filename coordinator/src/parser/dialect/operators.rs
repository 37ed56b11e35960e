//! MySQL's operator precedence, as its grammar has it.
//!
//! The manual lists IN, LIKE and BETWEEN with the comparisons, but they bind tighter:
//! `a = b IN (c)` is `a = (b IN (c))`.

use sqlparser::ast::Expr;
use sqlparser::keywords::Keyword;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;
use unnestdb_common::{Error, Result};

use crate::parser::cursor::{Cursor, starts_with};
use crate::parser::tokens::keyword;

const NONE: u8 = 0;
const OR: u8 = 1;
const XOR: u8 = 2;
const AND: u8 = 3;
pub(super) const NOT: u8 = 4;
pub(super) const COMPARISON: u8 = 5;
pub(super) const PREDICATE: u8 = 6;
const BIT_OR: u8 = 7;
const BIT_AND: u8 = 8;
const SHIFT: u8 = 9;
const SUM: u8 = 10;
const PRODUCT: u8 = 11;
const BIT_XOR: u8 = 12;
/// `-`, `+`, `~`, `!` and BINARY.
pub(super) const PREFIX: u8 = 13;
const COLLATE: u8 = 14;
/// `->` and `->>`.
const ARROW: u8 = 15;

pub(in crate::parser) fn infix_precedence(token: &Token) -> Option<u8> {
    Some(match token {
        Token::Word(word) => match word.keyword {
            Keyword::OR => OR,
            Keyword::XOR => XOR,
            Keyword::AND => AND,
            Keyword::IS => COMPARISON,
            Keyword::IN | Keyword::BETWEEN | Keyword::LIKE => PREDICATE,
            Keyword::REGEXP | Keyword::RLIKE => PREDICATE,
            Keyword::COLLATE => COLLATE,
            _ => return None,
        },
        Token::Overlap => AND,
        Token::Eq | Token::Neq | Token::Spaceship => COMPARISON,
        Token::Lt | Token::LtEq | Token::Gt | Token::GtEq => COMPARISON,
        Token::Pipe => BIT_OR,
        Token::Ampersand => BIT_AND,
        Token::ShiftLeft | Token::ShiftRight => SHIFT,
        Token::Plus | Token::Minus => SUM,
        Token::Mul | Token::Div | Token::Mod | Token::CustomBinaryOperator(_) => PRODUCT,
        Token::Caret => BIT_XOR,
        Token::Arrow | Token::LongArrow => ARROW,
        _ => return None,
    })
}

pub(super) fn next_precedence(parser: &Parser) -> Result<u8> {
    match &parser.peek_token_ref().token {
        token if keyword(token) == Keyword::NOT => {
            let negated = infix_precedence(&parser.peek_nth_token_ref(1).token);
            Ok(negated.filter(|&precedence| precedence == PREDICATE).unwrap_or(NONE))
        }
        Token::Word(word) if word.keyword == Keyword::NoKeyword => {
            let operator =
                ["SOUNDS LIKE", "MEMBER OF"].into_iter().find(|o| starts_with(parser, o));
            operator.map_or(Ok(NONE), |operator| Err(Error::unsupported(operator)))
        }
        token => Ok(infix_precedence(token).unwrap_or(NONE)),
    }
}

impl Cursor<'_, '_> {
    /// Refuses the chains that precedence alone would let through, such as `a IN (1) + 2` and
    /// `a IS TRUE = b`, and the forms of IS that MySQL lacks.
    pub(super) fn check_infix(&mut self, left: &Expr, precedence: u8) -> Result<()> {
        let tightest = match left {
            Expr::IsTrue(_) | Expr::IsFalse(_) | Expr::IsUnknown(_) => NOT,
            Expr::IsNotTrue(_) | Expr::IsNotFalse(_) | Expr::IsNotUnknown(_) => NOT,
            Expr::IsNull(_) | Expr::IsNotNull(_) | Expr::AnyOp { .. } | Expr::AllOp { .. } => {
                COMPARISON
            }
            Expr::In { .. } | Expr::Between { .. } | Expr::Like { .. } | Expr::RLike { .. } => {
                COMPARISON
            }
            Expr::CompoundIdentifier(_) => ARROW,
            _ => COLLATE,
        };
        if self.at_any(&["IS DISTINCT", "IS NOT DISTINCT"]) {
            self.eat_any(&["IS NOT", "IS"]);
            return Err(self.unexpected());
        }
        if precedence > tightest {
            return Err(self.unexpected());
        }
        // NOT may not be the operand of what binds tighter, as in `1 + NOT 0`.
        if precedence > NOT && !self.at("IS") && keyword(self.peek_second()) == Keyword::NOT {
            self.advance();
            return Err(self.unexpected());
        }
        Ok(())
    }
}
