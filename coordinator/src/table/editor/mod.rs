//! Inserts and updates a run of one table's rows, one after another, and deals with duplicates.
//!
//! A run costs one fetch for the unique keys that it claims. REPLACE and ON DUPLICATE KEY UPDATE
//! add one for the rows that hold those keys. Only a key that cannot be known beforehand, such as
//! one that an assignment computes from the existing row, is fetched by itself.

#[cfg(test)]
mod tests;

use itertools::Itertools;
use unnestdb_common::codec::Key;
use unnestdb_common::context::Settings;
use unnestdb_common::ids::IndexId;
use unnestdb_common::types::{DataType, MAX_FSP, Value};
use unnestdb_common::{Code, Context, Error, Result};

use super::buffer::{Buffer, Get, RowChange};
use super::entry::{self, Entry};
use super::generate::{Spares, counted};
use super::{OnDuplicate, Row, nulls};
use crate::catalog::{Field, Table};

/// A row to insert, with its generated values.
pub(super) struct Proposed {
    /// Among the rows given to the writer.
    pub position: usize,
    pub row: Row,
    /// Whether it has an AUTO_INCREMENT value that was generated.
    pub generated: bool,
}

/// What an editor did. The ids are AUTO_INCREMENT values.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub affected_rows: u64,
    pub unchanged_rows: u64,
    /// Rows inserted less those deleted.
    pub growth: i64,
    pub generated_id: Option<u64>,
    /// Of the last row that an INSERT wrote.
    pub last_id: Option<u64>,
    /// Of any row that was written.
    pub highest_id: u64,
}

pub(super) struct Editor<'a> {
    table: &'a Table,
    /// The position of the AUTO_INCREMENT field.
    automatic: Option<usize>,
    buffer: &'a mut Buffer,
    get: &'a Get<'a>,
    context: &'a Context,
    tally: Tally,
}

impl<'a> Editor<'a> {
    pub fn new(
        table: &'a Table,
        buffer: &'a mut Buffer,
        get: &'a Get<'a>,
        context: &'a Context,
    ) -> Self {
        let automatic = table.auto_increment_field().map(|(position, _)| position);
        Self { table, automatic, buffer, get, context, tally: Tally::default() }
    }

    pub fn insert(
        mut self,
        mut rows: Vec<Proposed>,
        on_duplicate: &mut OnDuplicate,
    ) -> Result<Tally> {
        let table = self.table;
        rows.iter_mut().for_each(|new| nulls::forgive(table, &mut new.row, self.context));
        let changes = rows.iter().map(|new| RowChange::insert(table, &new.row)).collect_vec();
        self.buffer.prefetch(&changes, self.get)?;
        match on_duplicate {
            // Every row goes in as it is, so its keys need not be worked out again.
            OnDuplicate::Fail if !self.context.settings.ignore => {
                for (new, change) in rows.iter().zip(changes) {
                    self.store(&new.row, change)?;
                    self.count_inserted(new);
                }
                return Ok(self.tally);
            }
            OnDuplicate::Fail => {}
            OnDuplicate::Replace | OnDuplicate::Update { .. } => self.fetch_holders(&changes)?,
        }
        let mut spares = Spares::default();
        for mut new in rows {
            if let Some(position) = self.automatic.filter(|_| new.generated) {
                spares.exchange(&mut new.row[position]);
            }
            if self.merge(&mut new, on_duplicate)? {
                self.count_inserted(&new);
                if let Some(position) = self.automatic {
                    spares.pass(&new.row[position]);
                }
            }
        }
        Ok(self.tally)
    }

    /// Takes each row as it was read, and as it shall be.
    pub fn update(mut self, rows: Vec<(Row, Row)>, touched: &[usize]) -> Result<Tally> {
        let mut changed = Vec::new();
        for (old, mut new) in rows {
            if self.complete_update(&old, &mut new, touched) {
                changed.push((old, new));
            } else {
                self.buffer.claim(self.table, &old);
            }
        }
        let rows = changed;
        let table = self.table;
        let changes =
            rows.iter().map(|(old, new)| RowChange::update(table, old, new)).collect_vec();
        self.buffer.prefetch(&changes, self.get)?;
        for ((_, new), change) in rows.iter().zip(changes) {
            self.tally.affected_rows += u64::from(self.store(new, change)?);
        }
        Ok(self.tally)
    }

    /// Inserts a row that may be a duplicate, or does what `on_duplicate` says. Gives whether the
    /// row went in.
    fn merge(&mut self, new: &mut Proposed, on_duplicate: &mut OnDuplicate) -> Result<bool> {
        nulls::check(self.table, &new.row)?;
        match on_duplicate {
            OnDuplicate::Fail => {}
            OnDuplicate::Replace => {
                while let Some((index, old)) = self.first_conflict(&new.row)? {
                    if self.is_last_unique(index) {
                        return self.overwrite(&old, &mut new.row).map(|()| true);
                    }
                    self.buffer.apply(RowChange::delete(self.table, &old))?;
                    self.tally.affected_rows += 1;
                    self.tally.growth -= 1;
                }
            }
            OnDuplicate::Update { assign, touched } => {
                if let Some((_, old)) = self.first_conflict(&new.row)? {
                    let assigned = assign(new.position, &old, &new.row)?;
                    return self.update_existing(&old, assigned, touched).map(|()| false);
                }
            }
        }
        self.fetch_and_store(&new.row, RowChange::insert(self.table, &new.row))
    }

