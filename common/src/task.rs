//! The work that the root pushes down to a storage node's coprocessor.

use bytes::Bytes;

use crate::codec::Keyspace;
use crate::expr::Column;
use crate::ids::{FieldId, FilterId, OperatorId};
use crate::operators::Step;
use crate::operators::join::{JoinSpec, JoinStrategy};
use crate::types::Value;

/// A tree of operators. It must give the right rows for any subset of the shards: each node runs
/// it on its own, and may split those among threads.
#[derive(Clone, Debug, PartialEq)]
pub struct Task {
    /// What the operator's figures are reported under.
    pub id: OperatorId,
    pub op: TaskOp,
    pub inputs: Vec<Task>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TaskOp {
    Scan(TableScan),
    /// Encoded batches that the root sends to every node.
    Rows {
        columns: Vec<Column>,
        batches: Vec<Bytes>,
    },
    Step(Step),
    Join(Box<JoinSpec>, JoinStrategy),
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableScan {
    pub space: Keyspace,
    pub columns: Vec<ScanColumn>,
    pub order: ScanOrder,
    /// Whether it may use the column cache.
    pub cached: bool,
    /// The runtime filters that it takes, if they get made, and the column that each tests.
    pub filters: Vec<(FilterId, Column)>,
}

/// A stored field, and the plan's column that it is read into.
#[derive(Clone, Debug, PartialEq)]
pub struct ScanColumn {
    pub column: Column,
    pub field: FieldId,
    /// The value for rows that were stored without the field.
    pub missing: Value,
}

/// The order in which a node scans its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanOrder {
    /// One shard after another, each in the order of its keys.
    Any,
    Ascending,
    Descending,
}

impl Task {
    /// A plain scan, past the column cache. Its id is 0.
    pub fn scan(space: Keyspace, columns: Vec<ScanColumn>, order: ScanOrder) -> Self {
        let scan = TableScan { space, columns, order, cached: false, filters: Vec::new() };
        Self { id: OperatorId(0), op: TaskOp::Scan(scan), inputs: Vec::new() }
    }

    /// Puts a step on top, with the next id.
    pub fn then(self, step: Step) -> Self {
        Self { id: OperatorId(self.id.0 + 1), op: TaskOp::Step(step), inputs: vec![self] }
    }

    /// The columns of the batches that the task gives.
    pub fn output(&self) -> Vec<Column> {
        match &self.op {
            TaskOp::Scan(scan) => scan.columns.iter().map(|scanned| scanned.column).collect(),
            TaskOp::Rows { columns, .. } => columns.clone(),
            TaskOp::Step(step) => {
                step.output(&self.inputs.first().map_or(Vec::new(), Self::output))
            }
            TaskOp::Join(spec, _) => spec.output.clone(),
        }
    }

    /// This operator and all those below it, parents first.
    pub fn operators(&self) -> impl Iterator<Item = &Self> {
        // Only a join puts anything in `later`, so most walks allocate nothing.
        let (mut next, mut later) = (Some(self), Vec::new());
        std::iter::from_fn(move || {
            let task = next.or_else(|| later.pop())?;
            next = task.inputs.first();
            later.extend(task.inputs.iter().skip(1).rev());
            Some(task)
        })
    }

    /// From left to right.
    pub fn scans(&self) -> impl Iterator<Item = (OperatorId, &TableScan)> {
        self.operators().filter_map(|task| match &task.op {
            TaskOp::Scan(scan) => Some((task.id, scan)),
            _ => None,
        })
    }
}
