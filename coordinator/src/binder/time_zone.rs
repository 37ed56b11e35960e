//! A stored TIMESTAMP is in UTC. Wherever SQL names one, it gets the time in the session's zone.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::types::ColumnType;

use super::Binder;
use crate::catalog::Field;

impl Binder<'_> {
    /// Notes that each of `columns` holds its field's values as they are stored.
    pub(super) fn note_stored(&mut self, fields: &[Field], columns: &[Column]) {
        if let Some(in_utc) = &mut self.in_utc {
            let pairs = fields.iter().zip(columns);
            let stamps =
                pairs.filter(|(field, _)| matches!(field.ty, ColumnType::Timestamp { .. }));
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
