//! Reads a whole table or index without a plan, for DDL, ANALYZE, checks and backups.

use std::ops::Bound;

use unnestdb_common::codec::KeyRange;
use unnestdb_common::task::{ScanOrder, Task};

use crate::catalog::{Index, Table};
use crate::kv::Read;

/// Reads [`Table::scan_columns`] from every row.
pub(crate) fn read_all(table: &Table, positions: impl Iterator<Item = usize>) -> Read {
    read_index(table, table.primary(), positions)
}

/// As [`read_all`], from every entry of an index that covers the fields.
pub(super) fn read_index(
    table: &Table,
    index: &Index,
    positions: impl Iterator<Item = usize>,
) -> Read {
    let (space, sharding) = (table.keyspace(index), table.sharding(index));
    let task = Task::scan(space, table.scan_columns(positions), ScanOrder::Any);
    Read::new(task, vec![KeyRange::new(sharding, &[], Bound::Unbounded, Bound::Unbounded)])
}
