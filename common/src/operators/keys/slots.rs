//! Finds keys by their hashes, with open addressing, a few hundred rows at a time.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::RandomState;

use super::codes::Codes;
use super::table::{Grouping, StoredKeys};
use super::{ABSENT, mix};
use crate::operators::buffer::allocated;

/// The rows whose slots are fetched together. They must fit in the processor's nearest cache.
const CHUNK_ROWS: usize = 256;
/// A table of up to this many slots is taken to be in the processor's caches already.
const CACHED_SLOTS: usize = 1 << 15;

/// At most half full. A key's place goes by the top bits of its hash, so doubling the table reads
/// and writes it in order.
pub(super) struct Slots {
    slots: Vec<Slot>,
    seed: u64,
}

/// A key's hash in the high half and one more than its id in the low half, or 0.
type Slot = u64;

impl Default for Slots {
    fn default() -> Self {
        Self { slots: Vec::new(), seed: RandomState::default().hash_one(0) }
    }
}

impl Slots {
    pub fn insert(&mut self, keys: &[Codes], rows: usize, stored: &mut StoredKeys) -> Grouping {
        let (mut ids, mut first_rows) = (Vec::with_capacity(rows), Vec::new());
        for chunk in chunks(rows) {
            self.reserve(stored.len() + chunk.len());
            let hashes = self.prepare(keys, chunk.clone());
            ids.extend(chunk.zip(hashes).map(|(row, hash)| {
                self.search(hash, |id| stored.equals(id, keys, row)).unwrap_or_else(|free| {
                    let id = stored.len() as u32;
                    self.slots[free] = u64::from(hash) << 32 | u64::from(id + 1);
                    stored.push(keys, row);
                    first_rows.push(row as u32);
                    id
                })
            }));
        }
        Grouping { ids, first_rows }
    }

    /// There is at least one stored key.
    pub fn find(&self, keys: &[Codes], rows: usize, stored: &StoredKeys) -> Vec<u32> {
        let mut ids = Vec::with_capacity(rows);
        for chunk in chunks(rows) {
            let hashes = self.prepare(keys, chunk.clone());
            ids.extend(chunk.zip(hashes).map(|(row, hash)| {
                self.search(hash, |id| stored.equals(id, keys, row)).unwrap_or(ABSENT)
            }));
        }
        ids
    }

    /// Hashes `rows`, and reads their slots in a loop without branches, so that its cache misses
    /// overlap and the searches that follow have none.
    fn prepare(&self, keys: &[Codes], rows: Range<usize>) -> Vec<u32> {
        let mut states = vec![self.seed; rows.len()];
        for codes in keys {
            for (state, code) in states.iter_mut().zip(&codes[rows.clone()]) {
                *state = mix(*state ^ code.cast_unsigned());
            }
        }
        let hashes: Vec<_> = states.iter().map(|state| (state >> 32) as u32).collect();
        if self.slots.len() > CACHED_SLOTS {
            std::hint::black_box(
                hashes.iter().fold(0, |all, &hash| all ^ self.slots[self.home(hash)]),
            );
        }
        hashes
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u128::from(hash) * self.slots.len() as u128) >> 32) as usize
    }

    /// The id of the key with this hash that `is_sought`, or else the free place for it.
    #[inline]
    fn search(&self, hash: u32, is_sought: impl Fn(u32) -> bool) -> Result<u32, usize> {
        let mut place = self.home(hash);
        loop {
            let slot = self.slots[place];
            if slot == 0 {
                return Err(place);
            }
            if (slot >> 32) as u32 == hash && is_sought(slot as u32 - 1) {
                return Ok(slot as u32 - 1);
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    pub fn reserve(&mut self, keys: usize) {
        if keys * 2 <= self.slots.len() {
            return;
        }
        // Collisions cost more than the memory that a small table spends on avoiding them.
        let places = (keys * if keys * 8 <= CACHED_SLOTS { 8 } else { 2 }).next_power_of_two();
        for slot in std::mem::replace(&mut self.slots, vec![0; places]) {
            if slot != 0
                && let Err(free) = self.search((slot >> 32) as u32, |_| false)
            {
                self.slots[free] = slot;
            }
        }
    }

    pub fn memory(&self) -> usize {
        allocated(&self.slots)
    }
}

fn chunks(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(CHUNK_ROWS).map(move |start| start..rows.min(start + CHUNK_ROWS))
}
