//! What a HashAgg does once its groups fill its memory.
//!
//! The groups that it has go on taking their rows. The rows of all other groups are partitioned on
//! disk, with their keys and arguments evaluated, and each partition gets a HashAgg of its own.

use arrow_array::BooleanArray;

use super::groups::{Accumulators, GroupedRows};
use super::hash::{self, Numbering};
use super::program::Program;
use super::{Aggregate, Aggregation};
use crate::bits::mark_each;
use crate::expr::Column;
use crate::ids::ColumnId;
use crate::operators::keys::{ABSENT, Grouping};
use crate::operators::spill::{Disk, Partitions};
use crate::operators::{BoxedOperator, in_turn};
use crate::{Batch, Context, Result};

pub(super) struct Overflow {
    partitions: Partitions,
    depth: u64,
    /// Those of the partitions: the keys, and then each aggregate's arguments.
    columns: Vec<Column>,
    /// The same aggregation, over `columns`.
    aggregation: Aggregation,
}

impl Overflow {
    pub fn new(program: &Program, disk: &Disk, depth: u64) -> Self {
        let mut columns = Vec::new();
        let mut add = |ty| {
            let column = Column { id: ColumnId(columns.len() as u32), ty };
            columns.push(column);
            column.into()
        };
        let (keys, results) = program.output.split_at(program.output.len() - program.sources.len());
        let groups = keys.iter().map(|&key| (key, add(key.ty))).collect();
        let calls = program.aggregates.iter().map(|call| Aggregate {
            args: call.args.iter().map(|arg| add(arg.ty())).collect(),
            ..call.clone()
        });
        let calls: Vec<_> = calls.collect();
        let aggregates = results.iter().zip(&program.sources);
        let aggregates = aggregates.map(|(&result, &at)| (result, calls[at].clone())).collect();
        let aggregation = Aggregation { groups, aggregates };
        Self { partitions: Partitions::new(disk, depth), depth, columns, aggregation }
    }

    /// Adds the rows of known groups to them, and sets the others aside.
    pub fn add(
        &mut self,
        batch: Batch,
        (numbering, accumulators): (&Numbering, &mut Accumulators),
        program: &Program,
        context: &Context,
    ) -> Result<()> {
        context.check_cancelled()?;
        let keys = program.evaluate_keys(&batch, context)?;
        let arguments = program.evaluate_arguments(batch, context)?;
        let mut ids = numbering.find(&keys)?;
        let is_new = mark_each(&ids, |id| id == ABSENT);
        let (is_known, is_new) = (BooleanArray::from(!&is_new), BooleanArray::from(is_new));

        let arrays = std::iter::once(&keys).chain(&arguments).flat_map(Batch::arrays);
        let rows = Batch::new(self.columns.as_slice(), arrays.cloned().collect(), keys.rows());
        self.partitions.push(&rows.filter(&is_new)?, &keys.filter(&is_new)?)?;

        ids.retain(|&id| id != ABSENT);
        if ids.is_empty() {
            return Ok(());
        }
        let arguments = arguments.iter().map(|args| args.filter(&is_known));
        accumulators.update(&GroupedRows {
            arguments: arguments.collect::<Result<_>>()?,
            grouping: Grouping { ids, first_rows: Vec::new() },
            groups: numbering.groups(),
        })
    }

    /// The groups that stayed in memory, and then those of each partition.
    pub fn after<'a>(
        self,
        groups: BoxedOperator<'a>,
        context: &Context,
    ) -> Result<BoxedOperator<'a>> {
        let Self { partitions, depth, aggregation, .. } = self;
        let (runs, context) = (partitions.finish()?, context.clone());
        let others = runs.into_iter().filter(|run| !run.is_empty());
        let others = others
            .map(move |run| hash::open_at(depth + 1, aggregation.clone(), run.open(), &context));
        let mut parts = std::iter::once(groups).chain(others);
        Ok(in_turn(move || Ok(parts.next())))
    }
}
