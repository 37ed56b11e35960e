//! Computes columns from expressions.
//!
//! A function can make a long string of a short row. So where strings are made, a batch is taken a
//! part at a time, of as many rows as the strings of the last part suggest.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;

use super::{BoxedOperator, Operator};
use crate::expr::{Column, Expr, Function, HeldStrings};
use crate::types::DataType;
use crate::{Batch, Context, Result};

const FIRST_PART_ROWS: usize = 16;
const PART_GROWTH: usize = 16;
const PART_BYTES: usize = 8 << 20;

pub(super) fn open<'a>(
    columns: Vec<(Column, Expr)>,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let (columns, exprs): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let by_row = exprs.iter().any(Expr::assigns_variable);
    Box::new(Projection {
        input,
        columns: columns.into(),
        by_row,
        part_rows: if !by_row && exprs.iter().any(makes_strings) {
            FIRST_PART_ROWS
        } else {
            usize::MAX
        },
        rest: None,
        made: HeldStrings::default(),
        exprs,
        context: context.clone(),
    })
}

struct Projection<'a> {
    input: BoxedOperator<'a>,
    columns: Arc<[Column]>,
    exprs: Vec<Expr>,
    by_row: bool,
    part_rows: usize,
    /// What is left of the input's last batch.
    rest: Option<Batch>,
    /// Those of the last batch that it gave.
    made: HeldStrings,
    context: Context,
}

impl Projection<'_> {
    fn next_part(&mut self) -> Result<Option<Batch>> {
        let batch = self.rest.take().map_or_else(|| self.input.next(), |rest| Ok(Some(rest)))?;
        Ok(batch.map(|batch| match batch.rows().checked_sub(self.part_rows) {
            None | Some(0) => batch,
            Some(left) => {
                self.rest = Some(batch.slice(self.part_rows, left));
                batch.slice(0, self.part_rows)
            }
        }))
    }

    fn evaluate(&mut self, part: &Batch) -> Result<Vec<ArrayRef>> {
        let mut arrays = Vec::with_capacity(self.exprs.len());
        for expr in &self.exprs {
            let array = arrays.push_mut(expr.evaluate(part, &self.context)?);
            if let Some(strings) = array.as_binary_view_opt().filter(|_| makes_strings(expr)) {
                self.made.record(strings.total_buffer_bytes_used(), &self.context)?;
            }
        }
        let fitting = (part.rows() * PART_BYTES).checked_div(self.made.bytes());
        let fitting = fitting.unwrap_or(usize::MAX);
        self.part_rows = fitting.clamp(1, self.part_rows.saturating_mul(PART_GROWTH));
        Ok(arrays)
    }
}

impl Operator for Projection<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        self.made = HeldStrings::default();
        let Some(part) = self.next_part()? else { return Ok(None) };
        let arrays = if self.by_row {
            Expr::evaluate_by_row(&self.exprs, &part, &self.context)
        } else {
            self.evaluate(&part)
        };
        Ok(Some(Batch::new(self.columns.clone(), arrays?, part.rows())))
    }
}

/// Storing a string makes it no longer.
fn makes_strings(expr: &Expr) -> bool {
    match expr.as_call() {
        Some((Function::Assign { .. } | Function::Cast, [operand])) => makes_strings(operand),
        Some(_) => expr.ty().physical() == DataType::Binary.physical(),
        None => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operators::testing::{column, int, integers};
    use crate::operators::{drain, from_batches};

    #[test]
    fn long_strings_are_made_for_few_rows_at_a_time() {
        let (length, spaces) = (int(0), column(1, DataType::Text));
        let input = from_batches(vec![integers(length, [1 << 20; 40])]);
        let made = vec![(spaces, Expr::call("space", vec![length.into()]).unwrap())];
        let batches = drain(&mut *open(made, input, &Context::default())).unwrap();
        assert_eq!(Vec::from_iter(batches.iter().map(Batch::rows)), [16, 8, 8, 8]);
    }
}
