//! The row locks that make a writer wait its turn, where it would otherwise fail at its commit.
//!
//! They live in the active coordinator's memory, and end with it, as its transactions do. No right
//! answer depends on them: the nodes check every write against the snapshot that it was computed from.
//!
//! A statement locks its keys only once it has run, since only then does it know them. It keeps a
//! [`Watch`] meanwhile, and runs again if one of them was committed after it began.

mod sets;
#[cfg(test)]
mod tests;

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use bytes::Bytes;
use itertools::Itertools;
use parking_lot::{Mutex, MutexGuard};
use unnestdb_common::ids::Timestamp;
use unnestdb_common::{Code, Context, Error, Result};

use super::locks::timed_out;
use crate::cluster::CANCEL_CHECK;
use sets::{HeldSet, RowSet};

/// About what the table and its holder take for the lock of a single row.
const LOCK_BYTES: usize = 48;
/// A table with room for more locks than this gives it back once it is mostly empty.
const KEPT_CAPACITY: usize = 1 << 16;

/// A key's hash. Two keys that share one only cause a needless wait.
type RowId = u64;
/// A transaction, by its start.
type Owner = Timestamp;

#[derive(Clone, Default)]
pub struct RowLocks {
    hasher: RandomState,
    table: Arc<Mutex<Table>>,
}

#[derive(Default)]
struct Table {
    holders: HashMap<RowId, Owner>,
    /// The rows of large statements, oldest first.
    sets: Vec<(Owner, RowSet)>,
    /// First come, first served.
    queues: HashMap<RowId, VecDeque<(Owner, Thread)>>,
    awaited: HashMap<Owner, RowId>,
    /// How many sets of rows have been committed and let go.
    commits: u64,
    /// The ascending rows of the last of those, as far back as the oldest watch.
    committed: VecDeque<RowSet>,
    /// How many watches began at each count of commits.
    watches: BTreeMap<u64, usize>,
}

/// How long a statement waits for a row.
#[derive(Clone, Copy)]
pub enum LockWait {
    For(Duration),
    Never,
}

impl LockWait {
    /// NOWAIT's.
    pub fn refusal() -> Error {
        Code::LockNotAvailable.error(
            "Statement aborted because lock(s) could not be acquired immediately and NOWAIT is set.",
        )
    }
}

impl RowLocks {
    pub fn watch(&self) -> Watch {
        let mut table = self.table.lock();
        let since = table.commits;
        *table.watches.entry(since).or_default() += 1;
        Watch { table: self.table.clone(), since }
    }

    pub fn holding(&self, owner: Owner) -> Holding {
        Holding {
            locks: self.clone(),
            owner,
            rows: Vec::new(),
            sets: Vec::new(),
            may_have_committed: false,
        }
    }

    fn row_of(&self, key: &Bytes) -> RowId {
        self.hasher.hash_one(key)
    }
}

/// Remembers the rows that are committed while it is kept.
pub struct Watch {
    table: Arc<Mutex<Table>>,
    since: u64,
}

impl Watch {
    /// Whether one of these ascending rows has been committed since the watch began.
    fn has_seen(&self, rows: &[RowId]) -> bool {
        let table = self.table.lock();
        let newer = table.committed.iter().rev().take((table.commits - self.since) as usize);
        let newer = newer.cloned().collect_vec();
        drop(table);
        newer.iter().any(|theirs| common_rows(theirs, rows).next().is_some())
    }
}

/// The rows that are in both ascending lists.
fn common_rows<'a>(left: &'a [RowId], right: &'a [RowId]) -> impl Iterator<Item = RowId> {
    let (few, many) = if left.len() < right.len() { (left, right) } else { (right, left) };
    few.iter().copied().filter(move |row| many.binary_search(row).is_ok())
}

impl Drop for Watch {
    fn drop(&mut self) {
        let table = &mut *self.table.lock();
        table.watches.entry(self.since).and_modify(|count| *count -= 1);
        while table.watches.first_key_value().is_some_and(|(_, count)| *count == 0) {
            table.watches.pop_first();
        }
        let oldest = table.watches.keys().next().copied().unwrap_or(table.commits);
        let surplus = table.committed.len().saturating_sub((table.commits - oldest) as usize);
        table.committed.drain(..surplus);
    }
}

/// One transaction's locks. Dropping it releases them.
pub struct Holding {
    pub(super) locks: RowLocks,
    owner: Owner,
    rows: Vec<RowId>,
    sets: Vec<HeldSet>,
    pub may_have_committed: bool,
}

impl Holding {
    /// The rows that it has locked singly.
    pub fn count(&self) -> usize {
        self.rows.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.sets.is_empty()
    }

