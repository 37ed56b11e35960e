//! Binds INSERT and REPLACE to a plan that gives the rows to store.

use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Error, Result};

use super::from::BaseTable;
use super::query::Relation;
use super::scope::{Clause, Named, find_column, written};
use super::time_zone::with_instant;
use super::{Action, Binder, OnDuplicate, Upsert};
use crate::catalog::{Field, Table};
use crate::parser::ast;
use crate::planner::plan::Plan;
use crate::table::{Input, default_value, new_row};
use crate::terms::Privilege;

impl Binder<'_> {
    pub(super) fn insert(&mut self, insert: &ast::Insert) -> Result<(Plan, Action)> {
        self.require(Privilege::Insert, &insert.table)?;
        match insert.on_duplicate {
            ast::OnDuplicate::Fail => {}
            ast::OnDuplicate::Replace => self.require(Privilege::Delete, &insert.table)?,
            ast::OnDuplicate::Update { .. } => self.require(Privilege::Update, &insert.table)?,
        }
        if self.catalog.view(&insert.table, self.database.as_deref()).is_some() {
            return Err(Code::NotInsertable.error(format!(
                "The target table {} of the INSERT is not insertable-into",
                insert.table.name
            )));
        }
        let table = self.catalog.table(&insert.table, self.database.as_deref())?;
        let targets = target_fields(table, insert)?;
        let fields = targets.iter().map(|position| &table.fields[*position]).collect_vec();
        let (source, values, mut sources) = match &insert.source {
            ast::InsertSource::Values(rows) => {
                let (plan, values) = self.in_block(|binder| binder.values(rows, &fields))?;
                (plan, values, Vec::new())
            }
            ast::InsertSource::Query(query) => {
                let before = self.recoded_strings;
                let relation = self.query(query)?;
                check_width(relation.columns.len(), fields.len(), 0)?;
                for (field, named) in fields.iter().zip(&relation.columns) {
                    self.check_bytes_kept(field, named.column.ty, before)?;
                }
                let values = fields.iter().zip(&relation.columns).map(|(field, named)| {
                    if field.is_timestamp() {
                        with_instant(&relation.plan, named.column)
                    } else {
                        named.column.into()
                    }
                });
                let values = values.collect();
                (relation.plan, values, relation.sources)
            }
        };
        let stored = new_row(table, |position, _| {
            let given = targets.iter().position(|target| *target == position);
            Ok(given.map_or(Input::Omitted { ignores: self.ignores }, |at| {
                Input::Given(values[at].clone())
            }))
        })?;
        let definitions =
            stored.into_iter().map(|value| self.symbols.columns.define(value)).collect_vec();
        let row = definitions.iter().map(|(column, _)| *column).collect_vec();
        let on_duplicate = match &insert.on_duplicate {
            ast::OnDuplicate::Fail => OnDuplicate::Fail,
            ast::OnDuplicate::Replace => OnDuplicate::Replace,
            ast::OnDuplicate::Update { row_alias, assignments } => {
                let available = source.output_set();
                sources.retain(|named| available.contains(named.column));
                let inserted = targets.iter().map(|position| {
                    Named::computed(table.fields[*position].name.clone(), row[*position])
                });
                let aliased = row_alias
                    .as_ref()
                    .map_or(Ok(Vec::new()), |alias| aliased_row(inserted.collect(), alias))?;
                let upsert = self.in_block(|binder| {
                    binder.upsert(table, &row, [sources, aliased].concat(), assignments)
                })?;
                OnDuplicate::Update(Box::new(upsert))
            }
        };
        Ok((source.extend(definitions), Action::Insert { table: table.clone(), row, on_duplicate }))
    }

    /// The assignments see the existing row, and the columns `others` of the INSERT's plan.
    fn upsert(
        &mut self,
        table: &Arc<Table>,
        row: &[Column],
        others: Vec<Named>,
        assignments: &[(ast::ColumnName, ast::Expr)],
    ) -> Result<Upsert> {
        let fields = row.iter().map(|column| self.symbols.columns.add(column.ty)).collect_vec();
        self.note_stored(&table.fields, &fields);
        self.note_stored(&table.fields, row);
        let existing = BaseTable { alias: table.name.clone(), table: table.clone(), fields };
        let (own, mut targets) = (existing.named(), [existing.unchanged()]);
        let block = self.block();
        block.proposed = BaseTable { fields: row.to_vec(), ..existing }.named();
        block.columns = [&own[..], &others].concat();
        let plan = self.assignments(Plan::unit(), assignments, &own, &mut targets)?;
        let sources = plan
            .free_columns()
            .without(row.iter().copied())
            .among(others.iter().map(|named| named.column));
        let [target] = targets;
        if !plan.free_columns().among(target.old.iter().copied()).is_empty() {
            self.require_on(Privilege::Select, &table.database, &table.name)?;
        }
        Ok(Upsert { plan, target, sources })
    }

    /// `VALUES(column)`: what the INSERT would have stored. Anywhere else it is NULL.
    pub(super) fn proposed_value(&mut self, name: &ast::ColumnName) -> Result<Expr> {
        let Some(block) = self.blocks.iter().find(|block| !block.proposed.is_empty()) else {
            return Ok(Expr::null(self.column(name)?.ty()));
        };
        let named = find_column(&block.proposed, name, Clause::Values)?;
        named
            .map(|named| self.seen(named.column.into()))
            .ok_or_else(|| Clause::Values.unknown_column(written(name)))
    }

    pub(super) fn value_for(&mut self, field: &Field, value: &ast::Expr) -> Result<Expr> {
        match value {
            ast::Expr::Default => default_value(field, self.ignores),
            _ => {
                let before = self.recoded_strings;
                let bound = self.scalar_beside(value, field.data_type())?;
                self.check_bytes_kept(field, bound.ty(), before).map(|()| bound)
            }
        }
    }

    /// Refuses text for a binary column if it may come of a string that was recoded since `before`.
    /// MySQL would store the client's bytes, which are no longer known.
    fn check_bytes_kept(&self, field: &Field, value: DataType, before: usize) -> Result<()> {
        let is_text = value.is_string() && value != DataType::Binary;
        if is_text && field.data_type() == DataType::Binary && self.recoded_strings > before {
            let what = "computed text in a binary column, on a connection that is not UTF-8";
            return Err(Error::unsupported(what));
        }
        Ok(())
    }

    /// A plan for the rows of VALUES, and its value for each of `fields`.
    fn values(&mut self, rows: &[Vec<ast::Expr>], fields: &[&Field]) -> Result<(Plan, Vec<Expr>)> {
        self.block().clause = Clause::Values;
        let (mut bound, mut pending) = (Vec::new(), Vec::new());
        for (number, row) in rows.iter().enumerate() {
            check_width(row.len(), fields.len(), number)?;
            let values = fields.iter().zip(row).map(|(field, value)| self.value_for(field, value));
            bound.push(values.collect::<Result<Vec<_>>>()?);
            pending.push(self.take_pending());
        }
        let (mut columns, mut values) = (Vec::new(), Vec::new());
        for (position, field) in fields.iter().enumerate() {
            let shared = unify(&mut bound, position, field);
            let column = self.symbols.columns.add(shared.unwrap_or(field.data_type()));
            columns.push(column);
            values.push(if shared.is_some() { column.into() } else { field.shown(column.into()) });
        }
        if pending.iter().all(Vec::is_empty) {
            return Ok((Plan::Values { columns, rows: bound }, values));
        }
        let branches = bound
            .into_iter()
            .zip(pending)
            .map(|(row, pending)| self.branch(Plan::unit().attach(pending), row));
        Ok((Plan::Union { branches: branches.collect(), columns }, values))
    }
}

