//! Lifts correlated equalities over a LIMIT or a window, so that the subquery needs no domain.
//!
//! The local side of each equality stands in for the outer value, and joins the partition keys:
//! `WHERE s.a = t.a ORDER BY s.b LIMIT 1` becomes the first row of `s` for each `s.a`. That also
//! computes partitions that no outer row asks for, so nothing in them may be able to fail.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::window::Window;
use unnestdb_common::operators::{GroupLimit, SortKey};

use super::pull_up::{PullUp, Pulled};
use crate::planner::plan::{Plan, Sides};

impl PullUp<'_> {
    pub(super) fn limit(&mut self, input: &Plan, offset: u64, count: u64) -> Option<Pulled> {
        let (input, keys) = input.clone().unsorted();
        let (mut pulled, partition) = self.partitioned(&input)?;
        let keys = self.local_keys(&mut pulled, &keys)?;
        let limit = GroupLimit { partition, keys, offset, count };
        let plan = Plan::GroupLimit { input: Box::new(pulled.plan), limit };
        (!plan.can_fail()).then_some(Pulled { plan, ..pulled })
    }

    pub(super) fn window(&mut self, input: &Plan, mut window: Window) -> Option<Pulled> {
        let (mut pulled, partition) = self.partitioned(input)?;
        for column in &mut window.partition {
            *column = self.local_column(&mut pulled, *column)?;
        }
        window.partition.extend(partition);
        window.order = self.local_keys(&mut pulled, &window.order)?;
        for expr in window.calls.iter_mut().flat_map(|(_, call)| call.exprs_mut()) {
            *expr = self.local(&pulled, expr)?;
        }
        let plan = Plan::Window { input: Box::new(pulled.plan), window };
        (!plan.can_fail()).then_some(Pulled { plan, ..pulled })
    }

    /// Pulls up a plan whose rows for one outer row are those of one value of some columns.
    fn partitioned(&mut self, plan: &Plan) -> Option<(Pulled, Vec<Column>)> {
        let pulled = self.pull(plan)?;
        let sides = Sides { left: self.outer.clone(), right: pulled.plan.output_set() };
        let (keys, mut conditions) = sides.keys(&pulled.conditions);
        if keys.is_empty() || conditions.iter().any(|condition| sides.right.feeds(condition)) {
            return None;
        }
        let (by_keys, equalities) = self.columns.group_by_keys(keys, &sides.right);
        conditions.extend(equalities);
        let partition = by_keys.output();
        Some((Pulled { plan: pulled.plan.extend(by_keys.groups), conditions, ..pulled }, partition))
    }

    fn local_keys(&mut self, pulled: &mut Pulled, keys: &[SortKey]) -> Option<Vec<SortKey>> {
        keys.iter()
            .map(|key| Some(SortKey { column: self.local_column(pulled, key.column)?, ..*key }))
            .collect()
    }

    /// Makes the plan give a column with the values of `column`, which may be a computed one.
    fn local_column(&mut self, pulled: &mut Pulled, column: Column) -> Option<Column> {
        let value = self.local(pulled, &column.into())?;
        let (column, value) = self.columns.reuse_or_define(value, &pulled.plan.output_set());
        pulled.plan = pulled.plan.take().extend([(column, value)]);
        Some(column)
    }

    fn local(&self, pulled: &Pulled, expr: &Expr) -> Option<Expr> {
        pulled.computed.inline(expr).filter(|expr| !self.outer.feeds(expr))
    }
}
