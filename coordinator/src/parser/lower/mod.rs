//! sqlparser's tree to ours.
//!
//! What we translate is matched field by field, never with `..`. So a clause is either
//! translated or refused, and a field that a new version adds stops the build.

mod call;
mod expr;
mod from;
mod items;
mod literal;
mod query;
mod window;

use sqlparser::ast as sql;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Span;
use unnestdb_common::interrupt::poll;
use unnestdb_common::{Error, Result};

use super::ast::{Expr, Limit, OrderBy, Query, TableName, TableRef, With};
use super::cursor::Cursor;
use super::limits::{MAX_DEPTH, too_deep};
use super::source::Source;
use super::tokens::is_reserved;

/// A place in the tree being lowered.
#[derive(Clone, Copy)]
struct Lowering<'a> {
    source: &'a Source,
    /// Only for its tokens.
    parser: &'a Parser<'a>,
    /// Where to report a syntax error in a node that has no position of its own.
    near: Span,
    depth: usize,
}

impl<'p> Cursor<'_, 'p> {
    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.lowered(Parser::parse_expr, |lowering, expr| lowering.expr(expr))
    }

    /// An expression without infix operators.
    pub(super) fn simple_expr(&mut self) -> Result<Expr> {
        self.lowered(Parser::parse_prefix, |lowering, expr| lowering.expr(expr))
    }

    pub(super) fn query(&mut self) -> Result<Box<Query>> {
        let query = self.lowered(Parser::parse_query, |lowering, query| lowering.query(query))?;
        self.refuse(&["INTO"], "SELECT ... INTO")?;
        Ok(query)
    }

    /// What follows WITH, up to the statement that it belongs to.
    pub(super) fn common_tables(&mut self) -> Result<With> {
        let recursive = self.eat("RECURSIVE");
        self.lowered(
            |parser| parser.parse_comma_separated(Parser::parse_cte),
            |lowering, tables| lowering.with(recursive, tables),
        )
    }

    /// The query that comes after `with`, as a statement of its own.
    pub(super) fn query_under(&mut self, with: Option<With>) -> Result<Box<Query>> {
        if self.at("WITH") {
            return Err(self.unexpected());
        }
        let parse = |parser: &mut Parser| {
            parser.parse_query().map(|mut query| (std::mem::take(&mut query.locks), query))
        };
        let (locking, query) = self.lowered(parse, |lowering, (locks, query)| {
            Ok((query::locking(locks)?, lowering.query(query)?))
        })?;
        self.refuse(&["INTO"], "SELECT ... INTO")?;
        Ok(Box::new(Query { locking, ..*query::under(with, query) }))
    }

    /// One table, or several with commas and joins between them.
    pub(super) fn joined_tables(&mut self) -> Result<TableRef> {
        self.lowered(
            |parser| parser.parse_comma_separated(Parser::parse_table_and_joins),
            |lowering, tables| lowering.tables(tables),
        )
    }

    pub(super) fn order_by(&mut self) -> Result<Vec<OrderBy>> {
        self.lowered(Parser::parse_optional_order_by, |lowering, clause| {
            lowering.order_by(clause.as_ref())
        })
    }

    /// What follows LIMIT in an UPDATE or a DELETE.
    pub(super) fn row_limit(&mut self) -> Result<Limit> {
        let count = self.lowered(Parser::parse_prefix, |lowering, n| lowering.row_count(n))?;
        Ok(Limit { count, offset: None })
    }

    fn lowered<Theirs, Ours>(
        &mut self,
        parse: impl FnOnce(&mut Parser<'p>) -> Result<Theirs, ParserError>,
        lower: impl FnOnce(Lowering, &Theirs) -> Result<Ours>,
    ) -> Result<Ours> {
        let near = self.peek().span;
        let tree = self.delegate(parse)?;
        lower(Lowering { source: self.source, parser: self.parser, near, depth: 0 }, &tree)
    }
}

impl Lowering<'_> {
    fn deeper(self, levels: usize) -> Result<Self> {
        poll();
        let depth = self.depth + levels;
        if depth > MAX_DEPTH {
            return Err(too_deep(MAX_DEPTH, "levels of operators, joins and queries"));
        }
        Ok(Self { depth, ..self })
    }

    fn at(self, near: Span) -> Self {
        if near == Span::empty() { self } else { Self { near, ..self } }
    }

    /// The error for what sqlparser accepts and MySQL does not.
    fn not_mysql(self) -> Error {
        self.source.syntax_error(self.near)
    }

    fn require(self, is_mysql: bool) -> Result<()> {
        if is_mysql { Ok(()) } else { Err(self.not_mysql()) }
    }

    /// sqlparser takes strings and reserved words for names too.
    fn name(self, ident: &sql::Ident) -> Result<String> {
        let sql::Ident { value, quote_style, span } = ident;
        let is_name = quote_style.map_or_else(|| !is_reserved(value), |quote| quote == '`');
        self.at(*span).require(is_name)?;
        Ok(value.clone())
    }

    fn table_name(self, name: &sql::ObjectName) -> Result<TableName> {
        use sql::ObjectNamePart::Identifier;
        let (database, table) = match name.0.as_slice() {
            [Identifier(table)] => (None, table),
            [Identifier(database), Identifier(table)] => (Some(self.name(database)?), table),
            [_, _, Identifier(extra), ..] => return Err(self.at(extra.span).not_mysql()),
            _ => return Err(self.not_mysql()),
        };
        Ok(TableName { database, name: self.name(table)? })
    }
}

fn refuse_if(present: bool, feature: &str) -> Result<()> {
    if present { Err(Error::unsupported(feature)) } else { Ok(()) }
}

/// The name's only part.
fn unqualified(name: &sql::ObjectName) -> Option<&sql::Ident> {
    match name.0.as_slice() {
        [part] => part.as_ident(),
        _ => None,
    }
}
