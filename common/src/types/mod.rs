//! SQL types and values, and the Arrow arrays that hold them.

mod array;
mod coding;
mod collation;
mod column_type;
mod data_type;
mod decimal;
pub(crate) mod json;
mod labels;
mod moment;
pub(crate) mod numeral;
mod print;
pub(crate) mod temporal;
#[cfg(test)]
mod tests;
pub(crate) mod time;
mod value;
mod zone;

pub(crate) use array::INLINE_BYTES;
pub use array::{array_of, repeat};
pub use coding::{Coding, bits_of};
pub use collation::{Collation, Weights, sort_key};
pub use column_type::{BYTES_PER_CHARACTER, ColumnType, IntegerWidth, LobSize};
pub use data_type::DataType;
pub use decimal::Decimal;
pub(crate) use decimal::{divide_rounding, pow10};
pub use labels::{HeldLabels, Labels};
pub(crate) use moment::Moment;
pub(crate) use print::append;
pub use temporal::{DAY, MAX_FSP, SECOND};
pub use time::time_fields;
pub use value::Value;
pub use zone::TimeZone;
pub(crate) use zone::{Occurrence, has_offset};
