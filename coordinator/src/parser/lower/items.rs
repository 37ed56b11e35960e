//! The select list, and the names that MySQL gives its columns.

use std::ops::Range;

use sqlparser::ast::{self as sql, SelectItemQualifiedWildcardKind};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token};
use unnestdb_common::Result;
use unnestdb_common::types::Value;

use super::Lowering;
use crate::parser::ast::{Expr, SelectItem};
use crate::parser::tokens::{TokenPosition, ends_clause, is_word, keyword};

/// MySQL cuts a name that it makes from the text after this many characters.
const MAX_NAME_LENGTH: usize = 256;

impl Lowering<'_> {
    pub(super) fn items(self, select: Span, items: &[sql::SelectItem]) -> Result<Vec<SelectItem>> {
        let mut start = select.index() + 1;
        while is_modifier(keyword(self.token(start))) {
            start += 1;
        }
        let mut lowered = Vec::with_capacity(items.len());
        for item in items {
            let end = self.end_of_item(start);
            let here = self.at(self.parser.token_at(start).span);
            // A bare `*` may only come first, and sqlparser also takes `(*)` for it.
            let is_bare_wildcard = matches!(item, sql::SelectItem::Wildcard(_));
            here.require(!is_bare_wildcard || (lowered.is_empty() && end == start + 1))?;
            lowered.push(here.item(item, start..end)?);
            start = end + 1;
        }
        Ok(lowered)
    }

    fn item(self, item: &sql::SelectItem, tokens: Range<usize>) -> Result<SelectItem> {
        match item {
            sql::SelectItem::UnnamedExpr(expr) => {
                let expr = self.expr(expr)?;
                Ok(SelectItem::Expr { name: self.name_of(&expr, tokens), expr, aliased: false })
            }
            sql::SelectItem::ExprWithAlias { expr, alias } => {
                let name = alias.value.trim_ascii_start().to_owned();
                Ok(SelectItem::Expr { expr: self.expr(expr)?, name, aliased: true })
            }
            sql::SelectItem::Wildcard(options) if is_plain(options) => {
                Ok(SelectItem::Wildcard(None))
            }
            sql::SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(table),
                options,
            ) if is_plain(options) => Ok(SelectItem::Wildcard(Some(self.table_name(table)?))),
            _ => Err(self.not_mysql()),
        }
    }

    fn token(&self, index: usize) -> &Token {
        &self.parser.token_at(index).token
    }

    /// The index of the token after the item that starts at `index`. sqlparser's tree cannot tell:
    /// its spans leave out parentheses and operators.
    pub(super) fn end_of_item(self, mut index: usize) -> usize {
        let mut depth = 0;
        loop {
            match self.token(index) {
                Token::EOF => return index,
                Token::LParen => match self.source.end_of_query(index) {
                    Some(end) => index = end,
                    None => depth += 1,
                },
                Token::RParen if depth > 0 => depth -= 1,
                Token::RParen | Token::Comma | Token::SemiColon if depth == 0 => return index,
                token if depth == 0 && ends_clause(keyword(token)) => return index,
                token if depth == 0 && is_word(token, "FOR") => return index,
                token if is_word(token, "INTO") || is_word(token, "ON") => return index,
                _ => {}
            }
            index += 1;
        }
    }

    fn name_of(self, expr: &Expr, tokens: Range<usize>) -> String {
        let span = |index| self.parser.token_at(index).span.bytes();
        let text = self.source.text(span(tokens.start).start..span(tokens.end - 1).end);
        let collated = tokens.clone().any(|index| keyword(self.token(index)) == Keyword::COLLATE);
        // A literal keeps its own name inside parentheses and after a plus sign.
        let mut content = tokens
            .map(|index| self.token(index))
            .filter(|token| !matches!(token, Token::LParen | Token::RParen | Token::Plus));
        let name = match (expr, content.next(), content.next()) {
            _ if collated => text,
            (Expr::Column(column), ..) => &column.name,
            (Expr::Literal(Value::Null), _, None) => "NULL",
            (Expr::Literal(_), Some(Token::Number(digits, _)), None) => digits,
            // Of adjacent strings the first gives the name, and an introducer gives none.
            (Expr::Literal(Value::Text(_) | Value::Binary(_)), first, second) => {
                match (first, second) {
                    (Some(Token::SingleQuotedString(value)), _)
                    | (_, Some(Token::SingleQuotedString(value))) => value.trim_ascii_start(),
                    _ => text,
                }
            }
            _ => text,
        };
        name.chars().take(MAX_NAME_LENGTH).collect()
    }
}

fn is_modifier(keyword: Keyword) -> bool {
    matches!(
        keyword,
        Keyword::ALL
            | Keyword::DISTINCT
            | Keyword::DISTINCTROW
            | Keyword::HIGH_PRIORITY
            | Keyword::STRAIGHT_JOIN
            | Keyword::SQL_SMALL_RESULT
            | Keyword::SQL_BIG_RESULT
            | Keyword::SQL_BUFFER_RESULT
            | Keyword::SQL_NO_CACHE
            | Keyword::SQL_CALC_FOUND_ROWS
    )
}

fn is_plain(options: &sql::WildcardAdditionalOptions) -> bool {
    matches!(
        options,
        sql::WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike: None,
            opt_exclude: None,
            opt_except: None,
            opt_replace: None,
            opt_rename: None,
            opt_alias: None,
        }
    )
}
