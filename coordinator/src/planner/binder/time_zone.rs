//! A stored TIMESTAMP is in UTC. Wherever SQL names one, it gets the time in the session's zone.

use unnestdb_common::expr::{Column, Expr};

use super::Binder;
use crate::catalog::Field;
use crate::planner::plan::Plan;

impl Binder<'_> {
    /// Notes that each of `columns` holds its field's values as they are stored.
    pub(super) fn note_stored(&mut self, fields: &[Field], columns: &[Column]) {
        if let Some(in_utc) = &mut self.in_utc {
            let stamps = fields.iter().zip(columns).filter(|(field, _)| field.is_timestamp());
            in_utc.extend(stamps.map(|(_, column)| *column));
        }
    }

    /// What SQL sees of `expr`, which a name has resolved to.
    pub(super) fn seen(&self, expr: Expr) -> Expr {
        let noted = self.in_utc.as_ref().zip(expr.as_column());
        if noted.is_some_and(|(in_utc, column)| in_utc.contains(column)) {
            expr.in_time_zone()
        } else {
            expr
        }
    }
}

/// One of a query's result columns, as the expression that has its [`Expr::instant`] if there is one.
pub(super) fn with_instant(query: &Plan, column: Column) -> Expr {
    let mut plan = query;
    loop {
        plan = match plan {
            Plan::Project { input, columns } => {
                match columns.iter().find(|(own, expr)| *own == column && expr.instant().is_some())
                {
                    Some((_, expr)) if expr.columns().all(|it| query.output_set().contains(it)) => {
                        return expr.clone();
                    }
                    _ => input,
                }
            }
            Plan::Filter { input, .. } | Plan::Sort { input, .. } | Plan::Limit { input, .. } => {
                input
            }
            _ => return column.into(),
        };
    }
}
