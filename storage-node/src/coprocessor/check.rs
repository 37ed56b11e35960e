//! Refuses a task whose steps disagree about their columns, which operators take on trust.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::aggregate::{Aggregate, Aggregation};
use unnestdb_common::operators::{SortKey, Step};
use unnestdb_common::task::{Task, TaskOp};
use unnestdb_common::types::DataType;
use unnestdb_common::{Error, Result};

pub fn check(task: &Task) -> Result<()> {
    let is_sound = |task: &Task| match (&task.op, task.inputs.as_slice()) {
        (TaskOp::Step(step), [input]) => Input(input.output()).suits(step),
        _ => true,
    };
    match task.operators().find(|task| !is_sound(task)) {
        Some(task) => Err(Error::internal(format!("operator {} does not fit its input", task.id))),
        None => Ok(()),
    }
}

struct Input(Vec<Column>);

impl Input {
    fn suits(&self, step: &Step) -> bool {
        match step {
            Step::Selection(conditions) => conditions.iter().all(|expr| self.serves(expr)),
            Step::Projection(columns) => self.defines(columns),
            Step::HashAgg(aggregation) | Step::StreamAgg(aggregation) => {
                self.aggregates(aggregation)
            }
            Step::Sort(keys) | Step::TopN { keys, .. } => self.orders(&[], keys),
            Step::GroupLimit(limit) => self.orders(&limit.partition, &limit.keys),
            Step::Window(window) => self.orders(&window.partition, &window.order),
            Step::Limit { .. } => true,
        }
    }

    fn has(&self, read: Column) -> bool {
        let given = self.0.iter().find(|given| given.id == read.id);
        given.is_some_and(|given| holds(*given, read.ty))
    }

    fn serves(&self, expr: &Expr) -> bool {
        expr.columns().all(|column| self.has(column))
    }

    fn defines(&self, columns: &[(Column, Expr)]) -> bool {
        columns.iter().all(|(column, expr)| holds(*column, expr.ty()) && self.serves(expr))
    }

    fn orders(&self, partition: &[Column], keys: &[SortKey]) -> bool {
        partition.iter().chain(keys.iter().map(|key| &key.column)).all(|column| self.has(*column))
    }

    fn aggregates(&self, aggregation: &Aggregation) -> bool {
        let is_sound = |(column, call): &(Column, Aggregate)| {
            let anew = Aggregate::new(call.function.clone(), call.args.clone(), call.distinct);
            call.args.iter().all(|arg| self.serves(arg))
                && holds(*column, call.ty)
                && anew.is_ok_and(|anew| holds(*column, anew.ty))
        };
        self.defines(&aggregation.groups) && aggregation.aggregates.iter().all(is_sound)
    }
}

/// Whether the column's arrays are those of `ty`.
fn holds(column: Column, ty: DataType) -> bool {
    column.ty.physical() == ty.physical()
}