    /// Replaces the last row that can be in the way. MySQL does that in place, so the row keeps
    /// its hidden id, and counts as deleted only if it differs.
    fn overwrite(&mut self, old: &Row, new: &mut Row) -> Result<()> {
        for position in self.table.fields.iter().positions(|field| field.hidden) {
            new[position] = old[position].clone();
        }
        self.buffer.claim(self.table, old);
        self.fetch_and_store(new, RowChange::update(self.table, old, new))?;
        self.tally.affected_rows += u64::from(old != new);
        self.tally.growth -= 1;
        Ok(())
    }

    fn update_existing(&mut self, old: &Row, mut new: Row, touched: &[usize]) -> Result<()> {
        if !self.complete_update(old, &mut new, touched) {
            self.buffer.claim(self.table, old);
            self.tally.unchanged_rows += 1;
        } else if self.fetch_and_store(&new, RowChange::update(self.table, old, &new))? {
            self.tally.affected_rows += 2;
            self.tally.last_id = self.id_of(&new);
        }
        Ok(())
    }

    /// Gives whether `new` differs from `old`. If so, it gets the statement's time at `touched`.
    fn complete_update(&self, old: &Row, new: &mut Row, touched: &[usize]) -> bool {
        nulls::forgive(self.table, new, self.context);
        if old == new {
            return false;
        }
        for &position in touched {
            new[position] = time_for(&self.table.fields[position], &self.context.settings);
        }
        true
    }

    fn fetch_and_store(&mut self, row: &Row, change: RowChange) -> Result<bool> {
        self.buffer.fetch(change.claims().map(|(key, _)| key), self.get)?;
        self.store(row, change)
    }

    /// Checks and buffers the change that stores `row`. Gives false if IGNORE skips it.
    fn store(&mut self, row: &Row, change: RowChange) -> Result<bool> {
        nulls::check(self.table, row)?;
        match self.buffer.apply(change) {
            Ok(()) => {
                self.tally.highest_id = self.tally.highest_id.max(self.id_of(row).unwrap_or(0));
                Ok(true)
            }
            Err(duplicate)
                if duplicate.code == Code::DuplicateEntry && self.context.settings.ignore =>
            {
                self.context.warn(duplicate);
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    fn count_inserted(&mut self, new: &Proposed) {
        self.tally.affected_rows += 1;
        self.tally.growth += 1;
        self.tally.last_id = self.id_of(&new.row);
        if new.generated {
            self.tally.generated_id = self.tally.generated_id.or(self.tally.last_id);
        }
    }

    fn id_of(&self, row: &Row) -> Option<u64> {
        self.automatic.map(|position| counted(&row[position]))
    }

    fn is_last_unique(&self, index: IndexId) -> bool {
        self.table.indexes.iter().rfind(|index| index.unique).is_some_and(|last| last.id == index)
    }

    /// Fetches the rows that hold the keys that `changes` claim.
    fn fetch_holders(&mut self, changes: &[RowChange]) -> Result<()> {
        let claims = changes.iter().flat_map(RowChange::claims);
        let secondary = claims.filter(|(_, entry)| entry.index.id != IndexId::PRIMARY);
        let keys = secondary.filter_map(|(key, _)| self.primary_key_of_holder(key).transpose());
        let keys = keys.collect::<Result<Vec<_>>>()?;
        self.buffer.fetch(&keys, self.get)
    }

    /// The first index in which another row has the key of `row`, and that other row.
    fn first_conflict(&mut self, row: &Row) -> Result<Option<(IndexId, Row)>> {
        for claim in Entry::all(self.table, row).filter(|entry| entry.can_collide()) {
            let key = claim.key();
            self.buffer.fetch([&key], self.get)?;
            let Some(primary_key) = self.primary_key_of_holder(&key)? else { continue };
            self.buffer.fetch([&primary_key], self.get)?;
            let value = self.buffer.holder(&primary_key).ok_or_else(|| {
                Error::internal(format!("an entry of the index '{}' has no row", claim.index.name))
            })?;
            return Ok(Some((claim.index.id, entry::decode(self.table, value)?)));
        }
        Ok(None)
    }

    fn primary_key_of_holder(&self, key: &Key) -> Result<Option<Key>> {
        let Some(value) = self.buffer.holder(key) else { return Ok(None) };
        Ok(Some(entry::primary_key(self.table, &entry::decode(self.table, value)?)))
    }
}

/// The statement's time, cut to the digits that the field has.
fn time_for(field: &Field, settings: &Settings) -> Value {
    let micros = if field.is_timestamp() { settings.now } else { settings.local_now() };
    let fsp = match field.ty.data_type() {
        DataType::DateTime { fsp } => fsp,
        _ => 0,
    };
    let unit = 10_i64.pow(MAX_FSP.saturating_sub(fsp).into());
    Value::DateTime { micros: micros - micros.rem_euclid(unit), fsp }
}
