//! The keys that a scan reads: those of its planned ranges, or only those that a runtime filter has.

use std::collections::HashSet;
use std::ops::Bound;
use std::sync::Arc;

use parking_lot::Mutex;
use unnestdb_common::codec::KeyRange;
use unnestdb_common::ids::FilterId;
use unnestdb_common::operators::ReadAhead;
use unnestdb_common::operators::join::RuntimeFilter;
use unnestdb_common::task::{ScanOrder, Task};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Batch, Error, Result};

use super::{Choice, Executor};
use crate::catalog::{Index, Table};
use crate::kv::{Read, ReadStats};
use crate::planner::physical::{Lookup, Physical, Scan, Source};

/// A side with more rows than this for each key that may be looked up is not searched for repeats.
const MAX_REPEATS: usize = 16;

impl Executor<'_> {
    pub(super) fn filter(&self, id: FilterId) -> Option<&RuntimeFilter> {
        self.filters.iter().find(|made| made.id == id)
    }

    /// `entries` are those of an IndexLookUp. Any read that this takes is counted in `stats`.
    pub(super) fn ranges(
        &self,
        node: &Physical,
        scan: &Scan,
        entries: Option<&Batch>,
        stats: &Arc<Mutex<ReadStats>>,
    ) -> Result<Vec<KeyRange>> {
        for wanted in &scan.filters {
            if let Some((lookup, made)) = wanted.lookup.zip(self.filter(wanted.id))
                && let Some(keys) = distinct_keys(made, wanted.column.ty, lookup.max_keys)
                && let Some(ranges) = self.looked_up(scan, lookup, keys, stats)?
            {
                self.profile.record(node, Choice::IndexLookups);
                return Ok(ranges);
            }
        }
        if scan.filters.iter().any(|wanted| wanted.lookup.is_some()) {
            self.profile.record(node, Choice::Scan);
        }

        let unit = Batch::unit();
        let rows = match scan.ranges.source {
            Source::Constants => Some(&unit),
            Source::JoinKeys => self.lookup_rows.as_ref(),
            Source::IndexEntries => entries,
        };
        let rows =
            rows.ok_or_else(|| Error::internal("a scan has no rows to take its ranges from"))?;
        let mut ranges = scan.ranges.bare();
        self.bind(ranges.exprs_mut());
        let sharding = scan.table.sharding(scan.index());
        let intervals = ranges.intervals(scan.index(), rows, self.context)?;
        let ranges = (intervals.iter()).map(|each| {
            KeyRange::new(sharding, &each.prefix, each.low.as_ref(), each.high.as_ref())
        });
        Ok(ranges.collect())
    }

    /// The ranges of the rows with these keys, unless a secondary index has too many of them.
    fn looked_up(
        &self,
        scan: &Scan,
        lookup: Lookup,
        keys: HashSet<Value>,
        stats: &Arc<Mutex<ReadStats>>,
    ) -> Result<Option<Vec<KeyRange>>> {
        let (table, index) = (&scan.table, &scan.table.indexes[lookup.index]);
        let ranges = keys.into_iter().map(|key| starting_with(table, index, &[key])).collect();
        if index.id == scan.index().id {
            return Ok(Some(ranges));
        }
        let primary_key = table.scan_columns(table.primary().parts.iter().map(|part| part.field));
        let task = Task::scan(table.keyspace(index), primary_key, ScanOrder::Any);
        let read = Read { is_small: true, ..Read::new(task, ranges) };
        let entries = self.transaction.read(read, stats.clone(), self.context);
        let entries = ReadAhead::new(entries, lookup.max_entries, self.context)?;
        Ok(entries.whole().map(|batches| {
            let keys = batches.iter().flat_map(Batch::each_row);
            keys.map(|key| starting_with(table, table.primary(), &key)).collect()
        }))
    }
}

fn starting_with(table: &Table, index: &Index, prefix: &[Value]) -> KeyRange {
    KeyRange::new(table.sharding(index), prefix, Bound::Unbounded, Bound::Unbounded)
}

/// `None` if there are more than `most`.
fn distinct_keys(made: &RuntimeFilter, ty: DataType, most: usize) -> Option<HashSet<Value>> {
    if made.keys.iter().map(|array| array.len()).sum::<usize>() > most.saturating_mul(MAX_REPEATS) {
        return None;
    }
    let mut keys = HashSet::new();
    for array in made.keys.iter() {
        for key in (0..array.len()).map(|row| Value::at(array, ty, row)) {
            if (!key.is_null() || made.filter.passes_null())
                && keys.insert(key)
                && keys.len() > most
            {
                return None;
            }
        }
    }
    Some(keys)
}
