//! A prewrite as its replica holds it in memory, where it locks its keys.

use std::sync::Arc;

use unnestdb_common::codec::Span;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Lock, Mutation, Writes, may_stay_unresolved};

pub struct Prewrite {
    pub start: Timestamp,
    pub asked: Timestamp,
    primary: ShardId,
    /// The keys, in order and end to end.
    keys: Box<[u8]>,
    /// Where each key ends.
    ends: Box<[u32]>,
    /// Only if it is small enough to be left unresolved, since reads then need its values. A large
    /// one is read again from its record when it commits.
    pub whole: Option<Arc<Writes>>,
}

impl Prewrite {
    pub fn new(writes: Arc<Writes>) -> Self {
        let Writes { start, asked, primary, ref mutations, .. } = *writes;
        let mut keys = Vec::with_capacity(mutations.iter().map(|it| it.key.len()).sum());
        let ends = mutations.iter().map(|Mutation { key, .. }| {
            keys.extend_from_slice(key);
            keys.len() as u32
        });
        let ends = ends.collect();
        let whole = may_stay_unresolved(mutations.iter()).then(|| writes.clone());
        Self { start, asked, primary, keys: keys.into(), ends, whole }
    }

    /// The memory of its keys.
    pub fn bytes(&self) -> usize {
        self.keys.len() + size_of_val(&*self.ends)
    }

    pub fn first_key(&self) -> &[u8] {
        self.first_from(&[]).unwrap_or_default()
    }

    pub fn holds(&self, key: &[u8]) -> bool {
        self.first_from(key) == Some(key)
    }

    pub fn touches(&self, span: &Span) -> bool {
        self.first_from(&span.start).is_some_and(|key| *key < *span.end)
    }

    pub fn lock_in(&self, shard: ShardId) -> Lock {
        Lock { shard, start: self.start, primary: self.primary }
    }

    /// The lowest key that is not below `bound`.
    fn first_from(&self, bound: &[u8]) -> Option<&[u8]> {
        let (mut low, mut high) = (0, self.ends.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.key(middle) < bound { low = middle + 1 } else { high = middle }
        }
        (low < self.ends.len()).then(|| self.key(low))
    }

    fn key(&self, position: usize) -> &[u8] {
        let start = position.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.keys[start as usize..self.ends[position] as usize]
    }
}
