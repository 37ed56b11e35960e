//! HashAgg: finds each row's group in a table, and gives nothing until its input ends.

use std::sync::Arc;

use super::groups::{GroupedRows, Groups};
use super::program::Program;
use super::{Aggregation, parallel};
use crate::operators::buffer::RowBuffer;
use crate::operators::keys::{Grouping, KeyTable};
use crate::operators::{BoxedOperator, Operator, from_batches};
use crate::{Batch, Context, Result};

pub fn open<'a>(
    aggregation: Aggregation,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let (aggregation, context) = (Some(aggregation), context.clone());
    Box::new(HashAgg { aggregation, rows: input, memory: 0, threads: 0, context })
}

struct HashAgg<'a> {
    /// `None` once the input has been read.
    aggregation: Option<Aggregation>,
    /// The input, and then the result.
    rows: BoxedOperator<'a>,
    /// The size of the groups and their table, which counts until the last group has left.
    memory: usize,
    threads: usize,
    context: Context,
}

/// The half of the work that gives rows the numbers of their groups.
#[derive(Default)]
pub(super) struct Numbering {
    table: KeyTable,
    /// Each group's key, exactly as its first row has it.
    keys: RowBuffer,
}

impl Numbering {
    pub fn number(
        &mut self,
        batch: Batch,
        program: &Program,
        context: &Context,
    ) -> Result<GroupedRows> {
        context.check_cancelled()?;
        let keys = program.evaluate_keys(&batch, context)?;
        let grouping = if program.is_grouped() {
            self.table.insert(&keys)?
        } else {
            let first_rows = if self.keys.rows() == 0 { vec![0] } else { Vec::new() };
            Grouping { ids: vec![0; batch.rows()], first_rows }
        };
        self.keys.push_rows(&keys, &grouping.first_rows)?;
        let arguments = program.evaluate_arguments(batch, context)?;
        Ok(GroupedRows { arguments, grouping, groups: self.keys.rows() })
    }
}

impl HashAgg<'_> {
    fn group(&mut self, aggregation: Aggregation) -> Result<Batch> {
        let (program, context) = (Arc::new(Program::new(aggregation)), &self.context);
        let (mut numbering, mut groups) = (Numbering::default(), Groups::new(&program, context)?);
        let may_share = context.threads > 1 && program.is_grouped() && !program.is_volatile;
        let mut rows = 0;
        while let Some(batch) = self.rows.next()? {
            rows += batch.rows();
            groups.accumulators.update(&numbering.number(batch, &program, context)?)?;
            if may_share && rows >= context.parallel_rows {
                let accumulators = &mut groups.accumulators;
                self.threads = parallel::read(
                    &mut self.rows,
                    &mut numbering,
                    accumulators,
                    &program,
                    context,
                )?;
                break;
            }
        }
        groups.keys = numbering.keys;
        self.memory = numbering.table.memory() + groups.memory();
        drop(numbering.table);
        groups.finish(&program)
    }
}

impl Operator for HashAgg<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(aggregation) = self.aggregation.take() {
            let groups = self.group(aggregation);
            // After an error, the input's rows must not pass for groups.
            self.rows = from_batches(groups.iter().cloned().collect());
            groups?;
        }
        let batch = self.rows.next()?;
        if batch.is_none() {
            self.memory = 0;
        }
        Ok(batch)
    }

    fn memory(&self) -> usize {
        self.memory
    }

    fn threads(&self) -> usize {
        self.threads
    }
}
