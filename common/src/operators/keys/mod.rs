//! The equality and order of rows, for grouping, joining and sorting.
//!
//! NULL equals NULL and comes first, -0 equals 0, and text is seen through its collation's sort
//! key. [`KeyColumn`] applies those rules for [`KeyOrder`], which sorts, and `codes` applies them
//! again for [`KeyTable`], which numbers keys. The two must agree.

mod buckets;
mod codes;
mod column;
mod filter;
mod grid;
mod order;
mod runs;
mod slots;
mod table;
#[cfg(test)]
mod tests;

use crate::expr::{Column, Expr};
use crate::ids::ColumnId;
use crate::{Batch, Context, Result};
pub(super) use buckets::{rows_by_key, starts};
pub(super) use column::{KeyColumn, hash_rows};
pub use filter::KeyFilter;
pub(super) use order::KeyOrder;
pub(super) use runs::number_runs;
pub(super) use table::{ABSENT, Grouping, KeyTable};

/// Spreads the bits of `value` over a hash.
#[inline]
fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9E37_79B9_7F4A_7C15;
    ((product >> 64) as u64 ^ product as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

/// Evaluates `exprs` into a batch whose columns are known by their positions.
pub(super) fn evaluate_all<'a>(
    exprs: impl IntoIterator<Item = &'a Expr>,
    batch: &Batch,
    context: &Context,
) -> Result<Batch> {
    let (mut columns, mut arrays) = (Vec::new(), Vec::new());
    for (position, expr) in (0..).zip(exprs) {
        columns.push(Column { id: ColumnId(position), ty: expr.ty() });
        arrays.push(expr.evaluate(batch, context)?);
    }
    Ok(Batch::new(columns, arrays, batch.rows()))
}
