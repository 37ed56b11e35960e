//! Binds SELECT ... FOR UPDATE, which also has to give the primary keys of the rows that it reads.

use std::sync::Arc;

use unnestdb_common::codec::Key;
use unnestdb_common::expr::Column;
use unnestdb_common::{Batch, Error, Result};

use super::Binder;
use super::from::BaseTable;
use super::query::Relation;
use super::scope::Clause;
use super::subquery::Conjunct;
use crate::catalog::Table;
use crate::parser::ast;
use crate::planner::plan::Plan;
use crate::terms::Privilege;

/// The rows to lock.
#[derive(Default)]
pub struct Locks {
    /// Each table of FROM, with the columns of its primary key.
    pub tables: Vec<(Arc<Table>, Vec<Column>)>,
    /// Gives those columns, if the query's own plan merges rows and so cannot.
    pub plan: Option<Plan>,
}

impl Locks {
    pub fn columns(&self) -> Vec<Column> {
        self.tables.iter().flat_map(|(_, key)| key).copied().collect()
    }

    /// An outer join's rows of NULLs have none.
    pub fn add_keys(&self, batch: &Batch, keys: &mut Vec<Key>) -> Result<()> {
        for (table, columns) in &self.tables {
            let (index, batch) = (table.primary(), batch.select(columns)?);
            let rows = batch.each_row().filter(|row| !row[0].is_null());
            keys.extend(
                rows.map(|row| Key::new(table.keyspace(index), table.sharding(index), &row)),
            );
        }
        Ok(())
    }
}

impl Binder<'_> {
    /// As in MySQL, the tables of subqueries and derived tables are not locked.
    pub(super) fn locking_query(&mut self, query: &ast::Query) -> Result<(Relation, Locks)> {
        let ast::QueryBody::Select(select) = &query.body else {
            return Err(Error::unsupported("FOR UPDATE after a UNION or parentheses"));
        };
        let mut tables = Vec::new();
        let (plan, relation) = self.under_with(query.with.as_ref(), |binder| {
            let mut relation = binder.in_block(|binder| {
                let relation = binder.select(select, &query.order_by)?;
                tables = binder.lockable_tables(select)?;
                Ok(relation)
            })?;
            Ok((binder.limit(relation.plan.take(), query.limit.as_ref())?, relation))
        })?;
        let (mut locks, output) = (Locks { tables, plan: None }, plan.output_set());
        // A group may show a key too, but only that of one of its rows.
        let merges = relation.sources.is_empty()
            || !locks.columns().into_iter().all(|column| output.contains(column));
        if let Some(from) = select.from.as_ref().filter(|_| merges) {
            let (plan, tables) = self.under_with(query.with.as_ref(), |binder| {
                binder.in_block(|binder| {
                    let from = binder.table_ref(from)?;
                    binder.block().columns = from.columns;
                    let conjuncts = binder.conjuncts(Clause::Where, select.filter.as_ref())?;
                    Ok((Conjunct::filter(from.plan, conjuncts), binder.lockable_tables(select)?))
                })
            })?;
            locks = Locks { tables, plan: Some(plan) };
        }
        Ok((Relation { plan, ..relation }, locks))
    }

    fn lockable_tables(&mut self, select: &ast::Select) -> Result<Vec<(Arc<Table>, Vec<Column>)>> {
        let tables = self.block().tables.clone();
        if tables.len() < select.from.as_ref().map_or(0, named_tables) {
            return Err(Error::unsupported("FOR UPDATE of a view or a CTE"));
        }
        let locked = tables.into_iter().map(|BaseTable { table, fields, .. }| {
            self.require_on(Privilege::Delete, &table.database, &table.name)
                .or_else(|_| self.require_on(Privilege::Update, &table.database, &table.name))?;
            let key = table.primary().parts.iter().map(|part| fields[part.field]).collect();
            Ok((table, key))
        });
        locked.collect()
    }
}

fn named_tables(from: &ast::TableRef) -> usize {
    match from {
        ast::TableRef::Table { .. } => 1,
        ast::TableRef::Derived { .. } | ast::TableRef::Rows { .. } => 0,
        ast::TableRef::Join(join) => named_tables(&join.left) + named_tables(&join.right),
    }
}
