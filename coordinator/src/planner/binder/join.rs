//! Binds joins: ON, USING, NATURAL and LATERAL.

use itertools::Itertools;
use unnestdb_common::expr::{Comparison, Expr};
use unnestdb_common::{Code, Result};

use super::Binder;
use super::query::Relation;
use super::scope::{Clause, Named, find_column};
use super::subquery::{Conjunct, Pending};
use crate::catalog::same_name;
use crate::parser::ast::{self, JoinConstraint};
use crate::planner::plan::{ColumnSet, Dependence, Join, JoinKind, Plan};

impl Binder<'_> {
    pub(super) fn join(&mut self, join: &ast::Join) -> Result<Relation> {
        let left = self.table_ref(&join.left)?;
        let earlier = self.block().lateral.len();
        // The rows of a RIGHT JOIN's right side exist without a left row, so they cannot read one.
        if join.kind != ast::JoinKind::Right {
            self.block().lateral.extend(left.columns.iter().cloned());
        }
        let right = self.table_ref(&join.right)?;
        self.block().lateral.truncate(earlier);
        check_distinct_tables(&left.columns, &right.columns)?;

        let (columns, on) = match &join.constraint {
            JoinConstraint::On(condition) => {
                let block = self.block();
                block.columns = left.columns.into_iter().chain(right.columns).collect();
                let on = self.conjuncts(Clause::On, condition.as_ref())?;
                self.block().clause = Clause::From;
                (std::mem::take(&mut self.block().columns), on)
            }
            JoinConstraint::Using(names) => {
                using(self, join.kind, left.columns, right.columns, names)?
            }
            JoinConstraint::Natural => {
                let names = |columns: &[Named]| {
                    columns
                        .iter()
                        .filter(|named| !named.qualified_only)
                        .map(|named| named.name.clone())
                        .collect_vec()
                };
                let (mut common, others) = (names(&left.columns), names(&right.columns));
                common.retain(|name| others.iter().any(|other| same_name(name, other)));
                using(self, join.kind, left.columns, right.columns, &common)?
            }
        };
        let plan = match join.kind {
            ast::JoinKind::Inner => Conjunct::filter(
                lateral_if_needed(JoinKind::Inner, left.plan, right.plan, Vec::new()),
                on,
            ),
            ast::JoinKind::Left => outer_join(left.plan, right.plan, on),
            ast::JoinKind::Right => outer_join(right.plan, left.plan, on),
        };
        Ok(Relation::new(plan, columns))
    }
}

/// The join's columns and conditions. Each common column comes first and once, with the value of
/// the side that is never padded with NULLs; the two that it stands for then need a table's name.
fn using(
    binder: &Binder,
    kind: ast::JoinKind,
    left: Vec<Named>,
    right: Vec<Named>,
    names: &[String],
) -> Result<(Vec<Named>, Vec<Conjunct>)> {
    let (mut first, mut second) =
        if kind == ast::JoinKind::Right { (right, left) } else { (left, right) };
    let mut on = Vec::new();
    for name in names {
        let column = |side: &[Named]| {
            let found = find_column(
                side,
                &ast::ColumnName { table: None, name: name.clone() },
                Clause::From,
            )?;
            found
                .map(|named| binder.seen(named.column.into()))
                .ok_or_else(|| Clause::From.unknown_column(name))
        };
        on.push(Conjunct {
            condition: Expr::compare(Comparison::Eq, column(&first)?, column(&second)?),
            pending: Vec::new(),
        });
    }
    let is_common = |named: &Named| {
        !named.qualified_only && names.iter().any(|name| same_name(name, &named.name))
    };
    let common = first
        .iter()
        .filter(|named| is_common(named))
        .map(|named| Named { database: None, table: None, ..named.clone() })
        .collect_vec();
    for named in first.iter_mut().chain(&mut second) {
        named.qualified_only |= is_common(named);
    }
    Ok(([common, first, second].concat(), on))
}

/// An Apply if the right side reads the left.
fn lateral_if_needed(kind: JoinKind, left: Plan, right: Plan, conditions: Vec<Expr>) -> Plan {
    let dependence =
        if right.reads(&left.output_set()) { Dependence::Pending } else { Dependence::None };
    Join { dependence, ..Join::new(kind, left, right, conditions) }.into()
}

/// A subquery in ON goes to the side that it reads. One that reads both, or that could fail
/// for a left row that the other conditions rule out, makes the join an Apply, whose right side
/// is filtered for each left row.
fn outer_join(mut left: Plan, mut right: Plan, on: Vec<Conjunct>) -> Plan {
    let (left_columns, right_columns) = (left.output_set(), right.output_set());
    let reads = |conjunct: &Conjunct, side: &ColumnSet| {
        conjunct.pending.iter().any(|each| each.reads().intersects(side))
    };
    let can_fail = |conjunct: &Conjunct| conjunct.pending.iter().any(Pending::counts_rows);
    if right.reads(&left_columns)
        || on.iter().any(|conjunct| reads(conjunct, &left_columns) && can_fail(conjunct))
        || on
            .iter()
            .any(|conjunct| reads(conjunct, &left_columns) && reads(conjunct, &right_columns))
    {
        return lateral_if_needed(
            JoinKind::LeftOuter,
            left,
            Conjunct::filter(right, on),
            Vec::new(),
        );
    }
    let mut conditions = Vec::new();
    for conjunct in on {
        let side = if reads(&conjunct, &left_columns) { &mut left } else { &mut right };
        *side = side.take().attach(conjunct.pending);
        conditions.extend(conjunct.condition.into_conjuncts());
    }
    left.join(JoinKind::LeftOuter, right, conditions)
}

fn check_distinct_tables(left: &[Named], right: &[Named]) -> Result<()> {
    fn tables(columns: &[Named]) -> impl Iterator<Item = (&Option<String>, &String)> {
        columns.iter().filter_map(|named| Some((&named.database, named.table.as_ref()?))).dedup()
    }
    for (database, table) in tables(right) {
        let clashes = |(other_database, other): (&Option<String>, &String)| {
            other == table
                && (other_database == database || other_database.is_none() || database.is_none())
        };
        if tables(left).any(clashes) {
            return Err(Code::NonUniqueTable.error(format!("Not unique table/alias: '{table}'")));
        }
    }
    Ok(())
}
