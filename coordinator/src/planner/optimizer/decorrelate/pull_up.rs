//! Lifts a subquery's correlated filters and projections to its top.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::aggregate::Aggregation;

use crate::parser::ast::AggregateMethod;
use crate::planner::plan::{ColumnSet, Columns, Definitions, Hinted, Join, JoinKind, Plan, Sides};

/// A subquery in the form "the rows of `plan` that meet `conditions`, with the columns `computed`".
/// Both read the plan's columns and the outer row, never a computed column.
pub struct Pulled {
    pub plan: Plan,
    pub conditions: Vec<Expr>,
    pub computed: Definitions,
}

impl Pulled {
    pub fn of(plan: Plan) -> Self {
        Self { plan, conditions: Vec::new(), computed: Definitions::default() }
    }

    pub fn inline_all<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> Option<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.computed.inline(expr)).collect()
    }

    pub fn project(mut self, columns: &[(Column, Expr)]) -> Option<Self> {
        let exprs = self.inline_all(columns.iter().map(|(_, expr)| expr))?;
        self.computed = columns.iter().map(|(column, _)| *column).zip(exprs).collect();
        Some(self)
    }
}

pub struct PullUp<'a> {
    /// The columns of the outer row.
    pub outer: &'a ColumnSet,
    pub columns: &'a mut Columns,
    /// Whether `domain_substitute` is on.
    pub substitutes: bool,
}

impl PullUp<'_> {
    /// Gives a form whose plan does not read the outer row, if there is one.
    pub fn pull(&mut self, plan: &Plan) -> Option<Pulled> {
        if !plan.reads(self.outer) {
            return Some(Pulled::of(plan.clone()));
        }
        match plan {
            Plan::Filter { input, conditions } => {
                let pulled = self.pull(input)?;
                self.filter(pulled, conditions)
            }
            Plan::Project { input, columns } => self.pull(input)?.project(columns),
            Plan::Sort { input, keys } => {
                let pulled = self.pull(input)?;
                let sortable = keys.iter().all(|key| pulled.computed.get(key.column).is_none());
                sortable.then(|| Pulled { plan: pulled.plan.sort(keys.clone()), ..pulled })
            }
            Plan::Limit { input, offset: 0, count: 1.. } if input.has_at_most_one_row() => {
                self.pull(input)
            }
            Plan::Limit { input, offset, count } if self.substitutes => {
                self.limit(input, *offset, *count)
            }
            Plan::Window { input, window } if self.substitutes => {
                self.window(input, window.clone())
            }
            Plan::Aggregate { input, aggregation, hint } if !aggregation.groups.is_empty() => {
                self.aggregate(input, aggregation.clone(), *hint)
            }
            Plan::Join(join) => self.join(join),
            _ => None,
        }
    }

    /// Groups by the inner side of each correlated equality, so that the groups of all outer rows
    /// are made at once: `SUM(a) ... WHERE b = t.b` becomes `b, SUM(a) ... GROUP BY b`. Any other
    /// correlation would put one inner row in the groups of different outer rows.
    pub fn aggregate(
        &mut self,
        input: &Plan,
        mut aggregation: Aggregation,
        hint: Option<Hinted<AggregateMethod>>,
    ) -> Option<Pulled> {
        let input = self.pull(input)?;
        for expr in aggregation.exprs_mut() {
            *expr = input.computed.inline(expr).filter(|expr| !self.outer.feeds(expr))?;
        }
        let sides = Sides { left: self.outer.clone(), right: input.plan.output_set() };
        let (keys, mut conditions) = sides.keys(&input.conditions);
        if conditions.iter().any(|condition| sides.right.feeds(condition)) {
            return None;
        }
        let reusable =
            sides.right.without(aggregation.aggregates.iter().map(|(column, _)| *column));
        let (by_keys, equalities) = self.columns.group_by_keys(keys, &reusable);
        conditions.extend(equalities);
        let new_groups: Vec<_> = by_keys
            .groups
            .into_iter()
            .filter(|group| !aggregation.groups.contains(group))
            .collect();
        aggregation.groups.extend(new_groups);
        Some(Pulled { conditions, ..Pulled::of(input.plan.aggregate(aggregation, hint)) })
    }

    fn filter(&self, mut pulled: Pulled, conditions: &[Expr]) -> Option<Pulled> {
        let conditions = pulled.inline_all(conditions)?.into_iter().flat_map(Expr::into_conjuncts);
        let (correlated, local): (Vec<_>, Vec<_>) =
            conditions.partition(|condition| self.outer.feeds(condition));
        pulled.plan = pulled.plan.filter(local);
        pulled.conditions.extend(correlated);
        Some(pulled)
    }

    /// What is lifted from the left side commutes with any join, and from the right with an inner one.
    fn join(&mut self, join: &Join) -> Option<Pulled> {
        let mut left = self.pull(&join.left)?;
        if join.kind == JoinKind::Inner && !join.is_apply() {
            let right = self.pull(&join.right)?;
            left.plan = left.plan.join(JoinKind::Inner, right.plan, Vec::new());
            left.conditions.extend(right.conditions);
            left.computed.extend(
                join.right
                    .output()
                    .into_iter()
                    .map(|column| (column, right.computed.resolve(column))),
            );
            return self.filter(left, &join.conditions);
        }
        let read_by_right = join.right.free_columns();
        if read_by_right.intersects(self.outer)
            || read_by_right.iter().any(|column| left.computed.get(column).is_some())
        {
            return None;
        }
        let (conditions, null_aware) =
            (left.inline_all(&join.conditions)?, left.inline_all(&join.null_aware)?);
        if conditions.iter().chain(&null_aware).any(|expr| self.outer.feeds(expr)) {
            return None;
        }
        left.plan =
            Join { left: left.plan, right: join.right.clone(), conditions, null_aware, ..*join }
                .into();
        Some(left)
    }
}
