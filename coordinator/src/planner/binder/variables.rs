//! Binds user variables.

use unnestdb_common::Result;
use unnestdb_common::expr::Expr;
use unnestdb_common::types::{DataType, Value};

use super::Binder;
use crate::parser::ast;

impl Binder<'_> {
    /// One that no `:=` in the statement assigns: a constant, or a field of LOAD DATA's line.
    pub(super) fn fixed_variable(&self, name: &str) -> Expr {
        if let Some(&field) = self.line_variables.get(&name.to_lowercase()) {
            return field.into();
        }
        Value::clone(&self.environment.user_variable(name)).into()
    }

    pub(super) fn read_variable(&self, name: &str) -> Expr {
        Expr::read_variable(name, self.variable_type(name))
    }

    /// In `@total := @total + price`, a variable that starts as the integer 0 has to be read with
    /// the digits that earlier rows gave it. So the value is bound again with the wider type.
    pub(super) fn assign_variable(&mut self, name: &str, value: &ast::Expr) -> Result<Expr> {
        let subqueries = |binder: &mut Self| (binder.block().pending.len(), binder.first.len());
        let (held, before) = (self.variable_type(name), subqueries(self));
        let mut bound = self.scalar(value)?;
        let ty = bound.ty();
        let widens = held.is_exact()
            && (ty == DataType::Double || ty.is_exact() && ty.scale() > held.scale());
        self.variable_types.insert(name.to_owned(), ty);
        // A subquery would run twice, and nested assignments would double the work at each level.
        if widens
            && bound.uses_variable()
            && !bound.assigns_variable()
            && subqueries(self) == before
        {
            bound = self.scalar(value)?;
        }
        Ok(Expr::assign_variable(name, bound))
    }

    fn variable_type(&self, name: &str) -> DataType {
        let assigned = self.variable_types.get(name).copied();
        assigned.unwrap_or_else(|| self.environment.user_variable(name).data_type())
    }
}
