//! Grouping and aggregate functions.
//!
//! `hash` and `stream` differ only in how they give each row the number of its group. From there,
//! `groups` feeds one accumulator for each aggregate, which keeps a vector indexed by that number.
//! `program` sees that what several aggregates need is computed once, and `overflow` takes the groups
//! that `hash` has no memory for.
//!
//! A new function needs its typing in `function` and a line in `accumulators::for_aggregate`,
//! and one in `window::aggregates`.

mod accumulators;
mod function;
mod groups;
pub(super) mod hash;
mod overflow;
mod parallel;
mod program;
pub(super) mod states;
pub(super) mod stream;
#[cfg(test)]
mod tests;

use crate::expr::{Column, Expr};
pub use accumulators::sample::{Sampled, Sampling};
pub use function::{Aggregate, AggregateFunction, Concatenation};

/// Gives the groups' columns, then the aggregates'. Without groups it gives exactly one row.
#[derive(Clone, Debug, PartialEq)]
pub struct Aggregation {
    pub groups: Vec<(Column, Expr)>,
    pub aggregates: Vec<(Column, Aggregate)>,
}

impl Aggregation {
    pub fn output(&self) -> Vec<Column> {
        let groups = self.groups.iter().map(|(column, _)| *column);
        groups.chain(self.aggregates.iter().map(|(column, _)| *column)).collect()
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let args = self.aggregates.iter().flat_map(|(_, aggregate)| &aggregate.args);
        self.groups.iter().map(|(_, expr)| expr).chain(args)
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let args = self.aggregates.iter_mut().flat_map(|(_, aggregate)| &mut aggregate.args);
        self.groups.iter_mut().map(|(_, expr)| expr).chain(args)
    }
}
