//! User variables that a statement assigns while it runs.
//!
//! What such a statement gives depends on the order of evaluation, so its expressions are
//! evaluated as MySQL does it: a row at a time, from left to right.

use arrow_array::{ArrayRef, BooleanArray};
use arrow_buffer::BooleanBuffer;

use super::{Expr, Function};
use crate::types::{Coding, DataType, Value, array_of};
use crate::{Batch, Context, Result};

impl Expr {
    /// The current value of `@name` in the context, converted to the type in which a variable
    /// holds a `ty`. Volatile.
    pub fn read_variable(name: &str, ty: DataType) -> Self {
        // One that is NULL now may be given any value later, and text can hold them all.
        let ty = if ty == DataType::Null { DataType::Text } else { held_as(ty) };
        Self::apply(Function::ReadVariable(name.to_owned()), Vec::new(), ty)
    }

    /// `@name := value`, which gives the value. Volatile.
    pub fn assign_variable(name: &str, value: Self) -> Self {
        let ty = held_as(value.ty());
        Self::apply(Function::AssignVariable(name.to_owned()), vec![value.cast(ty)], ty)
    }

    pub fn assigns_variable(&self) -> bool {
        self.calls().any(|call| matches!(call.function, Function::AssignVariable(_)))
    }

    /// Whether it reads or assigns one.
    pub fn uses_variable(&self) -> bool {
        self.calls().any(|call| {
            matches!(call.function, Function::ReadVariable(_) | Function::AssignVariable(_))
        })
    }

    /// Evaluates all of `exprs` for one row before any for the next.
    pub(crate) fn evaluate_by_row(
        exprs: &[Self],
        batch: &Batch,
        context: &Context,
    ) -> Result<Vec<ArrayRef>> {
        // Those without variables cannot tell, and are faster a batch at a time.
        let mut values: Vec<_> =
            exprs.iter().map(|expr| expr.uses_variable().then(Vec::new)).collect();
        for row in 0..batch.rows() {
            let row = batch.slice(row, 1);
            for (expr, values) in exprs.iter().zip(&mut values) {
                if let Some(values) = values {
                    values.push(expr.value_for(&row, context)?);
                }
            }
        }
        let arrays = exprs.iter().zip(values).map(|(expr, values)| match values {
            Some(values) => array_of(expr.ty(), &values),
            None => expr.evaluate(batch, context),
        });
        arrays.collect()
    }

    /// As [`Self::select_rows`], but tests one row at a time.
    pub(crate) fn select_by_row(
        conditions: &[Self],
        batch: &Batch,
        context: &Context,
    ) -> Result<BooleanArray> {
        let passes =
            |row| Ok(Self::select_rows(conditions, &batch.slice(row, 1), context)?.value(0));
        Ok((0..batch.rows()).map(passes).collect::<Result<Vec<bool>>>()?.into())
    }

    /// `row` is a batch of one row.
    fn value_for(&self, row: &Batch, context: &Context) -> Result<Value> {
        Ok(Value::at(&self.evaluate(row, context)?, self.ty(), 0))
    }
}

impl Value {
    /// As a variable holds it, which is in the type that [`held_as`] gives.
    pub fn for_variable(self) -> Self {
        match self {
            Self::Bool(value) => Self::Int(value.into()),
            Self::Float(value) => Self::Double(value.into()),
            Self::Date(_) | Self::DateTime { .. } => Self::Text(self.to_string()),
            Self::Coded(bits, Coding::Bits(_)) => Self::UInt(bits),
            _ => self.plain(),
        }
    }
}

/// A variable holds an integer, a decimal, a double or a string.
fn held_as(ty: DataType) -> DataType {
    match ty {
        DataType::Bool => DataType::Int,
        DataType::Float => DataType::Double,
        DataType::Date | DataType::DateTime { .. } | DataType::Time { .. } | DataType::Json => {
            DataType::Text
        }
        _ => ty.decoded(),
    }
}

/// Assigns `value` for each of the `wanted` rows in turn, so that it sees what the last assigned.
pub(super) fn assign(
    name: &str,
    value: &Expr,
    batch: &Batch,
    wanted: &BooleanBuffer,
    context: &Context,
) -> Result<ArrayRef> {
    let mut values = vec![Value::Null; batch.rows()];
    for row in wanted.set_indices() {
        values[row] = value.value_for(&batch.slice(row, 1), context)?;
        context.variables.lock().set(name, values[row].clone())?;
    }
    array_of(value.ty(), &values)
}
