//! Values that come from a counter: AUTO_INCREMENT and the hidden row id.

use std::collections::VecDeque;

use arrow_array::ArrayRef;
use itertools::Itertools;
use unnestdb_common::types::{DataType, Value, array_of};
use unnestdb_common::{Code, Context, Result};

use crate::catalog::Field;

/// Replaces each NULL among `values` with one more than the highest value so far, which
/// starts at `last`. Gives the highest value that it generated, or else `last`.
pub(super) fn fill<'a>(
    field: &Field,
    values: impl Iterator<Item = &'a mut Value>,
    mut last: u64,
) -> Result<u64> {
    let mut generated = last;
    for value in values {
        if !value.is_null() {
            last = last.max(counted(value));
            continue;
        }
        if last >= field.max_counted() {
            return Err(Code::AutoIncrementExhausted.error(format!(
                "Failed to read auto-increment value from storage engine: column '{}' has run out \
                 of values",
                field.name
            )));
        }
        last += 1;
        *value = match field.ty.data_type() {
            DataType::UInt => Value::UInt(last),
            _ => Value::Int(last.cast_signed()),
        };
        generated = last;
    }
    Ok(generated)
}

/// As [`fill`], for a column of a bulk load. Gives the highest value so far, whether generated or
/// not, and the first that it generated.
pub(crate) fn fill_array(
    field: &Field,
    array: &mut ArrayRef,
    last: u64,
    context: &Context,
) -> Result<(u64, Option<u64>)> {
    let ty = field.ty.data_type();
    let mut values = (0..array.len()).map(|row| Value::at(array, ty, row)).collect_vec();
    let first = values.iter_mut().positions(|value| is_wanted(value, context)).min();
    fill(field, values.iter_mut(), last)?;
    *array = array_of(ty, &values)?;
    Ok((values.iter().map(counted).fold(last, u64::max), first.map(|row| counted(&values[row]))))
}

/// Whether the value asks for a generated one in its place. A 0 that does becomes NULL.
pub(super) fn is_wanted(value: &mut Value, context: &Context) -> bool {
    if !context.keeps_zero && matches!(value, Value::Int(0) | Value::UInt(0)) {
        *value = Value::Null;
    }
    value.is_null()
}

/// The number that a stored value moves its counter up to.
pub(super) fn counted(value: &Value) -> u64 {
    match *value {
        Value::Int(value) => value.try_into().unwrap_or(0),
        Value::UInt(value) => value,
        _ => 0,
    }
}

/// Generated values that no inserted row has taken, in ascending order. As in MySQL, a row that
/// turns out to be a duplicate passes its value on to the next row that wants one.
#[derive(Default)]
pub(super) struct Spares(VecDeque<Value>);

impl Spares {
    /// Adds a newly generated value, and puts the lowest spare one in its place.
    pub fn exchange(&mut self, generated: &mut Value) {
        self.0.push_back(generated.clone());
        if let Some(lowest) = self.0.front() {
            generated.clone_from(lowest);
        }
    }

    /// Gives up the values that are not above that of an inserted row.
    pub fn pass(&mut self, inserted: &Value) {
        let passed = self.0.partition_point(|spare| counted(spare) <= counted(inserted));
        self.0.drain(..passed);
    }
}
