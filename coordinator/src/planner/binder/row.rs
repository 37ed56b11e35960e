//! Row values such as `(a, b)`, which exist only until a comparison takes them apart.

use unnestdb_common::expr::{Comparison, Expr};
use unnestdb_common::{Code, Error, Result};

use super::Binder;
use crate::parser::ast;

#[derive(Clone)]
pub enum Operand {
    Scalar(Expr),
    Row(Vec<Operand>),
}

impl Operand {
    /// A scalar for one value, and a row for several.
    pub fn of(values: impl IntoIterator<Item = Expr>) -> Self {
        match <[Self; 1]>::try_from(values.into_iter().map(Self::Scalar).collect::<Vec<_>>()) {
            Ok([only]) => only,
            Err(several) => Self::Row(several),
        }
    }

    pub fn into_scalar(self) -> Result<Expr> {
        match self {
            Self::Scalar(expr) => Ok(expr),
            Self::Row(_) => Err(wrong_width(1)),
        }
    }

    /// Pairs the scalars of two operands of the same shape, for comparing.
    pub fn zip(self, other: Self) -> Result<Vec<(Expr, Expr)>> {
        match (self, other) {
            (Self::Scalar(mut left), right) => {
                let mut right = right.into_scalar()?;
                Expr::settle_collation(&mut [&mut left, &mut right])?;
                Ok(vec![(left, right)])
            }
            (Self::Row(left), Self::Row(right)) if left.len() == right.len() => {
                let parts = left.into_iter().zip(right).map(|(left, right)| left.zip(right));
                Ok(parts.collect::<Result<Vec<_>>>()?.concat())
            }
            (Self::Row(left), _) => Err(wrong_width(left.len())),
        }
    }

    /// Rows compare as words in a dictionary do. An ordering repeats their scalars.
    pub fn compare(self, op: Comparison, other: Self) -> Result<Expr> {
        let pairs = self.zip(other)?.into_iter();
        let each = |(left, right)| Expr::compare(op, left, right);
        let strict = match op {
            Comparison::Eq => return Ok(Expr::and(pairs.map(each))),
            Comparison::Ne => return Ok(Expr::or(pairs.map(each))),
            Comparison::Lt | Comparison::Le => Comparison::Lt,
            Comparison::Gt | Comparison::Ge => Comparison::Gt,
        };
        let mut pairs = pairs.rev();
        let last = pairs.next().map(each).ok_or_else(|| wrong_width(1))?;
        Ok(pairs.fold(last, |rest, (left, right)| {
            let decides = Expr::compare(strict, left.clone(), right.clone());
            Expr::or([decides, Expr::and([Expr::compare(Comparison::Eq, left, right), rest])])
        }))
    }
}

fn wrong_width(expected: usize) -> Error {
    Code::OperandColumns.error(format!("Operand should contain {expected} column(s)"))
}

impl Binder<'_> {
    pub(super) fn operand(&mut self, expr: &ast::Expr) -> Result<Operand> {
        match expr {
            ast::Expr::Row(parts) => Ok(Operand::Row(
                parts.iter().map(|part| self.operand(part)).collect::<Result<_>>()?,
            )),
            ast::Expr::Subquery(query) => {
                let values = self.scalar_subquery(query)?;
                Ok(Operand::of(values.into_iter().map(|value| self.firm(value))))
            }
            _ => self.scalar(expr).map(|value| Operand::Scalar(self.firm(value))),
        }
    }

    /// The operands of a comparison.
    pub(super) fn operand_pair(
        &mut self,
        left: &ast::Expr,
        right: &ast::Expr,
    ) -> Result<(Operand, Operand)> {
        let follows_other = |expr: &ast::Expr| {
            matches!(expr, ast::Expr::Bits(_)) || self.recoded_text(expr).is_some()
        };
        match (follows_other(left), follows_other(right)) {
            (_, true) => {
                let left = self.scalar(left)?;
                let right = self.scalar_beside(right, left.ty())?;
                Ok((Operand::Scalar(left), Operand::Scalar(right)))
            }
            (true, _) => self.operand_pair(right, left).map(|(right, left)| (left, right)),
            _ => Ok((self.operand(left)?, self.operand(right)?)),
        }
    }

    pub(super) fn compare(
        &mut self,
        op: Comparison,
        left: Operand,
        right: Operand,
    ) -> Result<Expr> {
        if matches!(left, Operand::Scalar(_)) || matches!(op, Comparison::Eq | Comparison::Ne) {
            return left.compare(op, right);
        }
        self.operand_computed_once(left).compare(op, self.operand_computed_once(right))
    }

    pub(super) fn operand_computed_once(&mut self, operand: Operand) -> Operand {
        match operand {
            Operand::Scalar(expr) => Operand::Scalar(self.computed_once(expr)),
            Operand::Row(parts) => Operand::Row(
                parts.into_iter().map(|part| self.operand_computed_once(part)).collect(),
            ),
        }
    }
}
