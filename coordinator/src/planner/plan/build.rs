//! Shorthand for building plans. Each method leaves out an operator that would do nothing.

use std::collections::{HashMap, HashSet};

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::ColumnId;
use unnestdb_common::interrupt::poll_after;
use unnestdb_common::operators::SortKey;
use unnestdb_common::operators::aggregate::Aggregation;

use super::{Hinted, Join, JoinKind, Plan};
use crate::parser::ast::AggregateMethod;

/// How many nodes an expression may gain when definitions are inlined into it. Without a bound,
/// `a + a AS a` over many derived tables would double it at each.
const INLINING_BUDGET: usize = 256;

/// The definitions that pass each of `columns` through a projection or a grouping.
pub fn passed_through(columns: impl IntoIterator<Item = Column>) -> Vec<(Column, Expr)> {
    columns.into_iter().unique().map(|column| (column, column.into())).collect()
}

impl Plan {
    /// One row of no columns.
    pub fn unit() -> Self {
        Self::Values { columns: Vec::new(), rows: vec![Vec::new()] }
    }

    pub fn empty(columns: Vec<Column>) -> Self {
        Self::Values { columns, rows: Vec::new() }
    }

    /// Adds conditions after any that the plan ends with.
    pub fn filter(self, conditions: impl IntoIterator<Item = Expr>) -> Self {
        let (input, earlier) = match self {
            Self::Filter { input, conditions } => (*input, conditions),
            other => (other, Vec::new()),
        };
        let mut all = earlier;
        add_distinct(&mut all, conditions.into_iter().flat_map(Expr::into_conjuncts));
        if all.is_empty() {
            input
        } else {
            Self::Filter { input: Box::new(input), conditions: all }
        }
    }

    pub fn project(self, columns: Vec<(Column, Expr)>) -> Self {
        Self::Project { input: Box::new(self), columns }
    }

    /// Adds columns to those that the plan gives.
    pub fn extend(self, columns: impl IntoIterator<Item = (Column, Expr)>) -> Self {
        let added = columns
            .into_iter()
            .filter(|(column, expr)| expr.as_column() != Some(*column))
            .collect_vec();
        if added.is_empty() {
            return self;
        }
        let kept = passed_through(self.output());
        self.project([kept, added].concat())
    }

    pub fn aggregate(
        self,
        aggregation: Aggregation,
        hint: Option<Hinted<AggregateMethod>>,
    ) -> Self {
        Self::Aggregate { input: Box::new(self), aggregation, hint }
    }

    /// The distinct rows of `columns`, of which there is at least one.
    pub fn distinct(self, columns: impl IntoIterator<Item = Column>) -> Self {
        self.aggregate(
            Aggregation { groups: passed_through(columns), aggregates: Vec::new() },
            None,
        )
    }

    pub fn join(self, kind: JoinKind, right: Self, conditions: Vec<Expr>) -> Self {
        Join::new(kind, self, right, conditions).into()
    }

    /// Does what a semi, anti or mark join does with each row, given the row's `mark`.
    pub fn marked(self, kind: JoinKind, mark: Expr) -> Self {
        match kind {
            JoinKind::Mark { column, negated } => {
                self.extend([(column, if negated { mark.negate() } else { mark })])
            }
            JoinKind::Anti => self.filter([mark.negate()]),
            _ => self.filter([mark]),
        }
    }

    pub fn sort(self, keys: Vec<SortKey>) -> Self {
        if keys.is_empty() { self } else { Self::Sort { input: Box::new(self), keys } }
    }

    /// Takes a sort off the top of the plan, and gives its keys.
    pub fn unsorted(self) -> (Self, Vec<SortKey>) {
        match self {
            Self::Sort { input, keys } => (*input, keys),
            other => (other, Vec::new()),
        }
    }

    pub fn limit(self, offset: u64, count: u64) -> Self {
        Self::Limit { input: Box::new(self), offset, count }
    }
}

/// Adds the conditions that say something new. Two volatile ones are never the same.
pub fn add_distinct(all: &mut Vec<Expr>, more: impl IntoIterator<Item = Expr>) {
    let more = more.into_iter().filter(|it| *it != Expr::boolean(true)).collect_vec();
    if more.is_empty() {
        return;
    }
    poll_after(all.len() + more.len());
    let mut seen: HashSet<&Expr> = all.iter().collect();
    let are_new = more.iter().map(|it| seen.insert(it) || it.is_volatile()).collect_vec();
    all.extend(more.into_iter().zip(are_new).filter_map(|(it, is_new)| is_new.then_some(it)));
}

/// Expressions that stand for columns.
#[derive(Clone, Debug, Default)]
pub struct Definitions(HashMap<ColumnId, Expr>);

impl Definitions {
    pub fn get(&self, column: Column) -> Option<&Expr> {
        self.0.get(&column.id)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The column's definition, or the column itself if it has none.
    pub fn resolve(&self, column: Column) -> Expr {
        self.get(column).cloned().unwrap_or(column.into())
    }

    pub fn substitute(&self, expr: &mut Expr) {
        expr.substitute(&|column| self.get(column).cloned());
    }

    pub fn substituted(&self, expr: &Expr) -> Expr {
        let mut expr = expr.clone();
        self.substitute(&mut expr);
        expr
    }

    /// Substitutes, unless that would repeat a volatile definition or grow the expression a lot.
    pub fn inline(&self, expr: &Expr) -> Option<Expr> {
        let mut growth = 0;
        for definition in expr.columns().filter_map(|column| self.get(column)) {
            growth += definition.nodes().count() - 1;
            if growth > INLINING_BUDGET || definition.is_volatile() {
                return None;
            }
        }
        Some(self.substituted(expr))
    }
}

impl Extend<(Column, Expr)> for Definitions {
    fn extend<I: IntoIterator<Item = (Column, Expr)>>(&mut self, definitions: I) {
        let real =
            definitions.into_iter().filter(|(column, expr)| expr.as_column() != Some(*column));
        self.0.extend(real.map(|(column, expr)| (column.id, expr)));
    }
}

impl FromIterator<(Column, Expr)> for Definitions {
    fn from_iter<I: IntoIterator<Item = (Column, Expr)>>(definitions: I) -> Self {
        let mut all = Self::default();
        all.extend(definitions);
        all
    }
}
