//! Runs the SET clause of LOAD DATA on a batch of rows.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use itertools::Itertools;
use unnestdb_common::operators::drain;
use unnestdb_common::{Batch, Context, Result};

use crate::executor::{Executor, Profile};
use crate::kv::Transaction;
use crate::planner::binder::SetColumns;
use crate::planner::physical::Physical;

pub struct SetClause {
    pub plan: Physical,
    pub columns: SetColumns,
}

impl SetClause {
    pub(super) fn assigns(&self, position: usize) -> bool {
        self.columns.new[position] != self.columns.old[position]
    }

    /// Takes an array for each of the table's fields and then for each variable. Gives the fields'.
    pub(super) fn run(
        &self,
        mut arrays: Vec<ArrayRef>,
        rows: usize,
        transaction: &Transaction,
        context: &Context,
    ) -> Result<Vec<ArrayRef>> {
        let SetColumns { number, old, new, variables } = &self.columns;
        let read = old.iter().chain(variables.iter().map(|(_, column)| column)).chain([number]);
        arrays.push(Arc::new(Int64Array::from_iter_values(0..rows as i64)));
        let input = Batch::new(read.copied().collect_vec(), arrays, rows);
        let profile = Profile::new(&self.plan);
        let executor = Executor::new(transaction, context, &profile).with_input(input);
        let batches = drain(&mut *executor.open(&self.plan)?)?;
        Ok(Batch::concat(new, &batches)?.arrays().to_vec())
    }
}
