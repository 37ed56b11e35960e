//! SQL text to [`ast::Statement`].
//!
//! `UPDATE t SET a = !b || c` goes this way:
//!
//! 1. [`tokens`] runs sqlparser's tokenizer and mends what it reads unlike MySQL: `||` becomes `OR`.
//!    [`limits`] then refuses what would be too deep to parse or to drop.
//! 2. [`statement`] reads `UPDATE`, `SET a =` and every other statement-level clause itself.
//! 3. It leaves tables, expressions and queries to sqlparser, which [`dialect`] teaches MySQL's
//!    operands (`!b`) and precedence.
//! 4. [`lower`] turns sqlparser's tree into ours.
//!
//! A clause that cannot change an answer may be passed over, most with a warning. Anything else that
//! MySQL has and [`ast`] cannot say is error 1235, and what MySQL does not have is error 1064. To add
//! a feature, search for the name that its refusal gives.

pub mod ast;
mod binary_strings;
mod binding;
mod character_set;
mod charsets;
mod cursor;
mod dialect;
mod hints;
mod labels;
mod limits;
mod lower;
mod names;
mod normalize;
mod pieces;
mod redact;
mod script;
mod source;
mod statement;
#[cfg(test)]
mod tests;
mod tokens;
mod types;

use sqlparser::parser::Parser;
use unnestdb_common::types::HeldLabels;
use unnestdb_common::{Code, Error, Result};

pub use binary_strings::with_binary_strings;
pub use character_set::CharacterSet;
use cursor::Cursor;
pub use limits::MAX_TOKENS;
pub use names::with_names;
pub use normalize::normalize;
pub use pieces::estimate_tokens;
pub use redact::redact;
pub use script::{split_script, statements_of};
use source::Source;
pub(crate) use tokens::escaped;

/// The stack that a thread needs to parse, plan and run the deepest statement that [`parse`] accepts.
pub const STACK_BYTES: usize = unnestdb_common::operators::STACK_BYTES;

pub struct Parsed {
    pub statement: ast::Statement,
    /// The number of `?` marks.
    pub parameters: usize,
    /// For hints that are unknown or malformed, and clauses that have no effect.
    pub warnings: Vec<Error>,
    /// Those of the ENUM and SET types in the statement.
    _labels: HeldLabels,
}

impl Parsed {
    fn plain(statement: ast::Statement, parameters: usize) -> Self {
        Self { statement, parameters, warnings: Vec::new(), _labels: HeldLabels::default() }
    }
}

/// Parses exactly one statement, with or without a final `;`.
pub fn parse(sql: &str) -> Result<Parsed> {
    limits::check_length(sql)?;
    let tokens::Tokens { list, hints, parameters } = tokens::read(sql)?;
    if list.is_empty() {
        if sql.chars().all(|character| character.is_whitespace() || character == ';') {
            return Err(Code::EmptyQuery.error("Query was empty"));
        }
        return Ok(Parsed::plain(ast::Statement::Comment, parameters));
    }
    if let Some(binding) = binding::read(sql, &list)? {
        return Ok(Parsed::plain(ast::Statement::Control(binding), 0));
    }
    limits::check(&list)?;
    let list = tokens::make_nesting_explicit(list)?;
    let source = Source::new(sql, &list, hints);
    let mut parser = Parser::new(&source)
        .with_recursion_limit(limits::MAX_NESTING)
        .with_tokens_with_locations(list);
    let (statement, _labels) =
        HeldLabels::made_by(|| Cursor { parser: &mut parser, source: &source }.whole_statement());
    Ok(Parsed { statement: statement?, parameters, warnings: source.take_warnings(), _labels })
}
