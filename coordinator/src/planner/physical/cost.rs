//! What the planner weighs. The unit is the cost of reading one narrow row from RocksDB, which is
//! about a third of a microsecond.

/// A table with more rows than this on each node is taken not to fit in the column cache.
pub const CACHED_ROWS_PER_NODE: f64 = 20e6;
/// Testing a row in the column cache.
const CACHED_ROW: f64 = 0.003;
/// So many rows of a scan count as uncached, since a wide scan also meets more locks and changes.
const UNCACHED_ROWS: f64 = 400.0;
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

pub fn of_cached_scan(rows: f64) -> f64 {
    rows.min(UNCACHED_ROWS + rows * CACHED_ROW)
}
