//! The state of a table that changes without DDL: its locks, counters and statistics.

use std::ops::Deref;
use std::sync::Arc;

use parking_lot::Mutex;
use rpds::RedBlackTreeMapSync;
use unnestdb_common::ids::TableId;
use unnestdb_common::{Code, Error, Result};

use super::waits::Gate;
use crate::catalog::{Catalog, Table};
use crate::table::statistics::LiveStatistics;
use crate::table::{Counters, ModifyCount, TableStatistics, waits};

#[derive(Debug, Default)]
pub(crate) struct LiveTable {
    /// Commits that write the table share this lock, and DDL on the table takes it alone. Readers
    /// never touch it. Whoever takes several takes them in the order of the tables' ids.
    pub gate: Gate,
    /// Held by the bulk load that is committing, and taken before the gate. Two loads that claimed
    /// the table at once would conflict whatever their keys, and a load cannot be retried.
    pub load_turn: Mutex<()>,
    pub counters: Mutex<Counters>,
    pub statistics: Mutex<LiveStatistics>,
}

impl LiveTable {
    /// For a table that has just been created.
    pub fn empty(counters: Counters) -> Self {
        let statistics = LiveStatistics::new(TableStatistics { rows: Some(0), ..<_>::default() });
        Self { counters: counters.into(), statistics: statistics.into(), ..Self::default() }
    }
}

/// A [`Catalog`], with the state of each of its tables.
#[derive(Clone, Debug, Default)]
pub struct LiveCatalog {
    pub(super) catalog: Catalog,
    /// All the catalogs that have a table share its entry.
    pub(super) live: RedBlackTreeMapSync<TableId, Arc<LiveTable>>,
}

impl Deref for LiveCatalog {
    type Target = Catalog;

    fn deref(&self) -> &Catalog {
        &self.catalog
    }
}

impl LiveCatalog {
    /// The statistics as they are now, not as they were when this catalog was current.
    pub fn statistics(&self, table: TableId) -> TableStatistics {
        self.live.get(&table).map(|live| live.statistics.lock().current()).unwrap_or_default()
    }

    /// The tables that should be analyzed again, each with the number of rows written to it since
    /// the coordinator started.
    pub(crate) fn stale_tables(&self) -> impl Iterator<Item = (&Arc<Table>, u64)> {
        self.all_tables().filter_map(|table| {
            let statistics = self.live.get(&table.id)?.statistics.lock();
            statistics.is_stale().then_some((table, statistics.modified.written))
        })
    }

    pub(crate) fn count_writes_to(&self, table: &Table, modified: ModifyCount) -> Result<()> {
        self.live(table).map(|live| live.statistics.lock().modified += modified)
    }

    /// The table's counters as they are now.
    pub(crate) fn counters(&self, table: &Table) -> Result<Counters> {
        Ok(waits::lock(&self.live(table)?.counters)?.clone())
    }

    pub(crate) fn live(&self, table: &Table) -> Result<&LiveTable> {
        self.live.get(&table.id).map(Arc::as_ref).ok_or_else(|| schema_changed(table))
    }

    /// The value that the table's AUTO_INCREMENT column gives next, if it has one.
    pub(crate) fn next_auto_value(&self, table: &Table) -> Option<u64> {
        let (_, field) = table.auto_increment_field()?;
        Some(self.live(table).ok()?.counters.lock().last(field.id).saturating_add(1))
    }
}

pub(crate) fn schema_changed(table: &Table) -> Error {
    Code::SchemaChanged.error(format!(
        "Table '{}.{}' was changed or dropped while the transaction ran; try it again",
        table.database, table.name
    ))
}
