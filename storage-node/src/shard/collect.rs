//! Garbage collection: old versions, the records of ended transactions, and dropped keyspaces.
//!
//! Every commit leaves a list of its keys, so the work grows with the writes and not with the data.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use unnestdb_common::Result;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::{Applied, Lock, Writes};
use unnestdb_common::wire::pb::CommittedKeys;

use super::{Record, Shard, Tag};
use crate::engine::{Edit, Family, Keys};
use crate::mvcc::{delete_keyspaces, delete_obsolete};

/// One command stops after about this many keys, since the shard's writes wait for it.
const KEYS_AT_ONCE: usize = 8192;

impl Shard {
    pub(super) fn note_garbage(&self, edit: &mut Edit, writes: &Writes, commit: Timestamp) {
        let keys = writes.mutations.iter().map(|mutation| mutation.key.clone()).collect();
        let list = CommittedKeys { commit: commit.0, keys };
        Record::Garbage(commit, writes).put_message(edit, self.id, &list);
    }

    pub(super) fn sweep(&self, edit: &mut Edit, safe_point: Timestamp) -> Vec<Lock> {
        let mut locks = self.claims_where(|claim| claim.start < safe_point);
        let mut memory = self.memory.lock();
        memory.safe_point = memory.safe_point.max(safe_point);
        Record::SafePoint.put(edit, self.id, &memory.safe_point);
        let old = memory.locks.iter().filter(|held| held.start < safe_point);
        locks.extend(old.map(|held| held.lock_in(self.id)).unique());
        locks
    }

    pub(super) fn collect(&self, edit: &mut Edit, safe_point: Timestamp) -> Result<Applied> {
        let times = {
            let memory = self.memory.lock();
            memory.collected..safe_point.min(memory.safe_point).max(memory.collected)
        };
        let (mut commits, mut listed, mut rest) = (BTreeMap::new(), 0, None);
        let lists = Tag::GARBAGE.within(self.id, times.clone());
        for record in self.engine.records(Family::Records, lists.clone()) {
            let (at, CommittedKeys { commit, keys }) = record?;
            if listed >= KEYS_AT_ONCE {
                rest = Some(at);
                break;
            }
            listed += keys.len().max(1);
            commits.extend(keys.into_iter().map(|key| (key, Timestamp(commit))));
        }
        delete_obsolete(&self.engine, edit, self.id, &commits)?;
        if let Some(rest) = rest {
            self.delete_records(edit, (lists.0, rest))?;
            return Ok(Applied::Unfinished);
        }
        for tag in [Tag::GARBAGE, Tag::OUTCOME, Tag::PIECE] {
            self.delete_records(edit, tag.within(self.id, times.clone()))?;
        }
        self.memory.lock().collected = times.end;
        Ok(Applied::Done)
    }

    /// The range starts at the first record that is left, so it overlaps none that was deleted before.
    fn delete_records(&self, edit: &mut Edit, (start, end): Keys) -> Result<()> {
        if let Some(first) = self.engine.first_key(Family::Records, (start, end.clone()))? {
            edit.delete_range(Family::Records, &(first, end));
        }
        Ok(())
    }

    pub(super) fn retain(
        &self,
        edit: &mut Edit,
        live: &BTreeSet<Keyspace>,
        next_id: u32,
    ) -> Result<()> {
        let is_dead =
            |space: Keyspace| space.table.0.max(space.index.0) < next_id && !live.contains(&space);
        delete_keyspaces(&self.engine, edit, self.id, is_dead)?;
        edit.write()?;
        self.cache.invalidate_dead(self.id, is_dead);
        Ok(())
    }
}
