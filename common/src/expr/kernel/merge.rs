//! Puts together the results of the branches of a CASE or a COALESCE.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, PrimitiveArray};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::DataType as Arrow;

use super::{Native, Vector};
use crate::Result;
use crate::types::DataType;

/// A result, and the rows that take their value from it.
pub type Branch = (BooleanBuffer, Vector);

/// No row is in two branches, and what a row in none gets means nothing.
pub fn merge(mut branches: Vec<Branch>, ty: DataType) -> Result<Vector> {
    if branches.len() < 2 {
        return Ok(branches.pop().map_or_else(|| Vector::null(ty), |(_, result)| result));
    }
    let array = match ty.physical() {
        Arrow::Int64 => numbers::<i64>(&branches)?,
        Arrow::UInt64 => numbers::<u64>(&branches)?,
        Arrow::Float64 => numbers::<f64>(&branches)?,
        Arrow::Decimal128(..) => numbers::<i128>(&branches)?,
        _ => interleaved(&branches)?,
    };
    Ok(Vector { array, ty })
}

/// Copies the branch with the most rows whole, and writes the others over it.
fn numbers<T: Native>(branches: &[Branch]) -> Result<ArrayRef> {
    let largest =
        (0..branches.len()).max_by_key(|&at| branches[at].0.count_set_bits()).unwrap_or(0);
    let rows = branches[largest].0.len();
    let mut values = match branches[largest].1.numbers::<T>()?.values {
        &[scalar] => vec![scalar; rows],
        values => values.to_vec(),
    };
    let mut known = None;
    for (position, (taken, result)) in branches.iter().enumerate() {
        if position != largest {
            let numbers = result.numbers::<T>()?;
            taken.set_indices().for_each(|row| values[row] = numbers.at(row));
        }
        if result.array.null_count() > 0 {
            let here = NullBuffer::new(&!taken | &result.known(rows));
            known = NullBuffer::union(known.as_ref(), Some(&here));
        }
    }
    let known = known.filter(|known| known.null_count() > 0);
    Ok(Arc::new(PrimitiveArray::<T::Arrow>::new(values.into(), known)))
}

fn interleaved(branches: &[Branch]) -> Result<ArrayRef> {
    let mut picks = vec![(0, 0); branches[0].0.len()];
    for (source, (rows, result)) in branches.iter().enumerate() {
        rows.set_indices().for_each(|row| picks[row] = (source, result.position(row)));
    }
    let sources: Vec<&dyn Array> =
        branches.iter().map(|(_, result)| result.array.as_ref()).collect();
    Ok(arrow_select::interleave::interleave(&sources, &picks)?)
}
