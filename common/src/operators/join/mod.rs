//! Joins. The left input streams and keeps its order; the right input is held in memory.
//!
//! A join method only finds each left row's *candidates*: the right rows with equal keys, as a
//! range of a batch. `hash` finds them in an `index`, `null_aware` in several, and `merge` in a
//! window that slides over the right input. `matcher` does the rest for all of them: it tests the
//! conditions, and gives what the join's kind asks for. `holding_left` is the exception: it holds
//! the left input, streams the right one, and keeps no order. `parallel` shares the probing of
//! an index among threads, and `overflow` takes over when the held input outgrows memory.

mod hash;
mod holding_left;
mod index;
mod matcher;
mod merge;
mod null_aware;
mod overflow;
mod pairing;
mod parallel;
mod probe;
mod residual;
mod strategy;
#[cfg(test)]
mod tests;

use crate::expr::{Column, Expr};
pub use hash::hash_join;
pub use holding_left::hash_join_holding_left;
pub use merge::merge_join;
pub use strategy::{JoinStrategy, Lead, RuntimeFilter, Side};

/// What a join gives for a left row and the right rows that match it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    /// Each pair.
    Inner,
    /// Each pair, or the left row with NULLs if there is none.
    LeftOuter,
    /// As `LeftOuter`, but a second match is error 1242.
    Single,
    /// The left row, if it has a match.
    Semi,
    /// The left row, if its mark would be FALSE.
    Anti,
    /// The left row, with a Bool `column` that tells whether it has a match: TRUE, FALSE or, for
    /// a null-aware join, NULL. `negated` applies NOT to it.
    Mark { column: Column, negated: bool },
}

/// An equality between an expression of each side, both of the same type.
#[derive(Clone, Debug, PartialEq)]
pub struct JoinKey {
    pub left: Expr,
    pub right: Expr,
    /// NULL matches NULL, as for `<=>`.
    pub null_safe: bool,
}

/// A pair is a candidate if its `keys` are equal and its `conditions` are true.
///
/// The null-aware parts, which only `Anti` and `Mark` joins have, are the three-valued comparison
/// of IN and ANY. A left row's mark is the OR, over its candidates, of the AND of those parts.
#[derive(Clone, Debug, PartialEq)]
pub struct JoinSpec {
    pub kind: JoinKind,
    pub keys: Vec<JoinKey>,
    pub conditions: Vec<Expr>,
    /// Never `null_safe`.
    pub null_aware_keys: Vec<JoinKey>,
    pub null_aware_conditions: Vec<Expr>,
    /// The right input's columns.
    pub right: Vec<Column>,
    /// Any of the columns that the kind makes available.
    pub output: Vec<Column>,
}

impl JoinKind {
    /// Whether a left row without a match is dropped.
    pub fn needs_match(self) -> bool {
        matches!(self, Self::Inner | Self::Semi)
    }
}

impl JoinKey {
    pub fn of(&self, side: Side) -> &Expr {
        if side == Side::Left { &self.left } else { &self.right }
    }
}

impl JoinSpec {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.keys.iter().chain(&self.null_aware_keys);
        let keys = keys.flat_map(|key| [&key.left, &key.right]);
        keys.chain(&self.conditions).chain(&self.null_aware_conditions)
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = self.keys.iter_mut().chain(&mut self.null_aware_keys);
        let keys = keys.flat_map(|key| [&mut key.left, &mut key.right]);
        keys.chain(&mut self.conditions).chain(&mut self.null_aware_conditions)
    }

    /// Every column that the join reads or gives. Some may come more than once.
    pub fn columns(&self) -> impl Iterator<Item = Column> {
        self.exprs().flat_map(Expr::columns).chain(self.output.iter().copied())
    }

    /// Exchanges the sides of each of `keys`.
    pub fn swap_keys(&mut self) {
        self.keys.iter_mut().for_each(|key| std::mem::swap(&mut key.left, &mut key.right));
    }
}
