//! Binds UPDATE and DELETE, of one table or over a join, to plans that give the rows to change.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::{Code, Error, Result};

use super::from::BaseTable;
use super::scope::{Clause, Named, find_column, written};
use super::subquery::{Conjunct, Pending};
use super::{Action, Binder, Target};
use crate::parser::ast;
use crate::planner::plan::{ColumnSet, Plan};
use crate::terms::Privilege;

impl Binder<'_> {
    pub(super) fn update(&mut self, update: &ast::Update) -> Result<(Plan, Action)> {
        self.changing(Privilege::Update, &update.rows, |binder, plan, mut targets| {
            let assignable = binder.block().columns.clone();
            let plan = binder.assignments(plan, &update.assignments, &assignable, &mut targets)?;
            targets.retain(|target| target.new != target.old);
            if !targets.iter().map(|target| target.table.id).all_unique() {
                return Err(Error::unsupported("UPDATE of one table under two names"));
            }
            Ok((plan, targets))
        })
        .map(|(plan, targets)| (plan, Action::Update(targets)))
    }

    pub(super) fn delete(&mut self, delete: &ast::Delete) -> Result<(Plan, Action)> {
        self.changing(Privilege::Delete, &delete.rows, |binder, plan, targets| {
            let columns = &binder.block().columns;
            let mut chosen = Vec::new();
            for name in &delete.tables {
                let named = columns.iter().find(|named| named.answers_to(Some(name)));
                let named = named.ok_or_else(|| {
                    Code::UnknownDeleteTable
                        .error(format!("Unknown table '{}' in MULTI DELETE", name.name))
                })?;
                let (target, _) = target_of(named, &targets, "DELETE")?;
                if chosen.contains(&target) {
                    let message = format!("Not unique table/alias: '{}'", name.name);
                    return Err(Code::NonUniqueTable.error(message));
                }
                chosen.push(target);
            }
            if delete.tables.is_empty() {
                chosen.push(columns.first().map_or(Ok(0), |named| {
                    target_of(named, &targets, "DELETE").map(|found| found.0)
                })?);
            }
            let targets =
                targets.into_iter().enumerate().filter(|(position, _)| chosen.contains(position));
            Ok((plan, targets.map(|(_, target)| target).collect()))
        })
        .map(|(plan, targets)| (plan, Action::Delete(targets)))
    }

    /// Binds the rows to change, and has `finish` bind the rest and choose among the stored tables
    /// of FROM. Those need `privilege`, and SELECT as well if the statement reads a column.
    fn changing(
        &mut self,
        privilege: Privilege,
        rows: &ast::TargetRows,
        finish: impl FnOnce(&mut Self, Plan, Vec<Target>) -> Result<(Plan, Vec<Target>)>,
    ) -> Result<(Plan, Vec<Target>)> {
        self.under_with(rows.with.as_ref(), |binder| {
            binder.in_block(|binder| {
                let mut from = binder.table_ref_for(privilege, &rows.from)?;
                binder.hints(&rows.hints, &mut from.plan);
                binder.block().columns = from.columns;
                let plan = Conjunct::filter(
                    from.plan,
                    binder.conjuncts(Clause::Where, rows.filter.as_ref())?,
                );
                let plan = binder.order_rows(plan, &rows.order_by)?;
                let plan = binder.limit(plan, rows.limit.as_ref())?;
                let joined = matches!(rows.from, ast::TableRef::Join(_));
                let targets = binder
                    .block()
                    .tables
                    .iter()
                    .map(|base| Target { joined, ..base.unchanged() })
                    .collect();
                let tables = binder.block().tables.clone();
                let (plan, targets) = finish(binder, plan, targets)?;
                if binder.block().is_read || !rows.order_by.is_empty() {
                    for BaseTable { table, .. } in &tables {
                        binder.require_on(Privilege::Select, &table.database, &table.name)?;
                    }
                }
                for Target { table, .. } in &targets {
                    binder.require_on(privilege, &table.database, &table.name)?;
                }
                Ok((plan, targets))
            })
        })
    }

    /// Adds the new values to `plan` and to `targets`. As in MySQL, an assignment to a single table
    /// sees the values that those before it have set; over a join, all see the old rows.
    pub(super) fn assignments(
        &mut self,
        mut plan: Plan,
        assignments: &[(ast::ColumnName, ast::Expr)],
        assignable: &[Named],
        targets: &mut [Target],
    ) -> Result<Plan> {
        self.block().clause = Clause::Values;
        let mut in_step = InStep::default();
        for (name, value) in assignments {
            let named = find_column(assignable, name, Clause::Values)?
                .ok_or_else(|| Clause::Values.unknown_column(written(name)))?;
            let (target, position) = target_of(named, targets, "UPDATE")?;
            let target = &mut targets[target];
            let field = &target.table.fields[position];
            let value = field.assign(self.value_for(field, value)?);
            let (column, value) = self.symbols.columns.define(value);
            self.note_stored(std::slice::from_ref(field), &[column]);
            plan = in_step.add(plan, self.take_pending(), (column, value))?;
            let replaced = std::mem::replace(&mut target.new[position], column);
            target.touched.retain(|touched| *touched != position);
            if !target.joined {
                self.block()
                    .columns
                    .iter_mut()
                    .filter(|named| named.column == replaced)
                    .for_each(|named| named.column = column);
            }
        }
        Ok(plan.extend(in_step.waiting))
    }
}

/// Keeps the assignments that use a changing variable in one projection, which works a row at a time.
#[derive(Default)]
struct InStep {
    waiting: Vec<(Column, Expr)>,
    /// The plan uses such a variable already, so no later assignment could keep in step with it.
    is_closed: bool,
}

impl InStep {
    fn add(&mut self, mut plan: Plan, pending: Vec<Pending>, new: (Column, Expr)) -> Result<Plan> {
        let mut read: ColumnSet = new.1.columns().collect();
        pending.iter().for_each(|pending| read.extend(pending.reads().iter()));
        if self.waiting.iter().any(|(column, _)| read.contains(*column)) {
            (plan, self.is_closed) = (plan.extend(self.waiting.drain(..)), true);
        }
        let (is_direct, is_in_subquery) =
            (new.1.uses_variable(), pending.iter().any(Pending::uses_variable));
        if (is_direct || is_in_subquery) && self.is_closed
            || is_in_subquery && !self.waiting.is_empty()
        {
            return Err(Error::unsupported(
                "assignments that share a variable across a subquery or an assigned column",
            ));
        }
        self.is_closed |= is_in_subquery;
        plan = plan.attach(pending);
        if is_direct {
            self.waiting.push(new);
            return Ok(plan);
        }
        Ok(plan.extend([new]))
    }
}

impl BaseTable {
    pub fn unchanged(&self) -> Target {
        let touched = self.table.fields.iter().positions(|field| field.on_update_now).collect();
        Target {
            table: self.table.clone(),
            old: self.fields.clone(),
            new: self.fields.clone(),
            touched,
            joined: false,
        }
    }
}

/// The positions of the target that has this column, and of its field.
fn target_of(named: &Named, targets: &[Target], statement: &str) -> Result<(usize, usize)> {
    let field = |target: &Target| target.old.iter().position(|column| *column == named.column);
    targets
        .iter()
        .enumerate()
        .find_map(|(position, target)| Some((position, field(target)?)))
        .ok_or_else(|| {
            let table = named.table.as_deref().unwrap_or_default();
            Code::NotUpdatable
                .error(format!("The target table {table} of the {statement} is not updatable"))
        })
}
