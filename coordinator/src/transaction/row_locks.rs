//! The row locks that make a writer wait its turn, where it would otherwise fail at its commit.
//!
//! They live in the active coordinator's memory, and end with it, as its transactions do. No right
//! answer depends on them: the nodes check every write against the snapshot that it was computed from.
//!
//! A statement locks its keys only once it has run, since only then does it know them. It keeps a
//! [`Watch`] meanwhile, and runs again if one of them was committed after it began.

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
use unnestdb_common::{Code, Context, Result};

use super::locks::timed_out;

/// How often a waiting statement looks whether it has been cancelled.
const CANCEL_CHECK: Duration = Duration::from_millis(100);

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
    /// First come, first served.
    queues: HashMap<RowId, VecDeque<(Owner, Thread)>>,
    awaited: HashMap<Owner, RowId>,
    /// How many transactions have committed and let go.
    commits: u64,
    /// The ascending rows of the last of those, as far back as the oldest watch.
    committed: VecDeque<Arc<[RowId]>>,
    /// How many watches began at each count of commits.
    watches: BTreeMap<u64, usize>,
}

/// How long a statement waits for a row.
#[derive(Clone, Copy)]
pub enum LockWait {
    For(Duration),
    Never,
}

impl RowLocks {
    pub fn watch(&self) -> Watch {
        let mut table = self.table.lock();
        let since = table.commits;
        *table.watches.entry(since).or_default() += 1;
        Watch { table: self.table.clone(), since }
    }

    pub fn holding(&self, owner: Owner) -> Holding {
        Holding { locks: self.clone(), owner, rows: Vec::new(), may_have_committed: false }
    }
}

/// Remembers the rows that are committed while it is kept.
pub struct Watch {
    table: Arc<Mutex<Table>>,
    since: u64,
}

impl Watch {
    /// Whether one of these rows, which ascend, has been.
    fn has_seen(&self, rows: &[RowId]) -> bool {
        let table = self.table.lock();
        let newer = table.committed.iter().rev().take((table.commits - self.since) as usize);
        let newer = newer.cloned().collect_vec();
        drop(table);
        newer.iter().any(|theirs| {
            let (few, many) =
                if theirs.len() < rows.len() { (&**theirs, rows) } else { (rows, &**theirs) };
            few.iter().any(|row| many.binary_search(row).is_ok())
        })
    }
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
    locks: RowLocks,
    owner: Owner,
    rows: Vec<RowId>,
    pub may_have_committed: bool,
}

impl Holding {
    pub fn count(&self) -> usize {
        self.rows.len()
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
        let rows = keys.sorted_unstable().map(|key| self.locks.hasher.hash_one(key)).collect_vec();
        let (earlier, mut table) = (self.rows.len(), self.locks.table.lock());
        for row in rows {
            match table.holders.entry(row) {
                Entry::Vacant(free) => drop(free.insert(self.owner)),
                Entry::Occupied(held) if *held.get() == self.owner => continue,
                Entry::Occupied(_) => queue_for(&mut table, row, self.owner, wait, context)?,
            }
            self.rows.push(row);
        }
        drop(table);
        self.rows[earlier..].sort_unstable();
        Ok(!watch.has_seen(&self.rows[earlier..]))
    }

    /// Releases all but the first `count` that it got.
    pub fn truncate(&mut self, count: usize) {
        let mut table = self.locks.table.lock();
        self.rows.drain(count..).for_each(|row| table.pass_on(row));
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        if self.rows.is_empty() {
            return;
        }
        self.rows.sort_unstable();
        let mut table = self.locks.table.lock();
        if self.may_have_committed && !table.watches.is_empty() {
            table.commits += 1;
            table.committed.push_back(self.rows[..].into());
        }
        self.rows.iter().for_each(|&row| table.pass_on(row));
    }
}

/// Returns once `owner` has been handed the row.
fn queue_for(
    table: &mut MutexGuard<Table>,
    row: RowId,
    owner: Owner,
    wait: LockWait,
    context: &Context,
) -> Result<()> {
    let LockWait::For(limit) = wait else {
        return Err(Code::LockNotAvailable.error(
            "Statement aborted because lock(s) could not be acquired immediately and NOWAIT is set.",
        ));
    };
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

#[cfg(test)]
mod tests {
    use super::*;

    fn lock(holding: &mut Holding, key: &'static str, watch: &Watch) -> Result<bool> {
        holding.lock([&key.into()].into_iter(), watch, LockWait::Never, &Context::default())
    }

    #[test]
    fn a_watch_sees_only_the_commits_since_it_began_and_leaves_nothing_behind() {
        let locks = RowLocks::default();
        let early = locks.watch();
        for (owner, key, commits) in [(1, "committed", true), (2, "rolled back", false)] {
            let mut holding = locks.holding(Timestamp(owner));
            assert_eq!(lock(&mut holding, key, &early), Ok(true));
            holding.may_have_committed = commits;
        }
        let late = locks.watch();
        assert_eq!(lock(&mut locks.holding(Timestamp(3)), "committed", &early), Ok(false));
        assert_eq!(lock(&mut locks.holding(Timestamp(3)), "rolled back", &early), Ok(true));
        assert_eq!(lock(&mut locks.holding(Timestamp(3)), "committed", &late), Ok(true));
        drop((early, late));
        let table = locks.table.lock();
        assert!(table.holders.is_empty() && table.committed.is_empty() && table.watches.is_empty());
    }
}
