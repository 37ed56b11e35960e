//! A statement's columns: where their ids come from, and sets of them.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::ColumnId;
use unnestdb_common::interrupt::{poll, poll_after};
use unnestdb_common::types::DataType;

use super::estimate::{Distribution, Settled};

/// Hands out column ids, and remembers what EXPLAIN and the estimator know of each.
#[derive(Debug, Default)]
pub struct Columns {
    facts: Vec<Facts>,
    pub(super) settled: Settled,
}

#[derive(Clone, Debug, Default)]
struct Facts {
    name: Option<String>,
    distribution: Option<Distribution>,
}

impl Columns {
    pub fn add(&mut self, ty: DataType) -> Column {
        self.add_with(ty, Facts::default())
    }

    pub(super) fn add_stored(
        &mut self,
        ty: DataType,
        name: String,
        distribution: Distribution,
    ) -> Column {
        self.add_with(ty, Facts { name: Some(name), distribution: Some(distribution) })
    }

    /// A new column for the values of `expr`.
    pub fn define(&mut self, expr: Expr) -> (Column, Expr) {
        let distribution = expr.as_column().and_then(|source| self.distribution(source)).cloned();
        (self.add_with(expr.ty(), Facts { name: None, distribution }), expr)
    }

    /// A new column with the name and the values of `column`, for a second read of its table.
    pub fn copy(&mut self, column: Column) -> Column {
        self.add_with(column.ty, self.facts(column).clone())
    }

    /// As [`Self::define`], but one of the `available` columns is passed through as it is.
    pub fn reuse_or_define(&mut self, expr: Expr, available: &ColumnSet) -> (Column, Expr) {
        match expr.as_column() {
            Some(column) if available.contains(column) => (column, expr),
            _ => self.define(expr),
        }
    }

    pub fn name(&self, column: Column) -> String {
        self.facts(column).name.clone().unwrap_or_else(|| format!("Column#{}", column.id))
    }

    pub(super) fn distribution(&self, column: Column) -> Option<&Distribution> {
        self.facts(column).distribution.as_ref()
    }

    fn facts(&self, column: Column) -> &Facts {
        &self.facts[column.id.0 as usize - 1]
    }

    fn add_with(&mut self, ty: DataType, facts: Facts) -> Column {
        self.facts.push(facts);
        Column { id: ColumnId(self.facts.len() as u32), ty }
    }
}

/// Sorted by id, so that plans do not vary from run to run. Operators list their columns nearly in
/// that order, which makes a vector much quicker to build than a tree.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ColumnSet(Vec<Column>);

impl ColumnSet {
    /// The columns that `exprs` read.
    pub fn read_by<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Self {
        exprs.into_iter().flat_map(Expr::columns).collect()
    }

    pub fn contains(&self, column: Column) -> bool {
        poll();
        self.0.binary_search_by_key(&column.id, |each| each.id).is_ok()
    }

    pub fn insert(&mut self, column: Column) {
        self.extend([column]);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Column> {
        self.0.iter().copied()
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.iter().any(|column| other.contains(column))
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.iter().all(|column| other.contains(column))
    }

    /// Whether `expr` reads any of these columns.
    pub fn feeds(&self, expr: &Expr) -> bool {
        expr.columns().any(|column| self.contains(column))
    }

    /// Those of `columns` that are in this set, in their order.
    pub fn among(&self, columns: impl IntoIterator<Item = Column>) -> Vec<Column> {
        columns.into_iter().filter(|column| self.contains(*column)).collect()
    }

    pub fn with(mut self, columns: impl IntoIterator<Item = Column>) -> Self {
        self.extend(columns);
        self
    }

    pub fn without(mut self, columns: impl IntoIterator<Item = Column>) -> Self {
        let unwanted = Self::from_iter(columns);
        self.0.retain(|column| !unwanted.contains(*column));
        self
    }
}

impl Extend<Column> for ColumnSet {
    fn extend<I: IntoIterator<Item = Column>>(&mut self, columns: I) {
        let before = self.0.len();
        self.0.extend(columns);
        if self.0.len() > before {
            poll_after(self.0.len());
            self.0.sort_by_key(|column| column.id);
            self.0.dedup_by_key(|column| column.id);
        }
    }
}

impl FromIterator<Column> for ColumnSet {
    fn from_iter<I: IntoIterator<Item = Column>>(columns: I) -> Self {
        Self::default().with(columns)
    }
}
