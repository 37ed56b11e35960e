//! The vectorized operators. Each pulls batches from its inputs, so a LIMIT stops the work below
//! it and a slow client holds it back.
//!
//! An operator finds its columns by id, so an input may have more columns than it reads, or none.
//! Opening one does no work, because an Apply opens its inner plan for each outer row. Whatever
//! groups, joins or sorts rows sees them through `keys`, which alone knows when two are equal.
//! Whatever holds rows counts them against the statement's [quota](crate::quota).

pub mod aggregate;
mod buffer;
mod coalesce;
mod group_limit;
mod jobs;
pub mod join;
mod keys;
mod limit;
mod projection;
mod read_ahead;
mod seen_rows;
mod selection;
mod sequence;
mod sort;
mod source;
mod spill;
mod stats;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
pub mod window;

use crate::expr::{Column, Expr};
use crate::{Batch, Context, Result};
use aggregate::Aggregation;
pub use group_limit::GroupLimit;
pub use jobs::STACK_BYTES;
pub use keys::KeyFilter;
pub use limit::max_one_row;
pub use read_ahead::ReadAhead;
pub use seen_rows::SeenRows;
pub use sequence::{deferred, in_turn};
pub use sort::merge_sorted;
pub use source::from_batches;
pub use spill::{SpillFile, Spool};
pub use stats::{SharedStats, Stats, measured};

pub trait Operator {
    /// The next batch, which is never empty. After `None`, it keeps giving `None`.
    fn next(&mut self) -> Result<Option<Batch>>;

    /// The bytes that this operator holds now, apart from its inputs.
    fn memory(&self) -> usize {
        0
    }

    /// The threads that have shared this operator's work; 0 if it has used only its caller's.
    fn threads(&self) -> usize {
        0
    }

    /// The bytes that this operator has written to temporary files.
    fn spilled(&self) -> u64 {
        0
    }
}

pub type BoxedOperator<'a> = Box<dyn Operator + 'a>;

/// Pulls all of an operator's batches.
pub fn drain(operator: &mut dyn Operator) -> Result<Vec<Batch>> {
    std::iter::from_fn(|| operator.next().transpose()).collect()
}

/// NULL sorts before every value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SortKey {
    pub column: Column,
    pub descending: bool,
}

/// An operator with one input, which can run at the root or on a storage node.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Selection(Vec<Expr>),
    /// Gives exactly these columns.
    Projection(Vec<(Column, Expr)>),
    /// Gives groups in the order of their first rows, unless it spills.
    HashAgg(Aggregation),
    /// Needs each group's rows to be adjacent, and keeps their order.
    StreamAgg(Aggregation),
    /// Stable.
    Sort(Vec<SortKey>),
    /// Stable.
    TopN {
        keys: Vec<SortKey>,
        offset: u64,
        count: u64,
    },
    Limit {
        offset: u64,
        count: u64,
    },
    /// Gives each partition's rows in the order of its keys.
    GroupLimit(GroupLimit),
    Window(window::Window),
}

impl Step {
    pub fn open<'a>(self, input: BoxedOperator<'a>, context: &Context) -> BoxedOperator<'a> {
        match self {
            Self::Selection(conditions) => selection::open(conditions, input, context),
            Self::Projection(columns) => projection::open(columns, input, context),
            Self::HashAgg(aggregation) => aggregate::hash::open(aggregation, input, context),
            Self::StreamAgg(aggregation) => aggregate::stream::open(aggregation, input, context),
            Self::Sort(keys) => sort::open(keys, 0, u64::MAX, input, context),
            Self::TopN { keys, offset, count } => sort::open(keys, offset, count, input, context),
            Self::Limit { offset, count } => limit::open(offset, count, input, context),
            Self::GroupLimit(limit) => group_limit::open(limit, input, context),
            Self::Window(window) => window::open(window, input, context),
        }
    }

    /// The columns that this step gives for an input of `input`.
    pub fn output(&self, input: &[Column]) -> Vec<Column> {
        match self {
            Self::Projection(columns) => columns.iter().map(|(column, _)| *column).collect(),
            Self::HashAgg(aggregation) | Self::StreamAgg(aggregation) => aggregation.output(),
            Self::Window(window) => input
                .iter()
                .copied()
                .chain(window.calls.iter().map(|(column, _)| *column))
                .collect(),
            _ => input.to_vec(),
        }
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Selection(conditions) => conditions.iter().collect(),
            Self::Projection(columns) => columns.iter().map(|(_, expr)| expr).collect(),
            Self::HashAgg(aggregation) | Self::StreamAgg(aggregation) => {
                aggregation.exprs().collect()
            }
            Self::Window(window) => {
                window.calls.iter().flat_map(|(_, call)| call.exprs()).collect()
            }
            Self::Sort(_) | Self::TopN { .. } | Self::Limit { .. } | Self::GroupLimit(_) => {
                Vec::new()
            }
        }
    }

    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Selection(conditions) => conditions.iter_mut().collect(),
            Self::Projection(columns) => columns.iter_mut().map(|(_, expr)| expr).collect(),
            Self::HashAgg(aggregation) | Self::StreamAgg(aggregation) => {
                aggregation.exprs_mut().collect()
            }
            Self::Window(window) => {
                window.calls.iter_mut().flat_map(|(_, call)| call.exprs_mut()).collect()
            }
            Self::Sort(_) | Self::TopN { .. } | Self::Limit { .. } | Self::GroupLimit(_) => {
                Vec::new()
            }
        }
    }
}