    /// The memory of the single locks. A set is charged to the budget by itself.
    pub fn memory(&self) -> usize {
        self.rows.len() * LOCK_BYTES
    }

    /// Locks `keys`, and tells whether none has been committed since `watch` began. After an error,
    /// those that it got stay locked.
    pub fn lock<'k>(
        &mut self,
        keys: impl Iterator<Item = &'k Bytes>,
        watch: &Watch,
        wait: LockWait,
        context: &Context,
    ) -> Result<bool> {
        // In the keys' order, so a statement that waits for a row holds none of its index entries.
        let rows = keys.sorted_unstable().map(|key| self.locks.row_of(key)).collect_vec();
        let (earlier, mut table) = (self.rows.len(), self.locks.table.lock());
        let behind_us = table.sets_waiting_for(&self.rows);
        for row in rows {
            let set_holder = table.set_holder(row, &behind_us);
            let holder = match table.holders.entry(row) {
                Entry::Occupied(held) => Some(*held.get()),
                Entry::Vacant(_) if set_holder.is_some() => set_holder,
                Entry::Vacant(free) => {
                    free.insert(self.owner);
                    None
                }
            };
            match holder {
                Some(holder) if holder == self.owner => continue,
                Some(holder) => queue_for(&mut table, (row, holder), self.owner, wait, context)?,
                None => {}
            }
            self.rows.push(row);
        }
        drop(table);
        self.rows[earlier..].sort_unstable();
        Ok(!watch.has_seen(&self.rows[earlier..]))
    }

    /// Releases all but the first `count` single locks that it got.
    pub fn truncate(&mut self, count: usize) {
        let mut table = self.locks.table.lock();
        self.rows.drain(count..).for_each(|row| table.pass_on(row));
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        if self.is_empty() {
            return;
        }
        self.rows.sort_unstable();
        let mut table = self.locks.table.lock();
        self.rows.iter().for_each(|&row| table.pass_on(row));
        self.sets.iter().for_each(|set| table.release_set(&set.rows, self.owner));
        if self.may_have_committed && !table.watches.is_empty() {
            let sets = self.sets.iter().map(|set| set.rows.clone());
            table.committed.extend(sets.chain([Arc::new(std::mem::take(&mut self.rows))]));
            table.commits += self.sets.len() as u64 + 1;
        }
        if table.holders.capacity() > KEPT_CAPACITY.max(8 * table.holders.len()) {
            table.holders.shrink_to_fit();
        }
    }
}

/// Returns once `owner` has been handed the row.
fn queue_for(
    table: &mut MutexGuard<Table>,
    (row, holder): (RowId, Owner),
    owner: Owner,
    wait: LockWait,
    context: &Context,
) -> Result<()> {
    let LockWait::For(limit) = wait else {
        return Err(LockWait::refusal());
    };
    // The row of a set enters the table here, so that it can be passed on.
    table.holders.insert(row, holder);
    table.queues.entry(row).or_default();
    if table.leads_to(row, owner) {
        let message = "Deadlock found when trying to get lock; try restarting transaction";
        return Err(Code::Deadlock.error(message));
    }
    table.queues.entry(row).or_default().push_back((owner, thread::current()));
    table.awaited.insert(owner, row);
    let start = Instant::now();
    while table.awaited.contains_key(&owner) {
        let left = limit.checked_sub(start.elapsed()).ok_or_else(timed_out);
        match context.check_cancelled().and(left) {
            Ok(left) => {
                MutexGuard::unlocked(table, || thread::park_timeout(left.min(CANCEL_CHECK)))
            }
            Err(error) => {
                table.awaited.remove(&owner);
                table.queues.entry(row).or_default().retain(|(waiter, _)| *waiter != owner);
                return Err(error);
            }
        }
    }
    Ok(())
}

impl Table {
    /// Whether the row's holder waits, at any remove, for `owner`. A transaction waits for one row
    /// at a time, and no circle is ever closed, so the chain ends.
    fn leads_to(&self, row: RowId, owner: Owner) -> bool {
        let next = |holder: &&Owner| self.holders.get(self.awaited.get(holder)?);
        std::iter::successors(self.holders.get(&row), next).contains(&owner)
    }

    fn pass_on(&mut self, row: RowId) {
        if let Some((next, thread)) = self.queues.get_mut(&row).and_then(VecDeque::pop_front) {
            self.holders.insert(row, next);
            self.awaited.remove(&next);
            thread.unpark();
        } else {
            self.holders.remove(&row);
            self.queues.remove(&row);
        }
    }
}
