//! Holds the spaces within the cache's capacity, and chooses what to evict.
//!
//! The least recently used segments go first, but a scan may evict only those that have been idle
//! since the last time that its space was short of one. So repeated scans of a table that does not
//! fit keep the part that they have, rather than each evicting what the next needs.

use std::sync::Arc;

use bytes::Bytes;
use hashbrown::HashMap;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::Mutation;

use super::segment::Segment;
use super::space::{Entry, Gate, SPACE_BYTES, Space};
use super::{Delta, Limits};

/// An eviction frees this share of the capacity beyond what is needed, so that it is rare.
const EVICTION_SHARE: usize = 16;

/// A scan's number. Later scans have higher ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(u64);

impl Tick {
    const LAST: Self = Self(u64::MAX);
}

/// A shard and a keyspace.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SpaceId(ShardId, Option<Keyspace>);

impl SpaceId {
    pub fn of_key(shard: ShardId, key: &[u8]) -> Self {
        Self(shard, Keyspace::of_key(key))
    }
}

/// A scan's leave to load into a space.
pub struct Permit {
    space: SpaceId,
    pub gate: Gate,
    tick: Tick,
    /// What has been idle since before this may be evicted for it.
    safe_point: Tick,
}

pub struct Store {
    limits: Limits,
    spaces: HashMap<SpaceId, Space>,
    memory: usize,
    clock: Tick,
}

impl Store {
    pub fn new(limits: Limits) -> Self {
        Self { limits, spaces: HashMap::new(), memory: 0, clock: Tick(0) }
    }

    pub fn tick(&mut self) -> Tick {
        self.clock.0 += 1;
        self.clock
    }

    pub fn space(&self, id: SpaceId) -> Option<&Space> {
        self.spaces.get(&id)
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn spare(&self) -> usize {
        self.limits.capacity.saturating_sub(self.memory)
    }

    /// Changes a space, if it exists, and accounts for its new size.
    pub fn change<T>(&mut self, id: SpaceId, change: impl FnOnce(&mut Space) -> T) -> Option<T> {
        let space = self.spaces.get_mut(&id)?;
        let others = self.memory - space.memory();
        let result = change(space);
        self.memory = others + space.memory();
        Some(result)
    }

    pub fn remove(&mut self, id: SpaceId) {
        self.memory -= self.spaces.remove(&id).map_or(0, |space| space.memory());
    }

    pub fn remove_where(&mut self, shard: ShardId, is_stale: impl Fn(Option<Keyspace>) -> bool) {
        let removed = self.spaces.extract_if(|id, _| id.0 == shard && is_stale(id.1));
        self.memory -= removed.map(|(_, space)| space.memory()).sum::<usize>();
    }

    pub fn record(&mut self, id: SpaceId, mutations: &[Mutation], commit: Timestamp) {
        let limits = self.limits;
        self.change(id, |space| {
            mutations.iter().for_each(|mutation| space.record(mutation, commit, &limits));
        });
        self.make_room(0, Tick::LAST);
    }

    /// Gives `None` if there is no room even for an empty space.
    pub fn permit(&mut self, id: SpaceId, tick: Tick) -> Option<Permit> {
        if !self.spaces.contains_key(&id) {
            self.make_room(SPACE_BYTES, tick).then_some(())?;
            self.spaces.insert(id, Space::new(tick));
            self.memory += SPACE_BYTES;
        }
        let space = self.spaces.get_mut(&id)?;
        let safe_point = space.wanted.min(tick);
        space.wanted = space.wanted.max(tick);
        Some(Permit { space: id, gate: space.gate.clone(), tick, safe_point })
    }

    /// Starts to gather the commits in `span`, which lies in a gap. RocksDB is read only after this.
    pub fn begin_load(&mut self, permit: &Permit, span: Span) {
        self.change_with(permit, |space| space.loading = Some((span, Delta::default())));
    }

    /// Gives the commits since [`Self::begin_load`], unless some of them are unknown.
    pub fn end_load(&mut self, permit: &Permit) -> Option<Delta> {
        self.change_with(permit, |space| space.loading.take()).flatten().map(|(_, delta)| delta)
    }

    /// Ends a load by keeping its segment, and tells whether it could.
    pub fn keep_loaded(&mut self, permit: &Permit, segment: Arc<Segment>) -> bool {
        let Some(mut delta) = self.end_load(permit) else { return false };
        delta.truncate(&segment.span.end);
        let entry = Entry::new(segment, delta, permit.tick);
        self.make_room(entry.memory(), permit.safe_point)
            && self.change_with(permit, |space| space.insert(entry)).is_some()
    }

    /// Puts `wider` in the place of `segment`, and tells whether it could.
    pub fn keep_widened(
        &mut self,
        permit: &Permit,
        segment: &Segment,
        wider: Arc<Segment>,
    ) -> bool {
        let start = &segment.span.start;
        self.change_with(permit, |space| space.touch(start, permit.tick, false));
        if !self.make_room(wider.memory().saturating_sub(segment.memory()), permit.safe_point) {
            return false;
        }
        // Only the gate's holder adds segments, so any that starts here is still `segment`.
        let replace = |space: &mut Space| {
            if let Some(mut entry) = space.remove(start) {
                entry.segment = wider;
                space.insert(entry);
            }
        };
        self.change_with(permit, replace).is_some()
    }

    /// As [`Self::change`], unless the space has been removed since the permit was given.
    fn change_with<T>(
        &mut self,
        permit: &Permit,
        change: impl FnOnce(&mut Space) -> T,
    ) -> Option<T> {
        let is_same = |space: &Space| Arc::ptr_eq(&space.gate, &permit.gate);
        self.change(permit.space, |space| is_same(space).then(|| change(space))).flatten()
    }

    /// Evicts what has been idle since before `safe_point` until `bytes` more fit, and tells if they do.
    fn make_room(&mut self, bytes: usize, safe_point: Tick) -> bool {
        let Some(allowed) = self.limits.capacity.checked_sub(bytes) else { return false };
        if self.memory <= allowed {
            return true;
        }
        let goal = allowed.saturating_sub(self.limits.capacity / EVICTION_SHARE);
        for (_, id, start) in self.idle_since(safe_point) {
            match start {
                _ if self.memory <= goal => break,
                Some(start) => drop(self.change(id, |space| space.remove(&start))),
                None => self.remove(id),
            }
        }
        self.memory <= allowed
    }

    /// Segments by their starts, each space after its segments, the longest idle first.
    fn idle_since(&self, safe_point: Tick) -> Vec<(Tick, SpaceId, Option<Bytes>)> {
        let mut idle = Vec::new();
        for (&id, space) in &self.spaces {
            let entries = space.entries().iter().filter(|(_, entry)| entry.used < safe_point);
            idle.extend(entries.map(|(start, entry)| (entry.used, id, Some(start.clone()))));
            let used =
                space.entries().values().map(|entry| entry.used).fold(space.wanted, Tick::max);
            idle.extend((used < safe_point).then_some((used, id, None)));
        }
        idle.sort_by_key(|(used, ..)| *used);
        idle
    }

    /// The bytes in use, after checking the running total against what is held.
    #[cfg(test)]
    pub fn checked_memory(&self) -> usize {
        let held = self.spaces.values().map(|space| {
            let loading = space.loading.as_ref().map_or(0, |(_, delta)| delta.memory());
            SPACE_BYTES + loading + space.entries().values().map(Entry::memory).sum::<usize>()
        });
        assert_eq!(held.sum::<usize>(), self.memory);
        self.memory
    }
}
