//! Groups rows whose equal keys are adjacent.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;

use super::{Grouping, KeyColumn};
use crate::{Batch, Result};

/// Numbers the runs of equal rows in `keys`. `previous`, if given, is the one row before them,
/// and its run has the number 0.
pub fn number_runs(keys: &Batch, previous: Option<&Batch>) -> Result<Grouping> {
    let mut starts = vec![false; keys.rows()];
    for (position, (column, array)) in keys.columns().iter().zip(keys.arrays()).enumerate() {
        match array.as_primitive_opt::<Int64Type>().filter(|array| array.null_count() == 0) {
            Some(integers) => {
                let pairs = integers.values().iter().zip(&integers.values()[1..]);
                starts[1..].iter_mut().zip(pairs).for_each(|(starts, (a, b))| *starts |= a != b);
            }
            None => {
                let values = KeyColumn::new(array, column.ty)?;
                for (row, starts) in starts.iter_mut().enumerate().skip(1) {
                    *starts = *starts || values.compare(row, &values, row - 1).is_ne();
                }
            }
        }
        starts[0] |= match previous {
            Some(previous) => {
                let last = KeyColumn::new(&previous.arrays()[position], column.ty)?;
                KeyColumn::new(&array.slice(0, 1), column.ty)?.compare(0, &last, 0).is_ne()
            }
            None => true,
        };
    }
    let (mut first_rows, mut runs) = (vec![0; starts.len()], 0);
    let earlier = u32::from(previous.is_some());
    let ids = (0..).zip(&starts).map(|(row, &starts)| {
        first_rows[runs as usize] = row;
        runs += u32::from(starts);
        earlier + runs - 1
    });
    let ids = ids.collect();
    first_rows.truncate(runs as usize);
    Ok(Grouping { ids, first_rows })
}
