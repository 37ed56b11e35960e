//! The locks of a large statement, as one sorted set of rows: a word for each, and no entry in the table.
//!
//! A row's holder is the one in the table, or else the owner of the first set that has the row. A set
//! is listed at once, so that no newcomer gets its rows, and then waits for those who came before.
//! They may still lock more of its rows, or each further row would close a deadlock.

use std::sync::Arc;

use itertools::Itertools;
use parking_lot::MutexGuard;
use unnestdb_common::budget::Charge;
use unnestdb_common::{Context, Result};

use super::{Holding, LockWait, Owner, RowId, Table, Watch, common_rows, queue_for};
use crate::kv::Runs;

/// Ascending.
pub(super) type RowSet = Arc<Vec<RowId>>;

/// A set of locks that a transaction holds.
pub(super) struct HeldSet {
    pub rows: RowSet,
    charge: Charge,
}

impl Holding {
    /// As [`Self::lock`], for the keys of `runs`. After an error, none of them is newly locked.
    pub fn lock_runs(
        &mut self,
        runs: &Runs,
        watch: &Watch,
        wait: LockWait,
        context: &Context,
    ) -> Result<bool> {
        if runs.is_empty() {
            return Ok(true);
        }
        self.merge_sets();
        let mut charge = context.charge();
        charge.require(runs.key_count() * size_of::<RowId>(), "the list of its locked rows")?;
        let rows = Arc::new(self.new_rows(runs, context)?);
        charge.set(size_of_val(&rows[..]));
        let mut table = self.locks.table.lock();
        table.sets.push((self.owner, rows.clone()));
        if let Err(error) = await_holders(&mut table, &rows, self.owner, wait, context) {
            table.release_set(&rows, self.owner);
            return Err(error);
        }
        drop(table);
        Ok(!watch.has_seen(&self.sets.push_mut(HeldSet { rows, charge }).rows))
    }

    /// The rows of `runs` that it does not hold yet, ascending.
    fn new_rows(&self, runs: &Runs, context: &Context) -> Result<Vec<RowId>> {
        let single = self.rows.iter().copied().sorted_unstable().collect_vec();
        let mut rows = Vec::with_capacity(runs.key_count());
        for key in runs.keys() {
            context.check_cancelled()?;
            let row = self.locks.row_of(&key?.1);
            let mut held = self.sets.iter().map(|set| &*set.rows).chain([&single]);
            if !held.any(|held| held.binary_search(&row).is_ok()) {
                rows.push(row);
            }
        }
        rows.sort_unstable();
        rows.dedup();
        rows.shrink_to_fit();
        Ok(rows)
    }

    /// Every lock of a single row searches all the sets, so those of similar size become one.
    fn merge_sets(&mut self) {
        while let [.., older, newer] = &mut self.sets[..]
            && older.rows.len() <= 2 * newer.rows.len()
        {
            let mut rows = Vec::with_capacity(older.rows.len() + newer.rows.len());
            rows.extend(older.rows.iter().merge(newer.rows.iter()));
            older.charge.set(size_of_val(&rows[..]));
            let (rows, mut table) = (Arc::new(rows), self.locks.table.lock());
            table.sets.retain(|(_, set)| !Arc::ptr_eq(set, &newer.rows));
            for (_, set) in table.sets.iter_mut().filter(|(_, set)| Arc::ptr_eq(set, &older.rows)) {
                *set = rows.clone();
            }
            older.rows = rows;
            self.sets.pop();
        }
    }
}

/// Returns once nobody else holds any of the rows.
fn await_holders(
    table: &mut MutexGuard<Table>,
    rows: &RowSet,
    owner: Owner,
    wait: LockWait,
    context: &Context,
) -> Result<()> {
    loop {
        let contested = table.contested_rows(rows, owner);
        if contested.is_empty() {
            return Ok(());
        }
        for row in contested {
            let holder = table.holders.get(&row).copied().or_else(|| table.set_holder(row, &[]));
            if let Some(holder) = holder.filter(|holder| *holder != owner) {
                queue_for(table, (row, holder), owner, wait, context)?;
            }
        }
    }
}

impl Table {
    pub(super) fn set_holder(&self, row: RowId, passed_over: &[RowSet]) -> Option<Owner> {
        let mut sets = self.sets.iter().filter(|(_, set)| set.binary_search(&row).is_ok());
        let first = sets.find(|(_, set)| !passed_over.iter().any(|it| Arc::ptr_eq(it, set)));
        first.map(|(owner, _)| *owner)
    }

    /// The sets that cannot be granted for as long as these rows are held.
    pub(super) fn sets_waiting_for(&self, held: &[RowId]) -> Vec<RowSet> {
        let waiting = self.sets.iter().filter(|(owner, _)| self.awaited.contains_key(owner));
        let blocked =
            waiting.filter(|(_, set)| held.iter().any(|it| set.binary_search(it).is_ok()));
        blocked.map(|(_, set)| set.clone()).collect()
    }

    /// The rows among `rows` that others hold singly, and one row of each earlier set that has some.
    fn contested_rows(&self, rows: &RowSet, owner: Owner) -> Vec<RowId> {
        let is_taken = |row: &RowId| self.holders.get(row).is_some_and(|holder| *holder != owner);
        let mut contested = if self.holders.capacity() < rows.len() {
            let wanted = self.holders.keys().filter(|row| rows.binary_search(row).is_ok());
            wanted.copied().filter(is_taken).collect_vec()
        } else {
            rows.iter().copied().filter(is_taken).collect()
        };
        let earlier = self.sets.iter().take_while(|(_, set)| !Arc::ptr_eq(set, rows));
        for (_, set) in earlier.filter(|(holder, _)| *holder != owner) {
            let is_ours = |row: &RowId| self.holders.get(row) == Some(&owner);
            contested.extend(common_rows(set, rows).find(|row| !is_ours(row)));
        }
        contested
    }

    /// A set's row is in the table only if somebody has queued for it.
    pub(super) fn release_set(&mut self, rows: &RowSet, owner: Owner) {
        self.sets.retain(|(_, set)| !Arc::ptr_eq(set, rows));
        let is_held =
            |row: &RowId| self.holders.get(row) == Some(&owner) && rows.binary_search(row).is_ok();
        let awaited = self.queues.keys().copied().filter(is_held).collect_vec();
        awaited.into_iter().for_each(|row| self.pass_on(row));
    }
}
