//! Rows that are computed once and read in several places: a CTE, or a decorrelated outer side.

use unnestdb_common::expr::Column;

use super::{Branch, ColumnSet, Columns, Estimator, Plan};

/// Unique within its statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SharedId(pub u32);

impl SharedId {
    /// The rows that a plan is given by whoever runs it.
    pub const INPUT: Self = Self(0);
}

/// A read of the rows that a [`Plan::With`] defines, or of a recursion's last round.
#[derive(Clone, Debug, PartialEq)]
pub struct SharedScan {
    pub id: SharedId,
    /// Each of the definition's columns that is read, and this scan's column for it.
    pub columns: Vec<(Column, Column)>,
    /// What is known of the definition, in this scan's columns.
    pub rows: f64,
    pub not_null: ColumnSet,
    pub unique_key: Option<ColumnSet>,
}

/// A recursive CTE. The step runs on the rows of the last round until it gives none.
#[derive(Clone, Debug, PartialEq)]
pub struct Recursion {
    pub id: SharedId,
    pub columns: Vec<Column>,
    pub seed: Branch,
    pub step: Branch,
    /// A row that has been given is dropped, and does not start another round.
    pub distinct: bool,
}

impl SharedScan {
    /// A scan that gives the `columns` of `definition` under their own ids.
    pub fn of(id: SharedId, definition: &Plan, columns: &[Column], estimator: Estimator) -> Self {
        let mut key: ColumnSet = columns.iter().copied().collect();
        let unique_key = definition.is_unique_on(&key).then(|| {
            for column in columns.iter().rev() {
                let smaller = key.clone().without([*column]);
                if definition.is_unique_on(&smaller) {
                    key = smaller;
                }
            }
            key
        });
        let columns = columns.iter().map(|column| (*column, *column)).collect();
        Self {
            id,
            columns,
            rows: estimator.rows(definition),
            not_null: definition.not_null(),
            unique_key,
        }
    }

    /// Another scan of the same rows, with new columns.
    pub fn another(&self, columns: &mut Columns) -> Self {
        let renamed: Vec<(Column, Column)> =
            self.columns.iter().map(|(_, own)| (*own, columns.define((*own).into()).0)).collect();
        let rename = |set: &ColumnSet| {
            renamed.iter().filter(|(old, _)| set.contains(*old)).map(|(_, new)| *new).collect()
        };
        Self {
            columns: self
                .columns
                .iter()
                .zip(&renamed)
                .map(|((source, _), (_, new))| (*source, *new))
                .collect(),
            not_null: rename(&self.not_null),
            unique_key: self.unique_key.as_ref().map(rename),
            ..*self
        }
    }

    pub fn output(&self) -> Vec<Column> {
        self.columns.iter().map(|(_, own)| *own).collect()
    }
}

impl From<SharedScan> for Plan {
    fn from(scan: SharedScan) -> Self {
        Self::SharedScan(Box::new(scan))
    }
}

impl Plan {
    /// Lets this plan read `definition` as `id`.
    pub fn with(self, id: SharedId, definition: Self) -> Self {
        Self::With { id, definition: Box::new(definition), body: Box::new(self) }
    }

    pub fn scans_of(&self, id: SharedId) -> impl Iterator<Item = &SharedScan> {
        self.nodes().filter_map(move |node| match node {
            Self::SharedScan(scan) if scan.id == id => Some(&**scan),
            _ => None,
        })
    }

    /// The columns of the definition of `id` that scans in this plan read.
    pub fn columns_read_from(&self, id: SharedId) -> ColumnSet {
        self.scans_of(id).flat_map(|scan| &scan.columns).map(|(source, _)| *source).collect()
    }

    pub fn replace_scans(self, id: SharedId, mut replace: impl FnMut(SharedScan) -> Self) -> Self {
        self.rewrite_up(&mut |node| match node {
            Self::SharedScan(scan) if scan.id == id => replace(*scan),
            other => other,
        })
    }

    /// Whether it reads shared rows that are defined outside it.
    pub fn has_free_scan(&self) -> bool {
        let mut defined = Vec::new();
        self.nodes().any(|node| {
            match node {
                Self::With { id, .. } => defined.push(*id),
                Self::Recursion(recursion) => defined.push(recursion.id),
                _ => {}
            }
            matches!(node, Self::SharedScan(scan) if !defined.contains(&scan.id))
        })
    }
}
