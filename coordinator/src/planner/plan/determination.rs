//! Which columns determine which, for rules whose answer depends on it.
//!
//! Rows *agree* on a column if GROUP BY would take their values for the same. Unlike
//! [`Plan::determined_by`], which follows MySQL in what it lets a query say, this takes nothing
//! from the padded side of an outer join, or from a function, which could see trailing spaces.

use unnestdb_common::expr::{Column, Comparison, Expr, Function};
use unnestdb_common::types::DataType;

use super::dependencies::{Dependency, closure};
use super::uniqueness::Agreement;
use super::{ColumnSet, JoinKind, Plan};

/// Whether equal values of the type are the same, unlike `'a'` and `'a '`, or `0e0` and `-0e0`.
pub fn has_one_spelling(ty: DataType) -> bool {
    !ty.has_spellings() && !matches!(ty, DataType::Float | DataType::Double)
}

pub struct Determination<'a> {
    plan: &'a Plan,
    not_null: ColumnSet,
    dependencies: Vec<Dependency>,
}

impl<'a> Determination<'a> {
    pub fn of(plan: &'a Plan) -> Self {
        let mut determination = Self { plan, not_null: plan.not_null(), dependencies: Vec::new() };
        determination.add(plan);
        determination
    }

    /// The columns that rows agree on if they agree on `key`.
    pub fn closure(&self, key: impl IntoIterator<Item = Column>) -> ColumnSet {
        closure(&self.dependencies, ColumnSet::from_iter(key))
    }

    /// Whether no two rows agree on `key`.
    pub fn is_key(&self, key: impl IntoIterator<Item = Column>) -> bool {
        self.plan
            .is_one_row(&Agreement { same: self.closure(key), not_null: self.not_null.clone() })
    }

    /// The keys of an operator that makes new rows. A unique index admits many NULLs.
    fn keys(&self, plan: &Plan) -> Vec<ColumnSet> {
        let mut keys: Vec<ColumnSet> = match plan {
            Plan::Aggregate { aggregation, .. } => {
                return vec![aggregation.groups.iter().map(|(column, _)| *column).collect()];
            }
            Plan::Scan(scan) => scan.unique_keys().map(ColumnSet::from_iter).collect(),
            Plan::SharedScan(scan) => scan.unique_key.iter().cloned().collect(),
            _ => return Vec::new(),
        };
        let not_null = plan.not_null().with(self.not_null.iter());
        keys.retain(|key| key.is_subset(&not_null));
        keys
    }

    fn add(&mut self, plan: &Plan) {
        match plan {
            Plan::Filter { conditions, .. } => self.add_equalities(conditions),
            Plan::Project { columns, .. } => {
                for (column, expr) in columns {
                    if expr.as_column() != Some(*column) {
                        self.add_equality(&(*column).into(), expr);
                    }
                }
            }
            Plan::Join(join) => {
                self.add(&join.left);
                if join.kind == JoinKind::Inner && !join.is_apply() {
                    self.add(&join.right);
                    self.add_equalities(&join.conditions);
                }
            }
            _ => {
                let keys = self.keys(plan);
                self.dependencies
                    .extend(keys.into_iter().map(|from| Dependency { from, to: plan.output() }));
            }
        }
        if let Some(input) = rows_below(plan) {
            self.add(input);
        }
    }

    fn add_equalities(&mut self, conditions: &[Expr]) {
        for call in conditions.iter().filter_map(Expr::as_call) {
            if let (Function::Compare(Comparison::Eq) | Function::NullSafeEq, [left, right]) = call
            {
                self.add_equality(left, right);
            }
        }
    }

    fn add_equality(&mut self, left: &Expr, right: &Expr) {
        for (target, value) in [(left, right), (right, left)] {
            if let (Some(target), None) = (target.as_column(), value.as_call()) {
                self.dependencies
                    .push(Dependency { from: value.columns().collect(), to: vec![target] });
            }
        }
    }
}

/// The input of an operator that gives each of that input's rows at most once.
fn rows_below(plan: &Plan) -> Option<&Plan> {
    match plan {
        Plan::Filter { input, .. }
        | Plan::Project { input, .. }
        | Plan::Sort { input, .. }
        | Plan::Limit { input, .. }
        | Plan::GroupLimit { input, .. }
        | Plan::Window { input, .. }
        | Plan::With { body: input, .. } => Some(input),
        _ => None,
    }
}
