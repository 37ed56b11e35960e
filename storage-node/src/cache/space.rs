//! What is cached of one keyspace in one shard: disjoint segments, with gaps between them.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::Mutation;

use super::segment::Segment;
use super::store::Tick;
use super::{Delta, Limits};
use crate::mvcc::Direction;

/// What the maps, the reference counts and the allocator add to a space and to a segment.
pub const SPACE_BYTES: usize = 1536;
const ENTRY_BYTES: usize = 512;

/// A segment is loaded afresh once scans have merged so many changes for each of its rows, which
/// is about when merging has cost as much as the load will. A small one counts as `RELOAD_ROWS`.
const MERGES_PER_ROW: usize = 2;
const RELOAD_ROWS: usize = 256;

/// Held by the one scan that is loading into a space. It also tells a space from its successor.
pub type Gate = Arc<Mutex<()>>;

pub struct Space {
    pub gate: Gate,
    /// The last scan that wanted to load into it.
    pub wanted: Tick,
    /// By the start of their spans.
    entries: BTreeMap<Bytes, Entry>,
    entry_bytes: usize,
    /// The span that is being loaded, and the commits that the load may miss.
    pub loading: Option<(Span, Delta)>,
    /// What narrow reads have cost in RocksDB since the last load for them, counted in rows.
    pub narrow_rows: usize,
}

pub struct Entry {
    pub segment: Arc<Segment>,
    pub delta: Arc<Delta>,
    /// The last scan that it served.
    pub used: Tick,
    merged: usize,
}

impl Entry {
    pub fn new(segment: Arc<Segment>, delta: Delta, used: Tick) -> Self {
        Self { segment, delta: Arc::new(delta), used, merged: 0 }
    }

    pub fn memory(&self) -> usize {
        ENTRY_BYTES + self.segment.memory() + self.delta.memory()
    }
}

/// What lies at a key.
pub enum Place {
    Segment(Arc<Segment>, Arc<Delta>),
    Gap(Span),
}

impl Space {
    pub fn new(wanted: Tick) -> Self {
        Self {
            gate: Gate::default(),
            wanted,
            entries: BTreeMap::new(),
            entry_bytes: 0,
            loading: None,
            narrow_rows: 0,
        }
    }

    /// What a walk through `span` meets first. `whole` is the span of the keyspace.
    pub fn locate(&self, span: &Span, direction: Direction, whole: &Span) -> Place {
        let (up_to, beyond) = match direction {
            Direction::Forward => (Included(&span.start), Excluded(&span.start)),
            Direction::Backward => (Excluded(&span.end), Included(&span.end)),
        };
        let before = self.entries.range::<Bytes, _>((Unbounded, up_to)).next_back();
        let before = before.map(|(_, entry)| entry);
        if let Some(entry) = before.filter(|entry| direction.begins_in(span, &entry.segment.span)) {
            return Place::Segment(entry.segment.clone(), entry.delta.clone());
        }
        let after = self.entries.range::<Bytes, _>((beyond, Unbounded)).next();
        Place::Gap(Span {
            start: before.map_or(&whole.start, |entry| &entry.segment.span.end).clone(),
            end: after.map_or(&whole.end, |(start, _)| start).clone(),
        })
    }

    /// Notes that the segment at `start` serves a scan, which merges its delta if `merges`.
    pub fn touch(&mut self, start: &Bytes, tick: Tick, merges: bool) {
        let Some(entry) = self.entries.get_mut(start) else { return };
        entry.used = entry.used.max(tick);
        entry.merged += if merges { entry.delta.changes() } else { 0 };
        if entry.merged > entry.segment.keys.rows().max(RELOAD_ROWS) * MERGES_PER_ROW {
            self.remove(start);
        }
    }

    pub fn record(&mut self, mutation: &Mutation, commit: Timestamp, limits: &Limits) {
        let key = &mutation.key;
        if let Some((span, delta)) = &mut self.loading
            && (&span.start..&span.end).contains(&key)
        {
            if !delta.add(mutation, commit, limits.delta) {
                self.loading = None;
            }
            return;
        }
        let before = self.entries.range_mut::<Bytes, _>(..=key).next_back();
        let Some((_, entry)) = before.filter(|(_, entry)| *key < entry.segment.span.end) else {
            return;
        };
        let bytes = entry.delta.memory();
        let is_added = Arc::make_mut(&mut entry.delta).add(mutation, commit, limits.delta);
        self.entry_bytes = self.entry_bytes - bytes + entry.delta.memory();
        if is_added {
            return;
        }
        let Span { start, end } = entry.segment.span.clone();
        self.remove(&start);
        // The rows that no longer fit when it is loaded again then join a small neighbour's.
        let is_small = |next: &Entry| next.segment.keys.rows() < limits.segment.rows / 4;
        if self.entries.get(&end).is_some_and(is_small) {
            self.remove(&end);
        }
    }

    /// The entry's span must lie in a gap.
    pub fn insert(&mut self, entry: Entry) {
        self.entry_bytes += entry.memory();
        self.entries.insert(entry.segment.span.start.clone(), entry);
    }

    pub fn remove(&mut self, start: &Bytes) -> Option<Entry> {
        self.entries.remove(start).inspect(|entry| self.entry_bytes -= entry.memory())
    }

    pub fn entries(&self) -> &BTreeMap<Bytes, Entry> {
        &self.entries
    }

    pub fn memory(&self) -> usize {
        SPACE_BYTES
            + self.entry_bytes
            + self.loading.as_ref().map_or(0, |(_, delta)| delta.memory())
    }
}
