//! Binds a whole query: its WITH, its body, and the ORDER BY and LIMIT around that.

use itertools::Itertools;

use unnestdb_common::operators::SortKey;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Result};

use super::Binder;
use super::hints::BlockHints;
use super::scope::{Block, Clause, Named};
use super::window::compute_windows;
use crate::parser::ast;
use crate::planner::plan::Plan;

/// A plan, and the names of its columns. The plan may give other columns too.
pub struct Relation {
    pub plan: Plan,
    pub columns: Vec<Named>,
    pub hints: BlockHints,
    /// The columns of its FROM, unless it groups them. The plan may still give some.
    pub sources: Vec<Named>,
}

impl Relation {
    pub fn new(plan: Plan, columns: Vec<Named>) -> Self {
        Self { plan, columns, hints: BlockHints::default(), sources: Vec::new() }
    }

    /// Makes it the table `alias`, with the columns `names` if there are any.
    pub fn renamed(mut self, alias: &str, names: &[String]) -> Result<Self> {
        if !names.is_empty() && names.len() != self.columns.len() {
            return Err(Code::ColumnListMismatch.error(
                "In definition of view, derived table or common table expression, SELECT list and column names \
                 list have different column counts",
            ));
        }
        self.columns.iter_mut().zip(names).for_each(|(named, name)| named.name.clone_from(name));
        if let Some(repeated) =
            self.columns.iter().duplicates_by(|named| named.name.to_lowercase()).next()
        {
            return Err(Code::DuplicateColumnName
                .error(format!("Duplicate column name '{}'", repeated.name)));
        }
        for named in &mut self.columns {
            (named.database, named.table, named.qualified_only) =
                (None, Some(alias.to_owned()), false);
        }
        Ok(self)
    }
}

impl Binder<'_> {
    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Relation> {
        let (plan, relation) = self.under_with(query.with.as_ref(), |binder| {
            let mut relation = binder.body(&query.body, &query.order_by)?;
            Ok((binder.limit(relation.plan.take(), query.limit.as_ref())?, relation))
        })?;
        Ok(Relation { plan, ..relation })
    }

    pub(super) fn body(
        &mut self,
        body: &ast::QueryBody,
        order_by: &[ast::OrderBy],
    ) -> Result<Relation> {
        let relation = match body {
            ast::QueryBody::Select(select) => {
                return self.in_block(|binder| binder.select(select, order_by));
            }
            // The parentheses of `(SELECT ...) ORDER BY` hide nothing from the ORDER BY.
            ast::QueryBody::Nested(query) if query.limit.is_none() && query.with.is_none() => {
                return self.body(
                    &query.body,
                    if order_by.is_empty() { &query.order_by } else { order_by },
                );
            }
            ast::QueryBody::Nested(query) => self.query(query)?,
            ast::QueryBody::SetOperation { .. } => self.set_operation(body)?,
        };
        self.ordered(relation, order_by)
    }

    pub(super) fn ordered(
        &mut self,
        mut relation: Relation,
        order_by: &[ast::OrderBy],
    ) -> Result<Relation> {
        relation.plan = self.in_block(|binder| {
            binder.block().columns.clone_from(&relation.columns);
            binder.order_rows(relation.plan.take(), order_by)
        })?;
        Ok(relation)
    }

    /// Sorts rows that have no select list of their own, by the current block's columns.
    pub(super) fn order_rows(&mut self, plan: Plan, order_by: &[ast::OrderBy]) -> Result<Plan> {
        self.block().clause = Clause::OrderBy;
        let available = plan.output_set();
        let (mut keys, mut computed) = (Vec::new(), Vec::new());
        for (position, item) in order_by.iter().enumerate() {
            let expr = match self.ordinal(&item.expr, |block| block.columns.len())? {
                Some(position) => self.block().columns[position].column.into(),
                None => self.scalar(&item.expr)?,
            };
            if self.block().grouping.is_needed() {
                return Err(Code::AggregateOrdersUnion.error(format!(
                    "Expression #{} of ORDER BY contains aggregate function and applies to a UNION, EXCEPT or INTERSECT",
                    position + 1
                )));
            }
            let (column, expr) = self.symbols.columns.reuse_or_define(expr, &available);
            keys.push(SortKey { column, descending: item.descending });
            computed.push((column, expr));
        }
        let windows = std::mem::take(&mut self.block().windows);
        let plan = compute_windows(plan, windows, &mut self.symbols.columns);
        Ok(plan.attach(self.take_pending()).extend(computed).sort(keys))
    }

    /// The position, from 0, that a number in ORDER BY or GROUP BY stands for.
    pub(super) fn ordinal(
        &mut self,
        expr: &ast::Expr,
        count: impl FnOnce(&Block) -> usize,
    ) -> Result<Option<usize>> {
        let ast::Expr::Literal(Value::Int(number @ 0..)) = *expr else { return Ok(None) };
        let block = self.block();
        match usize::try_from(number) {
            Ok(number) if (1..=count(block)).contains(&number) => Ok(Some(number - 1)),
            _ => Err(block.clause.unknown_column(number)),
        }
    }

    pub(super) fn limit(&mut self, plan: Plan, limit: Option<&ast::Limit>) -> Result<Plan> {
        let Some(limit) = limit else { return Ok(plan) };
        let number = |expr: &ast::Expr| self.count(expr, 0, "LIMIT");
        Ok(plan.limit(limit.offset.as_ref().map_or(Ok(0), number)?, number(&limit.count)?))
    }
}
