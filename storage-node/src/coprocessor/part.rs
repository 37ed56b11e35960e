//! Opens a task's operators over the shards of one part.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use unnestdb_common::codec::BatchDecoder;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::{FilterId, OperatorId};
use unnestdb_common::operators::join::{JoinSpec, RuntimeFilter, Side};
use unnestdb_common::operators::{BoxedOperator, KeyFilter, Step, from_batches, in_turn, measured};
use unnestdb_common::task::{TableScan, Task, TaskOp};
use unnestdb_common::{Error, Result};

use super::scan::ScanJob;
use super::{Part, Run};
use crate::node::Node;

#[derive(Clone)]
pub struct Opener<'a> {
    run: &'a Run,
    node: &'a Node,
    /// Each scan takes its shards out.
    part: Rc<RefCell<Part>>,
    /// The root's, and those of the joins above.
    filters: Vec<(FilterId, Arc<KeyFilter>)>,
}

impl<'a> Opener<'a> {
    pub fn new(run: &'a Run, node: &'a Node, part: Part) -> Self {
        Self { run, node, part: Rc::new(RefCell::new(part)), filters: run.filters.clone() }
    }

    /// An operator that gives at least those of the task's columns that are `wanted`.
    pub fn open(&self, task: &'a Task, wanted: &[Column]) -> Result<BoxedOperator<'a>> {
        let context = &self.run.context;
        let operator = match (&task.op, &task.inputs[..]) {
            (TaskOp::Scan(scan), []) => return Ok(self.scan(task.id, scan, &[], wanted)),
            (
                TaskOp::Step(Step::Selection(conditions)),
                [Task { id, op: TaskOp::Scan(scan), .. }],
            ) => self.scan(*id, scan, conditions, wanted),
            (TaskOp::Rows { columns, batches }, []) => {
                let (decoder, mut batches) = (BatchDecoder::new(columns), batches.iter());
                in_turn(move || {
                    let batch = batches.next().map(|batch| decoder.decode(batch)).transpose()?;
                    Ok(batch.map(|batch| from_batches(vec![batch])))
                })
            }
            (TaskOp::Step(step), [input]) => {
                step.clone().open(self.open(input, &read_by_step(step, input, wanted))?, context)
            }
            (TaskOp::Join(spec, strategy), [_, _]) => {
                let (opener, read) = (self.clone(), Vec::from_iter(spec.columns()));
                let open = move |side: Side, filters: Vec<RuntimeFilter>| {
                    let mut opener = opener.clone();
                    opener.filters.extend(filters.into_iter().map(|made| (made.id, made.filter)));
                    opener.open(&task.inputs[side as usize], &read)
                };
                strategy.clone().join(JoinSpec::clone(spec), open, context)
            }
            _ => return Err(Error::internal("a task's operator has the wrong number of inputs")),
        };
        Ok(measured(operator, self.run.stats[&task.id].clone(), context))
    }

    fn scan(
        &self,
        id: OperatorId,
        scan: &TableScan,
        conditions: &[Expr],
        wanted: &[Column],
    ) -> BoxedOperator<'a> {
        let filters = scan.filters.iter().filter_map(|(id, column)| {
            let (_, filter) = self.filters.iter().find(|(made, _)| made == id)?;
            Some((*column, filter.clone()))
        });
        let columns = scan.columns.iter().map(|scanned| scanned.column);
        let job = ScanJob {
            space: scan.space,
            shards: self.part.borrow_mut().remove(&id).unwrap_or_default(),
            snapshot: self.run.snapshot,
            columns: scan.columns.clone(),
            order: scan.order,
            cached: scan.cached,
            filters: filters.collect(),
            conditions: conditions.to_vec(),
            output: columns.filter(|column| wanted.contains(column)).collect(),
            stats: self.run.stats[&id].clone(),
        };
        job.open(self.node, &self.run.width, &self.run.context)
    }
}

/// The columns that a step needs of its input, to give those that are `wanted`.
fn read_by_step(step: &Step, input: &Task, wanted: &[Column]) -> Vec<Column> {
    match step {
        Step::Selection(conditions) => {
            conditions.iter().flat_map(Expr::columns).chain(wanted.iter().copied()).collect()
        }
        Step::Projection(columns) => columns.iter().flat_map(|(_, expr)| expr.columns()).collect(),
        Step::HashAgg(aggregation) | Step::StreamAgg(aggregation) => {
            aggregation.exprs().flat_map(Expr::columns).collect()
        }
        Step::Sort(keys) | Step::TopN { keys, .. } => {
            keys.iter().map(|key| key.column).chain(wanted.iter().copied()).collect()
        }
        Step::Limit { .. } => wanted.to_vec(),
        Step::GroupLimit(_) | Step::Window(_) => input.output(),
    }
}
