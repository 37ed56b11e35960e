//! Whether some columns tell a plan's rows apart.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::interrupt::poll;

use super::{ColumnSet, JoinKind, Plan};

/// What is known of two rows.
#[derive(Clone)]
pub(super) struct Agreement {
    /// The columns in which they have the same value, or are both NULL.
    pub same: ColumnSet,
    /// The columns in which neither is NULL. A unique index admits many NULLs.
    pub not_null: ColumnSet,
}

impl Agreement {
    /// For two rows of `plan` that both meet `conditions`.
    fn under(&self, conditions: &[Expr], plan: &Plan) -> Self {
        let pinned = plan.output_set().pinned_by(conditions);
        Self {
            not_null: self.not_null.clone().with(pinned.iter()),
            same: pinned.with(self.same.iter()),
        }
    }

    /// For the two rows that a projection made them of.
    fn below(&self, projection: &[(Column, Expr)]) -> Self {
        let with_sources = |known: &ColumnSet| {
            let kept = projection.iter().filter(|(column, _)| known.contains(*column));
            known.clone().with(kept.filter_map(|(_, expr)| expr.as_column()))
        };
        Self { same: with_sources(&self.same), not_null: with_sources(&self.not_null) }
    }

    fn has_all(&self, columns: impl IntoIterator<Item = Column>) -> bool {
        columns.into_iter().all(|column| self.same.contains(column))
    }

    fn has_key(&self, key: &ColumnSet, plan: &Plan) -> bool {
        key.is_subset(&self.same)
            && (key.is_subset(&self.not_null)
                || key.is_subset(&plan.not_null().with(self.not_null.iter())))
    }
}

impl Plan {
    pub fn has_at_most_one_row(&self) -> bool {
        self.is_unique_on(&ColumnSet::default())
    }

    /// Whether no two rows have the same values, none of them NULL, in all of `key`.
    pub fn is_unique_on(&self, key: &ColumnSet) -> bool {
        self.is_one_row(&Agreement { same: key.clone(), not_null: key.clone() })
    }

    /// Whether two rows that agree in this way must be the same row.
    pub(super) fn is_one_row(&self, rows: &Agreement) -> bool {
        poll();
        match self {
            Self::Scan(scan) => {
                scan.unique_keys().any(|key| rows.has_key(&ColumnSet::from_iter(key), self))
            }
            Self::SharedScan(scan) => scan.unique_key.iter().any(|key| rows.has_key(key, self)),
            Self::Values { rows, .. } => rows.len() <= 1,
            Self::Filter { input, conditions } => input.is_one_row(&rows.under(conditions, input)),
            Self::Project { input, columns } => input.is_one_row(&rows.below(columns)),
            Self::Aggregate { aggregation, .. } => {
                rows.has_all(aggregation.groups.iter().map(|(column, _)| *column))
            }
            Self::Join(join) => {
                let multiplies = matches!(join.kind, JoinKind::Inner | JoinKind::LeftOuter);
                join.left.is_one_row(rows)
                    && (!multiplies
                        || join.right.is_one_row(&rows.under(&join.conditions, &join.right)))
            }
            Self::Sort { input, .. }
            | Self::Window { input, .. }
            | Self::With { body: input, .. } => input.is_one_row(rows),
            Self::GroupLimit { input, limit } => {
                (limit.count <= 1 && rows.has_all(limit.partition.iter().copied()))
                    || input.is_one_row(rows)
            }
            Self::Limit { input, count, .. } => *count <= 1 || input.is_one_row(rows),
            Self::Union { .. } | Self::Recursion(_) => false,
        }
    }
}
