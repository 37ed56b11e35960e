//! The words for the parts that logical and physical plans have in common.

use itertools::Itertools;
use unnestdb_common::Context;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::aggregate::Aggregation;
use unnestdb_common::operators::join::JoinKind;
use unnestdb_common::operators::window::Window;
use unnestdb_common::operators::{GroupLimit, SortKey};

use crate::planner::plan::{Columns, SharedId};

pub fn join_kind(kind: JoinKind) -> &'static str {
    match kind {
        JoinKind::Inner => "inner join",
        JoinKind::LeftOuter => "left outer join",
        JoinKind::Single => "left outer join, max one row",
        JoinKind::Semi => "semi join",
        JoinKind::Anti => "anti semi join",
        JoinKind::Mark { negated: false, .. } => "left outer semi join",
        JoinKind::Mark { negated: true, .. } => "anti left outer semi join",
    }
}

#[derive(Clone, Copy)]
pub struct Describer<'a> {
    pub columns: &'a Columns,
    pub context: &'a Context,
    /// What is added to each operator's id. `None` leaves the ids out.
    pub ids_after: Option<usize>,
}

impl Describer<'_> {
    pub fn numbered(&self, name: &str, id: usize) -> String {
        self.ids_after.map_or_else(|| name.to_owned(), |after| format!("{name}_{}", after + id))
    }

    /// Without ids, shared rows still need a number to be told apart, as columns do.
    pub fn shared(&self, id: SharedId) -> String {
        format!("CTE{}{}", if self.ids_after.is_some() { '_' } else { '#' }, id.0)
    }

    /// `columns` pairs the definition's with the scan's own.
    pub fn shared_scan(
        &self,
        id: SharedId,
        columns: impl Iterator<Item = (Column, Column)>,
    ) -> String {
        let columns = columns.map(|(source, own)| (own, Expr::from(source))).collect_vec();
        let parts = [format!("data:{}", self.shared(id)), self.definitions(&columns)];
        parts.iter().filter(|part| !part.is_empty()).join(", ")
    }

    pub fn recursion(&self, id: SharedId, distinct: bool) -> String {
        format!("defines:{}, union {}", self.shared(id), if distinct { "distinct" } else { "all" })
    }

    pub(super) fn expr(&self, expr: &Expr) -> String {
        expr.describe(&|column| self.columns.name(column))
    }

    pub fn exprs<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> String {
        exprs.into_iter().map(|expr| self.expr(expr)).join(", ")
    }

    pub fn definitions(&self, definitions: &[(Column, Expr)]) -> String {
        let definition = |(column, expr): &(Column, Expr)| match expr.as_column() {
            Some(source) if source == *column => self.expr(expr),
            _ => format!("{}->{}", self.expr(expr), self.columns.name(*column)),
        };
        definitions.iter().map(definition).join(", ")
    }

    pub fn order(&self, keys: &[SortKey]) -> String {
        keys.iter()
            .map(|key| {
                format!(
                    "{}{}",
                    self.columns.name(key.column),
                    if key.descending { ":desc" } else { "" }
                )
            })
            .join(", ")
    }

    pub fn group_limit(&self, limit: &GroupLimit) -> String {
        let GroupLimit { partition, keys, offset, count } = limit;
        format!("{}, offset:{offset}, count:{count}", self.over(partition, keys))
    }

    pub fn window(&self, window: &Window) -> String {
        let name = |column| self.columns.name(column);
        let mut calls = (window.calls.iter())
            .map(|(column, call)| format!("{}->{}", call.describe(&name), name(*column)));
        format!("{} over({})", calls.join(", "), self.over(&window.partition, &window.order))
    }

    fn over(&self, partition: &[Column], order: &[SortKey]) -> String {
        let columns = partition.iter().map(|column| self.columns.name(*column)).join(", ");
        let partition = (!partition.is_empty()).then(|| format!("partition by {columns}"));
        partition
            .into_iter()
            .chain((!order.is_empty()).then(|| format!("order by {}", self.order(order))))
            .join(" ")
    }

    pub fn aggregation(&self, aggregation: &Aggregation) -> String {
        let groups = (!aggregation.groups.is_empty())
            .then(|| format!("group by:{}", self.definitions(&aggregation.groups)));
        let functions = aggregation.aggregates.iter().map(|(column, aggregate)| {
            let distinct = if aggregate.distinct { "distinct " } else { "" };
            let args = if aggregate.args.is_empty() {
                "1".to_owned()
            } else {
                self.exprs(&aggregate.args)
            };
            format!(
                "funcs:{}({distinct}{args})->{}",
                aggregate.function.name(),
                self.columns.name(*column)
            )
        });
        groups.into_iter().chain(functions).join(", ")
    }
}
