//! Chooses what to group one side of a join by.

use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::types::DataType;

use crate::planner::plan::{ColumnSet, Columns, Estimator, has_one_spelling};

/// The largest parts of some expressions that read one side alone.
pub struct Keys {
    side: ColumnSet,
    pub groups: Vec<(Column, Expr)>,
}

impl Keys {
    pub fn new(side: ColumnSet) -> Self {
        Self { side, groups: Vec::new() }
    }

    /// Makes `expr` read keys in place of the side. `padded` says that it also meets the NULLs of
    /// an outer join. `None` if it could tell apart the equal values of one group.
    pub fn extract(&mut self, expr: &mut Expr, padded: bool, columns: &mut Columns) -> Option<()> {
        if !self.side.feeds(expr) {
            return Some(());
        }
        if self.is_key(expr, padded) {
            *expr = self.column_for(expr, columns).into();
            return Some(());
        }
        let Expr::Call(call) = expr else { return None };
        let compares = matches!(
            call.function,
            Function::Compare(_) | Function::NullSafeEq | Function::InList | Function::IsNull
        );
        call.args.iter_mut().try_for_each(|arg| {
            let shows_difference =
                !compares && !has_one_spelling(arg.ty()) && self.is_key(arg, padded);
            if shows_difference { None } else { self.extract(arg, padded, columns) }
        })
    }

    /// How many groups `rows` rows make.
    pub fn count(&self, rows: f64, estimator: Estimator) -> f64 {
        let (truths, values): (Vec<_>, Vec<_>) =
            self.groups.iter().cloned().partition(|(column, _)| column.ty == DataType::Bool);
        (estimator.groups(rows, &values) * (truths.len() as f64).exp2()).min(rows)
    }

    /// A key is also computed for rows without a match, so it must not fail.
    fn is_key(&self, expr: &Expr, padded: bool) -> bool {
        self.side.feeds(expr)
            && expr.columns().all(|column| self.side.contains(column))
            && !expr.can_fail()
            && (!padded || expr.is_null_when(&|_| true))
    }

    fn column_for(&mut self, key: &Expr, columns: &mut Columns) -> Column {
        if let Some((column, _)) = self.groups.iter().find(|(_, known)| known == key) {
            return *column;
        }
        let (column, key) = columns.reuse_or_define(key.clone(), &self.side);
        self.groups.push((column, key));
        column
    }
}
