//! Makes sqlparser read queries and expressions as MySQL does.
//!
//! The hooks here build sqlparser's tree, for [`super::lower`] to translate. They have no other
//! effect than to fail, because sqlparser may read the same tokens twice.

mod functions;
mod operands;
mod operators;
mod windows;

use std::any::TypeId;

use sqlparser::ast::Expr;
use sqlparser::dialect::{Dialect, MySqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;
use unnestdb_common::Error;
use unnestdb_common::interrupt::poll;

use super::cursor::Cursor;
use super::source::Source;
use super::tokens::is_name;
use super::tokens::is_word_part;
pub(super) use operators::infix_precedence;

/// Turns on flags of the dialect that are off by default.
macro_rules! enable {
    ($($flag:ident),* $(,)?) => { $(fn $flag(&self) -> bool { true })* };
}

impl Dialect for Source {
    /// Parts of sqlparser ask for MySQL by its type, not by a flag.
    fn dialect(&self) -> TypeId {
        TypeId::of::<MySqlDialect>()
    }

    enable!(
        supports_bitwise_shift_operators,
        supports_cross_join_constraint,
        supports_double_ampersand_operator,
        supports_group_by_with_modifier,
        supports_limit_comma,
        supports_literal_prefix_in_qualified_name,
        supports_numeric_prefix,
        supports_parens_around_table_factor,
        supports_select_modifiers,
        supports_string_literal_backslash_escape,
        supports_string_literal_concatenation,
        supports_table_hints,
        supports_table_partitions,
        requires_single_line_comment_whitespace,
    );

    fn supports_named_fn_args_with_rarrow_operator(&self) -> bool {
        false
    }

    fn supports_string_literal_table_alias(&self, _explicit: bool) -> bool {
        false
    }

    fn is_identifier_start(&self, c: char) -> bool {
        is_word_part(c) && !c.is_ascii_digit()
    }

    fn is_identifier_part(&self, c: char) -> bool {
        is_word_part(c)
    }

    /// The tokenizer asks this for nearly every token, so it is where that can be stopped.
    fn is_delimited_identifier_start(&self, c: char) -> bool {
        poll();
        c == '`'
    }

    fn is_select_item_alias(&self, _explicit: bool, _: &Keyword, parser: &mut Parser) -> bool {
        is_name(&parser.get_current_token().token)
    }

    fn is_table_factor_alias(&self, _explicit: bool, _: &Keyword, parser: &mut Parser) -> bool {
        is_name(&parser.get_current_token().token)
    }

    fn is_table_factor(&self, _: &Keyword, parser: &mut Parser) -> bool {
        parser.prev_token();
        let mut cursor = Cursor { parser, source: self };
        let is_table = cursor.at_name() || cursor.at("DUAL");
        if !is_table && !self.has_failed() {
            self.fail(cursor.hidden_error());
        }
        parser.advance_token();
        is_table
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        poll();
        Some(Cursor { parser, source: self }.operand().map_err(|error| self.fail(error)))
    }

    /// Only checks. A hook could build its node only from a copy of the left side.
    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        let error = Cursor { parser, source: self }.check_infix(left, precedence).err()?;
        Some(Err(self.fail(error)))
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        Some(operators::next_precedence(parser).map_err(|error| self.fail(error)))
    }

    /// sqlparser asks this for what follows BETWEEN's AND, and for a pattern.
    fn prec_value(&self, operator: Precedence) -> u8 {
        match operator {
            Precedence::Between => operators::COMPARISON,
            _ => operators::PREDICATE,
        }
    }

    fn between_low_bound_precedence(&self) -> u8 {
        operators::PREDICATE
    }
}

impl Cursor<'_, '_> {
    /// The error for a token that is neither a table nor an operand. If it starts a subquery, then
    /// sqlparser has tried that reading and thrown the real error away, so we read it again.
    fn hidden_error(&mut self) -> Error {
        if self.at("JSON_TABLE (") {
            return Error::unsupported("JSON_TABLE");
        }
        if self.parser.get_current_token().token == Token::LParen
            && self.at_any(&["SELECT", "WITH"])
        {
            let subquery = self.delegate(|parser| {
                parser.parse_query()?;
                parser.expect_token(&Token::RParen)?;
                parser.maybe_parse_table_alias()
            });
            if let Err(error) = subquery {
                return error;
            }
        }
        self.unexpected()
    }
}
