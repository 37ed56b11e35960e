//! Functional dependencies, which decide the columns that ONLY_FULL_GROUP_BY lets a query select.

use unnestdb_common::expr::{Column, Expr};

use super::join::equated_both_ways;
use super::{ColumnSet, JoinKind, Plan};

/// Rows that agree on `from` agree on `to`.
pub(super) struct Dependency {
    pub from: ColumnSet,
    pub to: Vec<Column>,
}

/// `known`, and all the columns that follow from it.
pub(super) fn closure(dependencies: &[Dependency], mut known: ColumnSet) -> ColumnSet {
    let mut unused: Vec<_> = dependencies.iter().collect();
    loop {
        let found: Vec<_> = unused.extract_if(.., |each| each.from.is_subset(&known)).collect();
        if found.is_empty() {
            return known;
        }
        known.extend(found.into_iter().flat_map(|each| &each.to).copied());
    }
}

impl Plan {
    /// The columns that have one value among the rows that agree on `key`.
    pub fn determined_by(&self, key: ColumnSet) -> ColumnSet {
        let dependencies = self.all_dependencies(&self.not_null());
        closure(&dependencies, key.with(self.free_columns().iter()))
    }

    /// What holds inside a subquery holds for one outer row, so it is left out.
    fn all_dependencies(&self, not_null: &ColumnSet) -> Vec<Dependency> {
        let inputs = match self {
            Self::Join(join) if join.is_apply() => vec![&join.left],
            _ => self.inputs(),
        };
        inputs
            .into_iter()
            .flat_map(|input| input.all_dependencies(not_null))
            .chain(self.dependencies(not_null))
            .collect()
    }

    /// Those that this operator adds. A unique key counts only if none of its columns is NULL.
    fn dependencies(&self, not_null: &ColumnSet) -> Vec<Dependency> {
        match self {
            Self::Scan(scan) => {
                let not_null = self.not_null().with(not_null.iter());
                let keys = scan
                    .unique_keys()
                    .map(ColumnSet::from_iter)
                    .filter(|key| key.is_subset(&not_null));
                keys.map(|from| Dependency { from, to: scan.fields.clone() }).collect()
            }
            Self::SharedScan(scan) => scan
                .unique_key
                .iter()
                .map(|key| Dependency { from: key.clone(), to: scan.output() })
                .collect(),
            Self::Filter { conditions, .. } => equalities(conditions).collect(),
            Self::Project { columns, .. } => {
                let deterministic = columns.iter().filter(|(_, expr)| !expr.is_volatile());
                deterministic
                    .map(|(column, expr)| Dependency {
                        from: expr.columns().collect(),
                        to: vec![*column],
                    })
                    .collect()
            }
            Self::Aggregate { aggregation, .. } => {
                let from = aggregation.groups.iter().map(|(column, _)| *column).collect();
                vec![Dependency { from, to: aggregation.output() }]
            }
            Self::Join(join) => match join.kind {
                JoinKind::Inner => equalities(&join.conditions).collect(),
                JoinKind::Semi | JoinKind::Anti => Vec::new(),
                JoinKind::LeftOuter | JoinKind::Single | JoinKind::Mark { .. } => {
                    // The left columns that the join reads decide which right rows match.
                    let read = ColumnSet::read_by(join.exprs()).with(join.correlated().iter());
                    let from = read.among(join.left.output()).into_iter().collect();
                    let to = match join.kind {
                        JoinKind::Mark { column, .. } => vec![column],
                        JoinKind::Single => join.right.output(),
                        _ => join.right.output_set().pinned_by(&join.conditions).iter().collect(),
                    };
                    vec![Dependency { from, to }]
                }
            },
            _ => Vec::new(),
        }
    }
}

/// `a = b` and `a = constant`.
fn equalities(conditions: &[Expr]) -> impl Iterator<Item = Dependency> {
    equated_both_ways(conditions).filter(|(_, value)| !value.is_volatile()).filter_map(
        |(target, value)| {
            Some(Dependency { from: value.columns().collect(), to: vec![target.as_column()?] })
        },
    )
}
