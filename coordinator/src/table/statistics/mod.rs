//! What the optimizer knows about a table's contents.

mod analysis;
pub(crate) mod analyze;
mod histogram;
pub(super) mod message;

use std::ops::AddAssign;
use std::sync::Arc;

pub use analysis::{Analysis, FieldStatistics};
pub use histogram::Histogram;

/// An analysis is stale once this many rows have been written since, and this share of its rows.
const STALE_ROWS: u64 = 1000;
const STALE_SHARE: f64 = 0.2;

/// Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct TableStatistics {
    /// Follows commits. `None` for a table that was neither analyzed nor created since the
    /// coordinator started.
    pub rows: Option<u64>,
    pub analysis: Option<Arc<Analysis>>,
    /// The rows inserted, updated or deleted since the analysis.
    pub written: u64,
}

/// How much a table has changed, which decides when it is analyzed again.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ModifyCount {
    /// The rows inserted less those deleted.
    pub growth: i64,
    /// The rows inserted, updated or deleted.
    pub written: u64,
}

impl AddAssign for ModifyCount {
    fn add_assign(&mut self, more: Self) {
        self.growth += more.growth;
        self.written += more.written;
    }
}

/// A table's statistics as of some moment, and its changes since.
#[derive(Debug, Default)]
pub(crate) struct LiveStatistics {
    base: TableStatistics,
    /// The value of `modified` at the moment of `base`.
    base_modified: ModifyCount,
    /// Counts from the start of the coordinator.
    pub modified: ModifyCount,
}

impl LiveStatistics {
    pub fn new(base: TableStatistics) -> Self {
        Self { base, ..Self::default() }
    }

    /// Takes an analysis of the table as it was when its modify count stood at `modified`.
    pub fn set_analysis(&mut self, analysis: Arc<Analysis>, modified: ModifyCount) {
        let rows = Some(analysis.rows);
        self.base = TableStatistics { rows, analysis: Some(analysis), written: 0 };
        self.base_modified = modified;
    }

    pub fn current(&self) -> TableStatistics {
        let since = self.modified.growth - self.base_modified.growth;
        let rows = self.base.rows.map(|rows| rows.saturating_add_signed(since));
        TableStatistics { rows, analysis: self.base.analysis.clone(), written: self.written() }
    }

    /// Whether the table's size is unknown, or it has changed enough to be analyzed again.
    pub fn is_stale(&self) -> bool {
        let enough = |rows: u64| STALE_ROWS.max((rows as f64 * STALE_SHARE) as u64);
        self.base.rows.is_none_or(|rows| self.written() >= enough(rows))
    }

    fn written(&self) -> u64 {
        self.modified.written - self.base_modified.written
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn analysis(rows: u64) -> Arc<Analysis> {
        Arc::new(Analysis { rows, ..Analysis::default() })
    }

    #[test]
    fn rows_count_from_the_snapshot_of_the_analysis() {
        let modified = ModifyCount { growth: 30, written: 30 };
        let mut statistics = LiveStatistics { modified, ..LiveStatistics::default() };
        assert_eq!(statistics.current().rows, None);
        statistics.set_analysis(analysis(100), ModifyCount { growth: 25, written: 25 });
        assert_eq!(statistics.current().rows, Some(105));
        statistics.modified += ModifyCount { growth: -500, written: 500 };
        assert_eq!(statistics.current().rows, Some(0));
    }

    #[test]
    fn only_many_writes_make_an_analysis_stale() {
        let mut statistics = LiveStatistics::default();
        assert!(statistics.is_stale());
        for (rows, enough) in [(3, 1000), (100_000, 20_000)] {
            statistics.set_analysis(analysis(rows), statistics.modified);
            statistics.modified.written += enough - 1;
            assert!(!statistics.is_stale());
            statistics.modified.written += 1;
            assert!(statistics.is_stale());
        }
    }
}
