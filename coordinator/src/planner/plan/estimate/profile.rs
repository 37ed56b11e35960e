//! What is estimated of a plan's rows.

use unnestdb_common::expr::Column;
use unnestdb_common::ids::ColumnId;

pub(super) const UNKNOWN_NULL_SHARE: f64 = 0.001;

/// How one column's values are spread over a plan's rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    /// How many values it draws from. Only conditions on the column itself narrow that.
    pub domain: f64,
    /// How many of those are left in the rows.
    pub distinct: f64,
    /// The share of the rows in which it is NULL.
    pub nulls: f64,
    /// The mean and the standard deviation of a SUM or a COUNT.
    pub bell: Option<(f64, f64)>,
    /// A column that a join has made it equal to.
    pub twin: Option<Column>,
}

impl Spread {
    pub fn of(distinct: f64) -> Self {
        let distinct = distinct.max(1.0);
        Self { domain: distinct, distinct, nulls: UNKNOWN_NULL_SHARE, bell: None, twin: None }
    }

    /// After a condition that `values` of the domain meet, and NULL does not.
    pub fn narrowed(self, values: f64) -> Self {
        let domain = values.clamp(1.0, self.domain);
        let distinct = (self.distinct * domain / self.domain).max(1.0);
        Self { domain, distinct, nulls: 0.0, ..self }
    }

    /// After a random `share` of `rows` rows is kept. A value goes only if all its rows do.
    pub fn thinned(self, rows: f64, share: f64) -> Self {
        if share >= 1.0 {
            return self;
        }
        let lost = (1.0 - share).powf((rows / self.distinct).max(1.0));
        Self { distinct: (self.distinct * (1.0 - lost)).max(1.0), ..self }
    }
}

#[derive(Clone, Debug)]
pub struct Profile {
    pub rows: f64,
    /// Sorted. A column that is not here is estimated from its table's statistics alone.
    spreads: Vec<(ColumnId, Spread)>,
}

impl Profile {
    /// Rows of which nothing else is known.
    pub fn of(rows: f64) -> Self {
        Self { rows, spreads: Vec::new() }
    }

    pub(super) fn get(&self, column: Column) -> Option<Spread> {
        let position = self.spreads.binary_search_by_key(&column.id, |(id, _)| *id).ok()?;
        Some(self.spreads[position].1)
    }

    pub(super) fn set(&mut self, column: Column, spread: Spread) {
        match self.spreads.binary_search_by_key(&column.id, |(id, _)| *id) {
            Ok(position) => self.spreads[position].1 = spread,
            Err(position) => self.spreads.insert(position, (column.id, spread)),
        }
    }

    pub(super) fn with(mut self, spreads: impl IntoIterator<Item = (Column, Spread)>) -> Self {
        spreads.into_iter().for_each(|(column, spread)| self.set(column, spread));
        self
    }

    /// Adds the columns of another plan.
    pub fn include(&mut self, other: &Self) {
        self.spreads.extend(&other.spreads);
        self.spreads.sort_by_key(|(id, _)| *id);
    }

    /// Keeps a random share of the rows.
    pub(super) fn thinned(mut self, share: f64) -> Self {
        self.spreads.iter_mut().for_each(|(_, spread)| *spread = spread.thinned(self.rows, share));
        Self { rows: self.rows * share.min(1.0), ..self }
    }

    /// Drops rows at random, or repeats them, until there are `rows`.
    pub(super) fn resized(self, rows: f64) -> Self {
        let share = if rows < self.rows { rows / self.rows } else { 1.0 };
        Self { rows, ..self.thinned(share) }
    }

    /// Makes all columns NULL in a share of the rows.
    pub fn padded(mut self, share: f64) -> Self {
        self.spreads
            .iter_mut()
            .for_each(|(_, spread)| spread.nulls += (1.0 - spread.nulls) * share);
        self
    }
}
