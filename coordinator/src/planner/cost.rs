//! The cost model that orders joins and chooses indexes, join methods and broadcasts.
//!
//! Every cost is in nanoseconds of one core.

use super::plan::Options;

/// Reading one narrow row from RocksDB.
pub const STORED_ROW: f64 = 320.0;
/// The bytes in a row that double the cost of reading it from RocksDB.
const WIDE_ROW_BYTES: f64 = 128.0;
/// Testing a row in the column cache.
const CACHED_ROW: f64 = 0.003 * STORED_ROW;
/// A table with more rows than this on each node is taken not to fit in the column cache.
pub const CACHED_ROWS_PER_NODE: f64 = 20e6;
/// So many rows of a scan count as uncached, since a wide scan also meets more locks and changes.
const UNCACHED_ROWS: f64 = 400.0;
/// Finding the start of a range.
pub const SEEK: f64 = 8.0 * STORED_ROW;
/// Fetching the row of an index entry.
pub const ROW_LOOKUP: f64 = 12.0 * STORED_ROW;

/// Handing a row that has passed its scan's filters to the next operator.
pub const READ_ROW: f64 = 2.0;
/// Taking a scanned row through the operators of its task.
pub const PROCESSED_ROW: f64 = 16.0;
pub const SORTED_ROW: f64 = 640.0;
/// What a hash aggregate's row costs beyond streaming: enough to break a tie between two indexes.
pub const UNORDERED_ROW: f64 = 32.0;
/// Adding a row to the hash table of a join or an aggregate.
pub const HASHED_ROW: f64 = 15.0;
pub const PROBING_ROW: f64 = 5.0;
/// Forming a pair of rows whose keys are equal.
pub const PAIR: f64 = 2.0;
pub const COPIED_BYTE: f64 = 0.25;

/// Sending a byte between a node and the root.
pub const SENT_BYTE: f64 = 2.0;
/// Sending a row of two numbers, which is all that most joins carry.
const SENT_ROW: f64 = 16.0 * SENT_BYTE;
/// How much longer work takes at the root than spread over the nodes.
pub const AT_ROOT: f64 = 2.0;
/// So many rows cost less to broadcast than a request does.
const FREE_BROADCAST_ROWS: f64 = 1000.0;
/// A row that stays on its node also spares the root the operators above the join.
const STAYING_BONUS: f64 = 1.5;
/// A broadcast may have this many times the rows that make a table large, and at least four.
const LARGEST_BROADCAST: f64 = 100.0;

pub fn of_stored_scan(rows: f64, row_bytes: f64) -> f64 {
    rows * STORED_ROW * (1.0 + row_bytes / WIDE_ROW_BYTES)
}

pub fn of_cached_scan(rows: f64) -> f64 {
    (rows * STORED_ROW).min(UNCACHED_ROWS * STORED_ROW + rows * CACHED_ROW)
}

/// Decides whether a join sends one side to every node, or both sides to the root.
#[derive(Clone, Copy)]
pub struct Broadcast {
    pub nodes: f64,
    pub max_rows: f64,
}

impl Broadcast {
    pub fn under(options: &Options) -> Self {
        let max_rows = (options.large_rows * LARGEST_BROADCAST).max(4.0);
        Self { nodes: options.nodes as f64, max_rows }
    }

    /// Whether to send `sent` rows to the nodes so that `staying` rows need not leave them, if that
    /// has a further cost of `forgone`.
    pub fn pays(self, sent: f64, staying: f64, forgone: f64) -> bool {
        let spared = staying * STAYING_BONUS + FREE_BROADCAST_ROWS;
        sent <= self.max_rows.max(FREE_BROADCAST_ROWS)
            && (spared - sent * self.nodes) * SENT_ROW > forgone
    }
}
