//! How keys, rows and batches become bytes. docs/internals/storage.md lays the formats out.

mod batch;
mod entries;
mod key;
mod route;
mod row;
#[cfg(test)]
mod tests;

pub use batch::{BatchDecoder, encode_batch};
pub use entries::{EntryLayout, EntryPlace, push_entry};
pub use key::{Key, KeyRange, Keyspace, Span, string_in_key, suffix};
pub use route::Sharding;
pub use row::{RowDecoder, decode_row, encode_row};
