//! Tells whether two plans give the same rows, though under other column ids.

use std::collections::HashMap;

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::{ColumnId, TableId};

use crate::planner::plan::{JoinKind, Plan};

/// An operator, with its own plan's columns numbered by position. Free columns keep their ids.
#[derive(PartialEq, Eq, Hash)]
pub enum Part {
    Scan { table: TableId, usable_indexes: Vec<usize> },
    Filter(Vec<Expr>),
    Join { outer: bool, conditions: Vec<Expr> },
}

/// Two plans with equal `parts` have the same values in the `columns` of each position.
#[derive(Default)]
pub struct Shape {
    /// Each operator comes after its inputs.
    pub parts: Vec<Part>,
    pub columns: Vec<Column>,
    numbered: HashMap<Column, Column>,
}

impl Shape {
    /// `None` unless the plan is made of scans without hints, filters and joins.
    pub fn of(plan: &Plan) -> Option<Self> {
        let mut shape = Self::default();
        shape.add(plan).map(|()| shape)
    }

    pub fn add_filter(&mut self, conditions: &[Expr]) {
        self.parts.push(Part::Filter(self.numbered(conditions)));
    }

    fn add(&mut self, plan: &Plan) -> Option<()> {
        plan.inputs().into_iter().try_for_each(|input| self.add(input))?;
        match plan {
            Plan::Scan(scan) if scan.join_hint.is_none() => {
                for field in &scan.fields {
                    // Counting down from the top keeps clear of the statement's ids.
                    let id = ColumnId(u32::MAX - self.columns.len() as u32);
                    self.numbered.insert(*field, Column { id, ty: field.ty });
                    self.columns.push(*field);
                }
                let usable_indexes = scan.usable_indexes.clone();
                self.parts.push(Part::Scan { table: scan.table.id, usable_indexes });
            }
            Plan::Filter { conditions, .. } => self.add_filter(conditions),
            Plan::Join(join)
                if !join.is_apply()
                    && matches!(join.kind, JoinKind::Inner | JoinKind::LeftOuter) =>
            {
                let (outer, conditions) = (!join.needs_match(), self.numbered(&join.conditions));
                self.parts.push(Part::Join { outer, conditions });
            }
            _ => return None,
        }
        Some(())
    }

    fn numbered(&self, exprs: &[Expr]) -> Vec<Expr> {
        let mut exprs = exprs.to_vec();
        for expr in &mut exprs {
            expr.substitute(&|column| self.numbered.get(&column).copied().map(Expr::from));
        }
        exprs
    }
}
