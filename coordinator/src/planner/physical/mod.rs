//! The physical plan: which operator does each job, and whether at the root or on the nodes.
//!
//! [`Planner`] walks the logical plan from the top, telling each input what is wanted of it.
//! A table becomes a [`Reader`] over the operators that the nodes run, and an operator above a
//! reader moves into it where it can, as does a join of large tables. EXPLAIN prints this tree, and the executor runs it.

mod access;
mod aggregate;
mod care;
mod filters;
mod index_join;
mod join;
mod placement;
mod planner;
mod pushdown;
mod ranges;

use std::sync::Arc;

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::FilterId;
use unnestdb_common::operators::join::{JoinSpec, JoinStrategy};
use unnestdb_common::operators::{SortKey, Step};
use unnestdb_common::task::{ScanColumn, ScanOrder};

use crate::catalog::{Index, Table};
use crate::planner::plan::SharedId;
pub use planner::Planner;
pub use ranges::{Interval, Ranges, Source};

#[derive(Debug)]
pub struct Physical {
    /// Unique within the plan, and less than the root's.
    pub id: usize,
    pub op: Op,
    pub inputs: Vec<Physical>,
    pub output: Vec<Column>,
    pub estimated_rows: f64,
}

#[derive(Debug)]
pub enum Op {
    Values(Vec<Vec<Expr>>),
    /// Its input runs on the nodes: steps and joins over scans. One with two inputs is an IndexLookUp, which
    /// finds primary keys with the first and reads their rows with the second.
    Reader(Reader),
    Scan(Box<Scan>),
    /// The right side of a join on the nodes. Its input runs at the root, and is sent to them all
    /// unless it has more than `max_rows`.
    Broadcast {
        max_rows: usize,
    },
    Step(Step),
    MaxOneRow,
    /// Each input's column for each of the output's.
    Union(Vec<Vec<Column>>),
    Join(Box<JoinSpec>, JoinMethod),
    /// Gives the rows of its second input, which reads those of the first through scans.
    With(SharedId),
    /// The definition's column for each of the output's.
    SharedScan(SharedId, Vec<Column>),
    /// Its inputs are the seed and the step.
    Recursion(Recursion),
}

#[derive(Debug)]
pub struct Recursion {
    pub id: SharedId,
    /// Each input's column for each of the output's.
    pub seed: Vec<Column>,
    pub step: Vec<Column>,
    pub distinct: bool,
    pub max_depth: u64,
}

#[derive(Debug)]
pub enum JoinMethod {
    Hash(JoinStrategy),
    Merge,
    /// Reads the right side for each batch of left rows, by their keys.
    Index(Option<Fallback>),
    /// Runs the right side for each left row's values of `correlated`.
    Apply {
        correlated: Vec<Column>,
        cacheable: bool,
        reason: &'static str,
    },
}

/// What an IndexJoin does with more outer rows than are worth looking up: it becomes a hash join
/// with its third input, which is the right side planned as a scan.
#[derive(Debug)]
pub struct Fallback {
    pub max_outer_rows: usize,
    pub strategy: JoinStrategy,
}

#[derive(Debug)]
pub struct Reader {
    /// The order that the rows keep; empty for none.
    pub merge_by: Vec<SortKey>,
    /// The most threads on each node.
    pub threads: usize,
    /// It is expected to read few rows.
    pub is_small: bool,
    /// Each of these columns has the value that chose its row's shard.
    shard_columns: Vec<Column>,
    /// It scans a large table, so it pays to keep its rows on the nodes.
    is_large: bool,
}

#[derive(Debug)]
pub struct Scan {
    pub table: Arc<Table>,
    pub alias: String,
    index: usize,
    pub columns: Vec<ScanColumn>,
    pub ranges: Ranges,
    pub order: ScanOrder,
    pub analyzed: bool,
    /// Whether it may use the column cache.
    pub cached: bool,
    pub filters: Vec<ScanFilter>,
    table_rows: f64,
    usable_indexes: Vec<usize>,
}

/// A runtime filter that a scan applies to one of its columns.
#[derive(Debug)]
pub struct ScanFilter {
    pub id: FilterId,
    pub column: Column,
    pub lookup: Option<Lookup>,
}

/// An index that starts with a filter's column. If the filter has few keys, only their rows are read.
#[derive(Clone, Copy, Debug)]
pub struct Lookup {
    /// A position in the table's indexes: the scan's own, or any if that is the primary one.
    pub index: usize,
    pub max_keys: usize,
    pub max_entries: usize,
}

impl Scan {
    pub fn index(&self) -> &Index {
        &self.table.indexes[self.index]
    }
}

impl Physical {
    /// This operator and those below it that run on the nodes with it, parents first.
    pub fn task_operators(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            if !matches!(node.op, Op::Broadcast { .. }) {
                pending.extend(node.inputs.iter().rev());
            }
            Some(node)
        })
    }

    /// Whether every scan in it asks for whole unique keys, which is best whatever the values are.
    pub fn reads_only_by_key(&self) -> bool {
        match &self.op {
            Op::Scan(scan) => {
                scan.index().unique && scan.ranges.equal.len() == scan.index().parts.len()
            }
            _ => self.inputs.iter().all(Self::reads_only_by_key),
        }
    }

    /// The bounds of its one range of a unique key, if it reads nothing else.
    pub fn key_bounds(&self) -> Option<[&Expr; 2]> {
        match (&self.op, &self.inputs[..]) {
            (Op::Scan(scan), _) => scan.ranges.key_bounds(scan.index()),
            (Op::Reader(_), [entries, ..]) | (_, [entries]) => entries.key_bounds(),
            _ => None,
        }
    }

    /// The first scan of a reader or a task.
    pub fn scan(&self) -> Option<&Scan> {
        match &self.op {
            Op::Scan(scan) => Some(scan),
            _ => self.inputs.first()?.scan(),
        }
    }
}
