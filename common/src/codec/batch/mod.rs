//! Batches on the network. No schema is sent, because the receiver knows the columns.
//!
//! ```text
//! batch    = rows: u32 | !rows: u32 | column...
//! column   = 0 | values,  or  1 | bitmap of the rows that are not NULL | values
//! integers = width: u8 | least: i64 | each value less the least, in `width` bytes
//! ```
//!
//! The values of a Bool are a bitmap. Those of the other types are a byte that names their
//! [`Form`], and then what that form says. Every number is little-endian.

mod decode;
mod encode;

pub use decode::BatchDecoder;
pub use encode::encode_batch;

#[derive(Clone, Copy)]
enum Form {
    /// Integers: a 64-bit type's bits, or the units of decimals that all fit in as many.
    Words,
    /// Integers: times that are all midnights, in days.
    Days,
    /// Integers twice: the low halves of decimals, and then the high halves.
    Halves,
    /// Integers, which are the lengths of strings, and then the strings end to end.
    Strings,
    /// Strings that share their bytes: Arrow's views, the number of buffers as a `u32`, and each
    /// buffer after its length as a `u64`.
    Views,
}

impl Form {
    const ALL: [Self; 5] = [Self::Words, Self::Days, Self::Halves, Self::Strings, Self::Views];
}
