//! How large a statement may be.
//!
//! The parser, the binder and the optimizer all recurse, and so does dropping a tree. These limits
//! keep each of them within [`super::STACK_BYTES`] in an unoptimized build, at 30 KB for a level of
//! our tree. Lists (of IN, VALUES, select items) add no depth, and only [`MAX_TOKENS`] bounds them.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};
use unnestdb_common::interrupt::poll;
use unnestdb_common::{Code, Error, Result};

use super::dialect::infix_precedence;
use super::pieces::estimate_tokens;
use super::tokens::keyword;

/// Words, strings, symbols and blanks. Each takes some 400 bytes on its way to a plan.
pub const MAX_TOKENS: usize = 5_000_000;
/// Parentheses, calls and prefix operators inside one another: what sqlparser recurses on.
pub(super) const MAX_NESTING: usize = 4_000;
/// Operators in one expression. sqlparser's tree has a level for each, AND and OR included.
pub(super) const MAX_OPERATORS: usize = 100_000;
/// Levels of our tree, in which a chain of ANDs or ORs is one level.
pub(super) const MAX_DEPTH: usize = 2_000;
/// Queries inside one another.
pub(super) const MAX_QUERY_NESTING: usize = 100;
/// SELECTs in one statement. Each may add a level to the plan, even where they stand side by side.
pub(super) const MAX_QUERIES: usize = 2_000;
/// Window calls in one statement, each of which may add a level to the plan, and definitions in
/// one WINDOW clause, each of which may build on the last.
pub(super) const MAX_WINDOWS: usize = 1_000;
/// Tables in one FROM clause.
pub(super) const MAX_TABLES: usize = 256;

pub(super) fn too_deep(limit: usize, of: &str) -> Error {
    Code::TooDeep.error(format!("The statement is too complex: it has more than {limit} {of}"))
}

pub(super) fn too_many_tables() -> Error {
    Code::TooManyTables
        .error(format!("Too many tables; UnnestDB can only use {MAX_TABLES} tables in a join"))
}

/// Refuses, without keeping them, a text whose tokens would take too much memory.
pub(super) fn check_length(sql: &str) -> Result<()> {
    if sql.len() <= MAX_TOKENS {
        return Ok(());
    }
    at_most(estimate_tokens(sql), MAX_TOKENS, "words, strings, symbols and blanks")
}

/// What has been counted inside one pair of parentheses. The counts include those around it.
#[derive(Clone, Copy, Default)]
struct Level {
    operators_at_start: usize,
    /// In the list's current item.
    operators: usize,
    /// In the list's longest finished item.
    most_operators: usize,
    queries_around: usize,
    is_query: bool,
}

/// Refuses, in one pass, what sqlparser could not safely build a tree for.
pub(super) fn check(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut outer = Vec::new();
    let mut level = Level::default();
    let (mut selects, mut set_operators, mut windows) = (0, 0, 0);
    for TokenWithSpan { token, .. } in tokens {
        match (token, keyword(token)) {
            (Token::LParen, _) => {
                outer.push(level);
                level.operators_at_start = level.operators;
                level.most_operators = 0;
                level.queries_around += usize::from(std::mem::take(&mut level.is_query));
            }
            (Token::RParen, _) => {
                let operators = level.operators.max(level.most_operators);
                level = Level { operators, ..outer.pop().unwrap_or(level) };
            }
            (Token::Comma, _) => {
                level.most_operators = level.most_operators.max(level.operators);
                level.operators = level.operators_at_start;
            }
            (_, Keyword::SELECT) => {
                level.is_query = true;
                selects += 1;
            }
            (_, Keyword::WITH) => level.is_query = true,
            (_, Keyword::OVER) => windows += 1,
            (_, Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT) => set_operators += 1,
            _ => level.operators += usize::from(infix_precedence(token).is_some()),
        }
        at_most(outer.len(), MAX_NESTING, "levels of nesting")?;
        at_most(level.operators, MAX_OPERATORS, "operators in one expression")?;
        at_most(selects.max(set_operators), MAX_QUERIES, "query blocks")?;
        at_most(windows, MAX_WINDOWS, "windows")?;
        let queries = level.queries_around + usize::from(level.is_query);
        at_most(queries, MAX_QUERY_NESTING, "levels of subqueries")?;
    }
    Ok(())
}

pub(super) fn at_most(count: usize, limit: usize, of: &str) -> Result<()> {
    poll();
    if count > limit { Err(too_deep(limit, of)) } else { Ok(()) }
}
