//! The counters behind AUTO_INCREMENT values and hidden row ids.
//!
//! The meta shard holds a bound on each counter, which moves a block at a time. A coordinator
//! hands out the values below it from memory, and its successor starts above it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use unnestdb_common::Result;
use unnestdb_common::ids::FieldId;

use crate::catalog::{Field, Table};

/// Nobody sees a gap in row ids, so their blocks are large.
const ROW_ID_BLOCK: u64 = 1 << 24;
/// A restart skips at most this many AUTO_INCREMENT values, and at most one in this many of the
/// column's range.
const AUTO_INCREMENT_BLOCK: u64 = 4096;

/// One table's counters.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counters(BTreeMap<FieldId, Counter>);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Counter {
    /// The highest value that was generated or seen.
    last: u64,
    /// The stored bound, which `last` never passes.
    reserved: u64,
}

impl Counters {
    /// A new table's counters. The first block of row ids comes with the table, to save a commit.
    pub fn initial(table: &Table, first_auto_value: u64) -> Self {
        let skipped = first_auto_value.saturating_sub(1);
        let counters = table.counted_fields().map(|(_, field)| match field.hidden {
            true => (field.id, Counter { last: 0, reserved: ROW_ID_BLOCK }),
            false => (field.id, Counter { last: skipped, reserved: skipped }),
        });
        Self(counters.collect())
    }

    /// Goes on above a stored bound.
    pub fn resume(&mut self, field: FieldId, reserved: u64) {
        self.0.insert(field, Counter { last: reserved, reserved });
    }

    pub fn bounds(&self) -> impl Iterator<Item = (FieldId, u64)> {
        self.0.iter().map(|(field, counter)| (*field, counter.reserved))
    }

    pub fn last(&self, field: FieldId) -> u64 {
        self.0.get(&field).map_or(0, |counter| counter.last)
    }

    /// Moves a counter up to `last`. If that passes its bound, `store` must first keep a new one.
    pub fn raise(
        &mut self,
        field: &Field,
        last: u64,
        store: impl FnOnce(u64) -> Result<()>,
    ) -> Result<()> {
        let counter = self.0.entry(field.id).or_default();
        if last > counter.reserved {
            let block = match field.hidden {
                true => ROW_ID_BLOCK,
                false => AUTO_INCREMENT_BLOCK.min(field.max_counted() / AUTO_INCREMENT_BLOCK),
            };
            let reserved = last.saturating_add(block);
            store(reserved)?;
            counter.reserved = reserved;
        }
        counter.last = counter.last.max(last);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use unnestdb_common::Error;

    use super::*;
    use crate::table::LiveCatalog;

    /// The bounds that are stored while a new table's last field counts from 1 to `last`.
    fn stored_bounds(columns: &str, last: u64) -> Vec<u64> {
        let catalog = LiveCatalog::for_tests(&format!("CREATE TABLE t ({columns})"));
        let table = catalog.test_table("t");
        let mut counters = Counters::initial(table, 1);
        let mut bounds = Vec::new();
        for value in 1..=last {
            let store = |bound| {
                bounds.push(bound);
                Ok(())
            };
            counters.raise(table.fields.last().unwrap(), value, store).unwrap();
        }
        bounds
    }

    #[test]
    fn blocks_suit_the_range_of_the_column() {
        assert_eq!(stored_bounds("a INT AUTO_INCREMENT PRIMARY KEY", 5000), [4097, 8194]);
        assert_eq!(stored_bounds("a TINYINT AUTO_INCREMENT PRIMARY KEY", 3), [1, 2, 3]);
        assert!(stored_bounds("a INT", 5000).is_empty());
    }

    #[test]
    fn a_counter_moves_only_forwards_and_only_below_a_stored_bound() {
        let catalog = LiveCatalog::for_tests("CREATE TABLE t (a INT AUTO_INCREMENT PRIMARY KEY)");
        let field = &catalog.test_table("t").fields[0];
        let mut counters = Counters::default();
        counters.resume(field.id, 50);
        let node_down = |_| Err(Error::internal("the node is down"));
        counters.raise(field, 7, node_down).unwrap();
        counters.raise(field, 51, node_down).unwrap_err();
        assert_eq!(counters.last(field.id), 50);
    }
}