/// Gives the type of the values at `position` if they agree, and can so be converted a batch at a
/// time. Otherwise it converts each by itself to what the field stores.
fn unify(rows: &mut [Vec<Expr>], position: usize, field: &Field) -> Option<DataType> {
    let types = rows.iter().map(|row| row[position].ty()).filter(|ty| *ty != DataType::Null);
    let has_instant =
        field.is_timestamp() && rows.iter().any(|row| row[position].instant().is_some());
    let shared = types.dedup().exactly_one().ok().filter(|_| !has_instant);
    for row in rows {
        let value = std::mem::replace(&mut row[position], Value::Null.into());
        row[position] = match shared {
            Some(ty) => value.cast(ty),
            None => field.assign(value),
        };
    }
    shared
}

/// The positions of the fields that an INSERT gives values for.
fn target_fields(table: &Table, insert: &ast::Insert) -> Result<Vec<usize>> {
    let Some(names) = &insert.columns else {
        let all_default = matches!(&insert.source, ast::InsertSource::Values(rows) if rows.iter().all(Vec::is_empty));
        return Ok(table.fields.iter().positions(|field| !field.hidden && !all_default).collect());
    };
    listed_fields(table, names)
}

/// The positions of the fields in a statement's column list.
pub fn listed_fields<'a>(
    table: &Table,
    names: impl IntoIterator<Item = &'a String>,
) -> Result<Vec<usize>> {
    let mut targets = Vec::new();
    for name in names {
        let position =
            table.field_named(name).ok_or_else(|| Clause::Values.unknown_column(name))?;
        if targets.contains(&position) {
            return Err(
                Code::ColumnSpecifiedTwice.error(format!("Column '{name}' specified twice"))
            );
        }
        targets.push(position);
    }
    Ok(targets)
}

fn check_width(values: usize, fields: usize, row: usize) -> Result<()> {
    if values != fields {
        return Err(Code::ValueCountMismatch
            .error(format!("Column count doesn't match value count at row {}", row + 1)));
    }
    Ok(())
}

/// The columns of `VALUES ... AS alias`. Without a column list they need the alias before them.
fn aliased_row(inserted: Vec<Named>, (alias, names): &(String, Vec<String>)) -> Result<Vec<Named>> {
    let columns = Relation::new(Plan::unit(), inserted).renamed(alias, names)?.columns;
    Ok(columns
        .into_iter()
        .map(|named| Named { qualified_only: names.is_empty(), ..named })
        .collect())
}
