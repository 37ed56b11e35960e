//! Has RocksDB get rid of what was deleted, which otherwise costs room and slows every reader.

use std::mem::take;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use rocksdb::properties::ESTIMATE_NUM_KEYS;
use unnestdb_common::Result;

use super::options::MAX_TOMBSTONES;
use super::{Engine, Family, Keys};

/// A compaction may rewrite all the versions, so it waits until one in so many has been deleted.
const VERSIONS_PER_TOMBSTONE: usize = 16;
/// After each deleted range, the next reader sorts all that are in the family's write buffer again.
const MAX_RANGE_TOMBSTONES: usize = 512;

/// What has been deleted since it was last dealt with.
#[derive(Default)]
pub struct Deletions {
    /// Ranges that may take much room.
    pub large: Mutex<Vec<(Family, Keys)>>,
    pub versions: AtomicUsize,
    /// By family.
    pub ranges: [AtomicUsize; Family::ALL.len()],
}

impl Engine {
    /// It may take long.
    pub fn reclaim(&self) -> Result<()> {
        let Deletions { large, versions, ranges } = &self.deletions;
        let large = take(&mut *large.lock());
        for (family, (start, end)) in large {
            self.db.compact_range_cf(self.handle(family), Some(start), Some(end));
        }
        let is_crowded =
            |family| ranges[family as usize].load(Ordering::Relaxed) >= MAX_RANGE_TOMBSTONES;
        // These three fill at the pace of the commands, with entries that are soon obsolete.
        let short_lived = [Family::Records, Family::Log, Family::Node];
        if short_lived.into_iter().any(is_crowded) {
            short_lived.into_iter().try_for_each(|family| self.flush(family))?;
        }
        let stored =
            self.db.property_int_value_cf(self.handle(Family::Versions), ESTIMATE_NUM_KEYS);
        let worth_it = self.check(None, stored)?.unwrap_or(0) as usize / VERSIONS_PER_TOMBSTONE;
        if is_crowded(Family::Versions)
            || versions.load(Ordering::Relaxed) >= MAX_TOMBSTONES.max(worth_it)
        {
            versions.store(0, Ordering::Relaxed);
            self.flush(Family::Versions)?;
        }
        Ok(())
    }

    pub(super) fn flush(&self, family: Family) -> Result<()> {
        self.deletions.ranges[family as usize].store(0, Ordering::Relaxed);
        self.check(None, self.db.flush_cf(self.handle(family)))
    }
}
