//! The groups that an aggregation has met, and the state of their aggregates.

use std::cell::OnceCell;

use super::accumulators::{self, Accumulator, Rows};
use super::program::Program;
use crate::operators::buffer::RowBuffer;
use crate::operators::keys::Grouping;
use crate::{Batch, Context, Result};

/// Names, in an error, the state that grows within a group.
pub(super) const GROWING_STATE: &str =
    "the values that DISTINCT or GROUP_CONCAT keeps in its groups";

pub(super) struct Groups {
    /// Each group's key, exactly as its first row has it.
    pub keys: RowBuffer,
    pub accumulators: Accumulators,
}

/// Those of some of a program's aggregates, each with the aggregate's position.
pub(super) struct Accumulators(pub Vec<(usize, Box<dyn Accumulator>)>);

/// A batch, as the accumulators need it.
pub(super) struct GroupedRows {
    /// For each of the program's aggregates.
    pub arguments: Vec<Batch>,
    pub grouping: Grouping,
    /// The number of groups so far, with those that these rows start.
    pub groups: usize,
}

impl Accumulators {
    pub fn memory(&self) -> usize {
        self.0.iter().map(|(_, accumulator)| accumulator.memory()).sum()
    }

    pub fn update(&mut self, rows: &GroupedRows) -> Result<()> {
        let GroupedRows { arguments, grouping, groups } = rows;
        let sizes = &OnceCell::new();
        self.0.iter_mut().try_for_each(|(position, accumulator)| {
            accumulator.update(&Rows {
                args: &arguments[*position],
                grouping,
                groups: *groups,
                sizes,
            })
        })
    }
}

impl Groups {
    pub fn new(program: &Program, context: &Context) -> Result<Self> {
        let accumulators = program.aggregates.iter().enumerate().map(|(position, aggregate)| {
            Ok((position, accumulators::for_aggregate(aggregate, context)?))
        });
        let accumulators = Accumulators(accumulators.collect::<Result<_>>()?);
        Ok(Self { keys: RowBuffer::default(), accumulators })
    }

    /// Adds rows, whose keys are `keys`, to the groups that `grouping` names.
    pub fn update(
        &mut self,
        keys: &Batch,
        arguments: Vec<Batch>,
        grouping: Grouping,
    ) -> Result<()> {
        self.keys.push_rows(keys, &grouping.first_rows)?;
        self.accumulators.update(&GroupedRows { arguments, grouping, groups: self.keys.rows() })
    }

    /// One row for each group.
    pub fn finish(mut self, program: &Program) -> Result<Batch> {
        let Some(keys) = self.keys.take()? else { return without_input(program) };
        let results = self.accumulators.0.into_iter().map(|(_, accumulator)| accumulator.finish());
        let results = results.collect::<Result<Vec<_>>>()?;
        let arrays = keys.arrays().iter().chain(program.sources.iter().map(|&at| &results[at]));
        Ok(Batch::new(program.output.as_slice(), arrays.cloned().collect(), keys.rows()))
    }

    pub fn memory(&self) -> usize {
        self.keys.memory() + self.accumulators.memory()
    }
}

fn without_input(program: &Program) -> Result<Batch> {
    let mut rows = Vec::new();
    if !program.is_grouped() {
        rows.push(program.sources.iter().map(|&at| program.aggregates[at].empty_value()).collect());
    }
    Batch::from_rows(&program.output, &rows)
}
