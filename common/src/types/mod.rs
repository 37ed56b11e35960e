//! SQL types and values, and the Arrow arrays that hold them.

mod array;
mod column_type;
mod data_type;
mod decimal;
pub(crate) mod numeral;
mod print;
pub(crate) mod temporal;
#[cfg(test)]
mod tests;
mod value;

pub(crate) use array::INLINE_BYTES;
pub use array::{array_of, repeat};
pub use column_type::{ColumnType, IntegerWidth, LobSize};
pub use data_type::DataType;
pub use decimal::Decimal;
pub(crate) use decimal::{divide_rounding, pow10};
pub(crate) use print::append;
pub use value::Value;

/// The part of a utf8mb4_bin string that comparisons, keys and hashes see: the collation pads
/// with spaces, so trailing spaces do not count.
pub fn sort_key(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1)]
}
