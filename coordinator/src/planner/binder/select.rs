//! Binds one SELECT block.
//!
//! Its clauses are bound in the order in which they can see each other's names, and are then put
//! together in the order in which they run: FROM, WHERE, GROUP BY, HAVING, windows, the select
//! list, DISTINCT, ORDER BY.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::SortKey;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::{Code, Result};

use super::Binder;
use super::grouping::{ClausePosition, Grouped};
use super::hints::BlockHints;
use super::named_windows::check_named_windows;
use super::query::Relation;
use super::scope::{Clause, Item, Named};
use super::select_list::Written;
use super::subquery::{Conjunct, Pending};
use super::window::{WindowUse, compute_windows};
use crate::parser::ast;
use crate::planner::plan::{ColumnSet, Plan, passed_through};

/// An item of ORDER BY.
struct Ordering {
    key: SortKey,
    expr: Expr,
    pending: Vec<Pending>,
}

impl Binder<'_> {
    pub(super) fn select(
        &mut self,
        select: &ast::Select,
        order_by: &[ast::OrderBy],
    ) -> Result<Relation> {
        let mut from = match &select.from {
            Some(from) => self.table_ref(from)?,
            None => Relation::new(Plan::unit(), Vec::new()),
        };
        let hints = self.hints(&select.hints, &mut from.plan);
        // Above a ROLLUP, a column is NULL where the input's is not, so none is passed through.
        let available = if select.rollup { ColumnSet::default() } else { from.plan.output_set() };
        let block = self.block();
        (block.columns, block.grouping.rollup) = (from.columns, select.rollup);
        block.named_windows.clone_from(&select.windows);
        check_named_windows(&select.windows)?;

        let written = self.select_list(&select.items, &available)?;
        let mut plan =
            Conjunct::filter(from.plan, self.conjuncts(Clause::Where, select.filter.as_ref())?);
        self.group_by(&select.group_by, &written, &available)?;
        let mut having = self.conjuncts(Clause::Having, select.having.as_ref())?;
        let mut orderings = self.order_by(order_by, &written, &available)?;
        if !select.distinct && !self.block().grouping.is_needed() {
            self.order_by_stored_times(&mut orderings, &available);
        }

        let block = self.block();
        let (mut items, mut windows) =
            (std::mem::take(&mut block.items), std::mem::take(&mut block.windows));
        let mut sources = std::mem::take(&mut block.columns);
        if block.grouping.is_needed() {
            sources.clear();
            let mut grouping = std::mem::take(&mut block.grouping);
            if !self.full_group_by {
                grouping.exempt.extend(plan.output_set().iter());
            }
            let mut grouped = grouping.over(plan);
            self.lift(&mut grouped, &mut items, &mut having, &mut windows, &mut orderings)?;
            plan =
                grouped.finish(hints.aggregate, orderings.is_empty(), &mut self.symbols.columns)?;
        }
        let columns = items.iter().map(|item| item.named.clone()).collect_vec();
        let (early, mut late): (Vec<_>, Vec<_>) =
            items.into_iter().partition(|item| item.before_having);
        plan = Conjunct::filter(compute(plan, early), having);
        plan = compute_windows(plan, windows, &mut self.symbols.columns);
        let last =
            if select.distinct { Vec::new() } else { take_variable_items(&mut late, &orderings) };
        let keys =
            orderings.iter().map(|ordering| ordering.key).unique_by(|key| key.column).collect_vec();
        // Keys that need no select item go first, so that a LIMIT can come before the select list.
        let present = plan.output_set();
        let is_early = |ordering: &mut Ordering| {
            !select.distinct
                && ordering.pending.is_empty()
                && ordering.expr.columns().all(|column| present.contains(column))
        };
        plan = plan.extend(
            orderings.extract_if(.., is_early).map(|ordering| (ordering.key.column, ordering.expr)),
        );
        plan = compute(plan, late);
        if select.distinct {
            plan = self.distinct(plan, &columns, &orderings, hints)?;
        }
        for Ordering { key, expr, pending } in orderings {
            plan = plan.attach(pending).extend([(key.column, expr)]);
        }
        Ok(Relation { plan: compute(plan.sort(keys), last), columns, hints, sources })
    }

    fn group_by(
        &mut self,
        keys: &[ast::Expr],
        written: &Written,
        available: &ColumnSet,
    ) -> Result<()> {
        self.block().clause = Clause::GroupBy;
        for key in keys {
            let item = match key {
                ast::Expr::Column(name)
                    if matches!(self.block().find_column(name), Ok(Some(_))) =>
                {
                    None
                }
                _ => self.item_for(key, written)?,
            };
            let key = match item {
                Some(position) => self.group_by_item(position)?,
                None => {
                    let expr = self.scalar(key)?;
                    // A stored TIMESTAMP makes the same groups in any zone, and may be a key.
                    let expr = expr.as_stored_time().cloned().unwrap_or(expr);
                    let mut pending = self.take_pending();
                    self.block().grouping.pending.append(&mut pending);
                    self.symbols.columns.reuse_or_define(expr, available)
                }
            };
            self.block().grouping.add_key(key);
        }
        Ok(())
    }

    /// The aggregation computes the item, so that it is computed only once.
    fn group_by_item(&mut self, position: usize) -> Result<(Column, Expr)> {
        let block = self.block();
        if block.items[position].has_aggregate || block.items[position].has_window {
            return Err(Code::CannotGroupOn
                .error(format!("Can't group on '{}'", block.items[position].named.name)));
        }
        let expr = block.item_before_grouping(position);
        let item = &mut block.items[position];
        (item.key_expr, item.expr) = (Some(expr.clone()), item.named.column.into());
        Ok((item.named.column, expr))
    }

    fn order_by(
        &mut self,
        items: &[ast::OrderBy],
        written: &Written,
        available: &ColumnSet,
    ) -> Result<Vec<Ordering>> {
        self.block().clause = Clause::OrderBy;
        let grouped = self.block().grouping.is_needed();
        let mut orderings = Vec::new();
        for (position, item) in items.iter().enumerate() {
            let (column, expr) = match self.item_for(&item.expr, written)? {
                Some(position) => {
                    let column = self.block().items[position].named.column;
                    (column, column.into())
                }
                None => {
                    let expr = self.scalar(&item.expr)?;
                    match self
                        .block()
                        .items
                        .iter()
                        .find(|item| item.expr == expr && !expr.is_volatile())
                    {
                        Some(item) => (item.named.column, item.named.column.into()),
                        None => self.symbols.columns.reuse_or_define(expr, available),
                    }
                }
            };
            if !grouped && self.block().grouping.is_needed() {
                return Err(Code::AggregateOrdersPlainQuery.error(format!(
                    "Expression #{} of ORDER BY contains aggregate function and applies to the result of a \
                     non-aggregated query",
                    position + 1
                )));
            }
            let key = SortKey { column, descending: item.descending };
            orderings.push(Ordering { key, expr, pending: self.take_pending() });
        }
        Ok(orderings)
    }

    /// A TIMESTAMP sorts as it is stored, which an index may do, and not by its local time.
    fn order_by_stored_times(&mut self, orderings: &mut [Ordering], available: &ColumnSet) {
        let items = &self.block().items;
        for Ordering { key, expr, .. } in orderings {
            let item = items.iter().find(|item| item.named.column == key.column);
            let stored = item.map_or(&*expr, |item| &item.expr).as_stored_time();
            if let Some(stored) =
                stored.and_then(Expr::as_column).filter(|it| available.contains(*it))
            {
                (key.column, *expr) = (stored, stored.into());
            }
        }
    }

    /// The select item that a key of GROUP BY or ORDER BY names: by number, by name or by text.
    fn item_for(&mut self, key: &ast::Expr, written: &Written) -> Result<Option<usize>> {
        match key {
            ast::Expr::Column(name) => self.block().find_item(name),
            _ => Ok(self
                .ordinal(key, |block| block.items.len())?
                .or(written.iter().position(|text| *text == Some(key)))),
        }
    }

    /// Makes everything that runs after the aggregation read its output.
    fn lift(
        &self,
        grouped: &mut Grouped,
        items: &mut [Item],
        having: &mut [Conjunct],
        windows: &mut [WindowUse],
        orderings: &mut [Ordering],
    ) -> Result<()> {
        let mut lift = |clause: Clause, parts: Vec<(Vec<&mut Expr>, &mut [Pending])>| {
            parts.into_iter().enumerate().try_for_each(|(position, (exprs, pending))| {
                grouped.lift(
                    exprs,
                    pending,
                    ClausePosition { clause, position },
                    &self.symbols.columns,
                )
            })
        };
        lift(
            Clause::Select,
            items.iter_mut().map(|each| (vec![&mut each.expr], &mut each.pending[..])).collect(),
        )?;
        lift(Clause::Select, windows.iter_mut().map(WindowUse::parts_mut).collect())?;
        lift(
            Clause::Having,
            having
                .iter_mut()
                .map(|each| (vec![&mut each.condition], &mut each.pending[..]))
                .collect(),
        )?;
        lift(
            Clause::OrderBy,
            orderings
                .iter_mut()
                .map(|each| (vec![&mut each.expr], &mut each.pending[..]))
                .collect(),
        )
    }

    /// ORDER BY comes after DISTINCT, so it may read only what the select list determines.
    fn distinct(
        &mut self,
        plan: Plan,
        columns: &[Named],
        orderings: &[Ordering],
        hints: BlockHints,
    ) -> Result<Plan> {
        let selected: ColumnSet = columns.iter().map(|named| named.column).collect();
        let (hidden, determined) =
            (plan.output_set().without(selected.iter()), plan.determined_by(selected));
        let mut carried = ColumnSet::default();
        for (position, ordering) in orderings.iter().enumerate() {
            let mut read: ColumnSet = ordering.expr.columns().collect();
            ordering.pending.iter().for_each(|pending| read.extend(pending.reads().iter()));
            for column in hidden.among(read.iter()) {
                if !determined.contains(column) {
                    return Err(Code::OrderNotInSelectList.error(format!(
                        "Expression #{} of ORDER BY clause is not in SELECT list, references column '{}' which is \
                         not in SELECT list; this is incompatible with DISTINCT",
                        position + 1,
                        self.symbols.columns.name(column)
                    )));
                }
                carried.insert(column);
            }
        }
        let first_row = |column: Column| {
            Ok((column, Aggregate::new(AggregateFunction::FirstRow, vec![column.into()], false)?))
        };
        let aggregation = Aggregation {
            groups: passed_through(columns.iter().map(|named| named.column)),
            aggregates: carried.iter().map(first_row).collect::<Result<_>>()?,
        };
        Ok(plan.aggregate(aggregation, hints.aggregate))
    }
}

/// Takes out the items that read or assign user variables, unless the sort needs one of them. As
/// in MySQL, they are then computed in the rows' final order.
fn take_variable_items(items: &mut Vec<Item>, orderings: &[Ordering]) -> Vec<Item> {
    let sorted_by = ColumnSet::read_by(orderings.iter().map(|ordering| &ordering.expr));
    let can_wait = |item: &Item| item.pending.is_empty() && !sorted_by.contains(item.named.column);
    let all_can_wait = orderings.iter().all(|ordering| ordering.pending.is_empty())
        && items.iter().filter(|item| item.expr.uses_variable()).all(can_wait);
    items.extract_if(.., |item| all_can_wait && item.expr.uses_variable()).collect()
}

fn compute(mut plan: Plan, items: Vec<Item>) -> Plan {
    let mut columns = Vec::new();
    for item in items {
        plan = plan.attach(item.pending);
        columns.push((item.named.column, item.expr));
    }
    plan.extend(columns)
}
