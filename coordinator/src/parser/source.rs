//! The statement being parsed: its text, and what is learned about it along the way.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use sqlparser::parser::ParserError;
use sqlparser::tokenizer::{Span, TokenWithSpan};
use unnestdb_common::{Code, Error};

use super::ast::Hint;
use super::tokens::{self, TokenPosition};
use super::{hints, limits};

/// This is also sqlparser's dialect, which is how our hooks inside sqlparser reach it. A dialect
/// is shared and may not borrow, hence the cells and the copy of the text.
#[derive(Debug, Default)]
pub(super) struct Source {
    text: String,
    /// For each `(` that holds a query, the index of its `)`.
    query_parentheses: HashMap<usize, usize>,
    /// The user variables that an expression assigns to, in lower case.
    assigned_variables: HashSet<String>,
    /// The hint comments that nothing has claimed, by the end of the token before each.
    hints: RefCell<BTreeMap<usize, Vec<Range<usize>>>>,
    warnings: RefCell<Vec<Error>>,
    failure: OnceCell<Error>,
}

impl Source {
    pub(super) fn new(
        text: &str,
        tokens: &[TokenWithSpan],
        hints: BTreeMap<usize, Vec<Range<usize>>>,
    ) -> Self {
        Self {
            text: text.to_owned(),
            query_parentheses: tokens::query_parentheses(tokens),
            assigned_variables: tokens::assigned_variables(tokens),
            hints: RefCell::new(hints),
            ..Self::default()
        }
    }

    pub(super) fn text(&self, bytes: Range<usize>) -> &str {
        self.text.get(bytes).unwrap_or_default()
    }

    /// If the token at `index` is a `(` that holds a query, the index of its `)`.
    pub(super) fn end_of_query(&self, index: usize) -> Option<usize> {
        self.query_parentheses.get(&index).copied()
    }

    pub(super) fn assigns(&self, variable: &str) -> bool {
        self.assigned_variables.contains(variable)
    }

    /// Claims the hints that follow a SELECT, UPDATE or DELETE keyword.
    pub(super) fn hints_after(&self, keyword: Span) -> Vec<Hint> {
        let comments = self.hints.borrow_mut().remove(&keyword.bytes().end).unwrap_or_default();
        let mut warnings = self.warnings.borrow_mut();
        comments.into_iter().flat_map(|at| hints::parse(self.text(at), &mut warnings)).collect()
    }

    pub(super) fn warn_no_effect(&self, clause: &str) {
        let message = format!("'{clause}' is accepted, but has no effect in UnnestDB");
        self.warnings.borrow_mut().push(Code::NotSupported.error(message));
    }

    pub(super) fn warn_replaced(&self, asked: &str, given: &str) {
        let message = format!("UnnestDB has no {asked}, and uses {given} in its place");
        self.warnings.borrow_mut().push(Code::NotSupported.error(message));
    }

    pub(super) fn warn_unenforced(&self, constraint: &str) {
        let message = format!("The {constraint} is recorded, but UnnestDB does not enforce it");
        self.warnings.borrow_mut().push(Code::NotSupported.error(message));
    }

    pub(super) fn take_warnings(&self) -> Vec<Error> {
        let unclaimed = self.hints.take().into_values().flatten();
        let mut warnings = self.warnings.take();
        warnings.extend(unclaimed.map(|bytes| hints::misplaced(self.text(bytes))));
        warnings
    }

    pub(super) fn syntax_error(&self, near: Span) -> Error {
        let at_end = near == Span::empty();
        syntax_error(&self.text, if at_end { self.text.len() } else { near.bytes().start })
    }

    /// Carries our error out through sqlparser, for [`Self::explain`] to pick up. It travels as the
    /// one kind of error that sqlparser never answers by trying another reading.
    pub(super) fn fail(&self, error: Error) -> ParserError {
        self.failure.get_or_init(|| error);
        ParserError::RecursionLimitExceeded
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// MySQL's error for one that came out of sqlparser.
    pub(super) fn explain(&self, error: ParserError) -> Error {
        match (self.failure.get(), error) {
            (Some(failure), _) => failure.clone(),
            (None, ParserError::RecursionLimitExceeded) => {
                limits::too_deep(limits::MAX_NESTING, "levels of nesting")
            }
            (None, ParserError::ParserError(message) | ParserError::TokenizerError(message)) => {
                // The message is the only place where sqlparser says where it stopped.
                let column = message.rsplit_once(", Column: ").and_then(|(_, n)| n.parse().ok());
                syntax_error(&self.text, column.unwrap_or(self.text.len()))
            }
        }
    }
}

/// Error 1064, quoting the text from the byte at `offset`.
pub(super) fn syntax_error(text: &str, offset: usize) -> Error {
    let text = text.trim_end_matches(|c: char| c == ';' || c.is_ascii_whitespace());
    let (before, rest) = text.split_at_checked(offset).unwrap_or((text, ""));
    let line = 1 + before.matches('\n').count();
    Code::Syntax.error(format!(
        "You have an error in your SQL syntax; check the manual that corresponds to your MySQL \
         server version for the right syntax to use near '{rest:.80}' at line {line}"
    ))
}
