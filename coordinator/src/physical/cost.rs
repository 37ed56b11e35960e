//! What the planner weighs. The unit is the cost of reading one narrow row from RocksDB, which is
//! about a quarter of a microsecond.

/// Reading a row of a large table, which is expected to be in the column cache.
pub const CACHED_ROW: f64 = 0.02;
/// The bytes in a row that double the cost of reading it from RocksDB.
pub const WIDE_ROW_BYTES: f64 = 128.0;
/// Finding the start of a range.
pub const SEEK: f64 = 8.0;
/// Fetching the row of an index entry.
pub const ROW_LOOKUP: f64 = 12.0;
pub const SORT: f64 = 2.0;
/// What hashing a row costs beyond streaming it: enough to break a tie between two indexes.
pub const HASH: f64 = 0.1;
/// Sending a row between a node and the root, and joining it there.
pub const SENT_ROW: f64 = 0.1;
/// Taking a scanned row through the operators of its task.
pub const PROCESSED_ROW: f64 = 0.05;
