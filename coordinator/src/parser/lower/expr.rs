//! Operators, predicates and subqueries.

use sqlparser::ast::{self as sql, BinaryOperator, UnaryOperator};
use unnestdb_common::Result;
use unnestdb_common::expr::Comparison;

use super::call::call;
use super::literal::number;
use super::{Lowering, unqualified};
use crate::parser::ast::{ColumnName, Expr, TableName};
use crate::parser::charsets::collation_named;
use crate::parser::types::cast_type;

impl Lowering<'_> {
    pub(super) fn expr(self, expr: &sql::Expr) -> Result<Expr> {
        let inner = self.deeper(1)?;
        match expr {
            sql::Expr::Value(value) => self.literal(value),
            sql::Expr::CompoundIdentifier(parts) => self.column(parts),
            sql::Expr::Prefixed { prefix, value } => self.prefixed(&prefix.value, value),
            sql::Expr::Nested(expr) => inner.expr(expr),
            sql::Expr::Tuple(items) => inner.exprs(items).map(Expr::Row),
            sql::Expr::UnaryOp { op, expr } => inner.unary(op, expr),
            sql::Expr::BinaryOp { left, op, right } => inner.binary(left, op, right),
            sql::Expr::Function(function) => inner.function(function),
            sql::Expr::Subquery(query) => inner.query(query).map(Expr::Subquery),
            sql::Expr::Exists { subquery, negated: false } => {
                inner.query(subquery).map(Expr::Exists)
            }
            sql::Expr::Case { case_token: _, end_token: _, operand, conditions, else_result } => {
                inner.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            sql::Expr::Cast { kind: sql::CastKind::Cast, expr, data_type, format: None } => {
                inner.cast(expr, data_type)
            }
            sql::Expr::Trim { trim_where, trim_what, expr, trim_characters: None } => {
                inner.trim(trim_where.as_ref(), expr, trim_what.as_deref())
            }
            sql::Expr::Collate { expr, collation } => {
                let name = &unqualified(collation).ok_or_else(|| self.not_mysql())?.value;
                Ok(Expr::Collate(inner.boxed(expr)?, collation_named(name)?))
            }
            sql::Expr::Interval(interval) => Err(self.at(self.unit_of(interval)?.span).not_mysql()),
            _ => inner.predicate(expr),
        }
    }

    pub(super) fn exprs<'e>(
        self,
        exprs: impl IntoIterator<Item = &'e sql::Expr>,
    ) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn optional(self, expr: Option<&sql::Expr>) -> Result<Option<Expr>> {
        expr.map(|expr| self.expr(expr)).transpose()
    }

    fn boxed(self, expr: &sql::Expr) -> Result<Box<Expr>> {
        self.expr(expr).map(Box::new)
    }

    fn column(self, parts: &[sql::Ident]) -> Result<Expr> {
        let mut parts = parts.iter().rev().map(|part| part.value.clone());
        let name = parts.next().ok_or_else(|| self.not_mysql())?;
        let table = parts.next().map(|name| TableName { database: parts.next(), name });
        Ok(Expr::Column(ColumnName { table, name }))
    }

    fn unary(self, op: &UnaryOperator, operand: &sql::Expr) -> Result<Expr> {
        match op {
            UnaryOperator::Plus => self.expr(operand),
            UnaryOperator::Not => self.boxed(operand).map(Expr::Not),
            UnaryOperator::BitwiseNot => Ok(call("bitneg", self.exprs([operand])?)),
            UnaryOperator::Minus => match digits(operand) {
                Some(digits) => number(&format!("-{digits}")).map(Expr::Literal),
                None => Ok(call("unaryminus", self.exprs([operand])?)),
            },
            _ => Err(self.not_mysql()),
        }
    }

    fn binary(self, left: &sql::Expr, op: &BinaryOperator, right: &sql::Expr) -> Result<Expr> {
        use sql::Expr::Interval;
        match (left, op, right) {
            (_, BinaryOperator::And, _) => self.chain(left, op, right).map(Expr::And),
            (_, BinaryOperator::Or, _) => self.chain(left, op, right).map(Expr::Or),
            (_, BinaryOperator::Assignment, _) => match self.expr(left)? {
                Expr::UserVariable { name, assigned: _ } => {
                    Ok(Expr::AssignVariable { name, value: self.boxed(right)? })
                }
                _ => Err(self.not_mysql()),
            },
            (_, BinaryOperator::Arrow, _) => Ok(call("json_extract", self.exprs([left, right])?)),
            (_, BinaryOperator::LongArrow, _) => {
                Ok(call("json_unquote", vec![self.binary(left, &BinaryOperator::Arrow, right)?]))
            }
            (_, BinaryOperator::Spaceship, _) => {
                Ok(Expr::NullSafeEq(self.boxed(left)?, self.boxed(right)?))
            }
            (date, BinaryOperator::Plus, Interval(by))
            | (Interval(by), BinaryOperator::Plus, date) => self.shifted_date("date_add", date, by),
            (date, BinaryOperator::Minus, Interval(by)) => self.shifted_date("date_sub", date, by),
            _ => match (comparison(op), function_of(op)) {
                (Some(op), _) => {
                    Ok(Expr::Compare { op, left: self.boxed(left)?, right: self.boxed(right)? })
                }
                (_, Some(name)) => Ok(call(name, vec![self.expr(left)?, self.expr(right)?])),
                (None, None) => Err(self.not_mysql()),
            },
        }
    }

    /// The operands of a chain of ANDs or of ORs. It may be far too long to recurse on.
    fn chain(self, left: &sql::Expr, op: &BinaryOperator, right: &sql::Expr) -> Result<Vec<Expr>> {
        let mut operands = Vec::new();
        let mut pending = vec![right, left];
        while let Some(next) = pending.pop() {
            match next {
                sql::Expr::Nested(inner) => pending.push(inner),
                sql::Expr::BinaryOp { left, op: inner, right } if inner == op => {
                    pending.extend([right.as_ref(), left.as_ref()]);
                }
                operand => operands.push(self.expr(operand)?),
            }
        }
        Ok(operands)
    }

    fn predicate(self, expr: &sql::Expr) -> Result<Expr> {
        let is_false = |value| Expr::IsTrue(Box::new(Expr::Not(value)));
        let (predicate, negated) = match expr {
            sql::Expr::IsNull(value) | sql::Expr::IsUnknown(value) => {
                (self.boxed(value).map(Expr::IsNull), false)
            }
            sql::Expr::IsNotNull(value) | sql::Expr::IsNotUnknown(value) => {
                (self.boxed(value).map(Expr::IsNull), true)
            }
            sql::Expr::IsTrue(value) => (self.boxed(value).map(Expr::IsTrue), false),
            sql::Expr::IsNotTrue(value) => (self.boxed(value).map(Expr::IsTrue), true),
            sql::Expr::IsFalse(value) => (self.boxed(value).map(is_false), false),
            sql::Expr::IsNotFalse(value) => (self.boxed(value).map(is_false), true),
            sql::Expr::In { expr, target, negated, global: false } => {
                (self.membership(expr, target), *negated)
            }
            sql::Expr::Between { expr, negated, low, high } => {
                (self.between(expr, low, high), *negated)
            }
            sql::Expr::Like { negated, any: false, expr, pattern, escape_char } => {
                let args = [expr, pattern].into_iter().chain(escape_char).map(Box::as_ref);
                (self.exprs(args).map(|args| call("like", args)), *negated)
            }
            sql::Expr::RLike { negated, expr, pattern, regexp: _ } => {
                let args = self.exprs([expr.as_ref(), pattern]);
                (args.map(|args| call("regexp_like", args)), *negated)
            }
            sql::Expr::AnyOp { left, compare_op, right, is_some: _ } => {
                (self.quantified(left, compare_op, false, right), false)
            }
            sql::Expr::AllOp { left, compare_op, right } => {
                (self.quantified(left, compare_op, true, right), false)
            }
            _ => return Err(self.not_mysql()),
        };
        if negated { predicate.map(Box::new).map(Expr::Not) } else { predicate }
    }

    fn membership(self, value: &sql::Expr, target: &sql::InTarget) -> Result<Expr> {
        let value = self.boxed(value)?;
        match target {
            sql::InTarget::List(list) => Ok(Expr::InList { value, list: self.exprs(list)? }),
            sql::InTarget::Subquery(query) => {
                let query = self.query(query)?;
                Ok(Expr::Quantified { op: Comparison::Eq, all: false, value, query })
            }
            _ => Err(self.not_mysql()),
        }
    }

    fn between(self, value: &sql::Expr, low: &sql::Expr, high: &sql::Expr) -> Result<Expr> {
        let value = self.boxed(value)?;
        Ok(Expr::Between { value, low: self.boxed(low)?, high: self.boxed(high)? })
    }

    fn quantified(
        self,
        value: &sql::Expr,
        op: &BinaryOperator,
        all: bool,
        query: &sql::Expr,
    ) -> Result<Expr> {
        let (Some(op), sql::Expr::Subquery(query)) = (comparison(op), query) else {
            return Err(self.not_mysql());
        };
        Ok(Expr::Quantified { op, all, value: self.boxed(value)?, query: self.query(query)? })
    }

    fn case(
        self,
        operand: Option<&sql::Expr>,
        branches: &[sql::CaseWhen],
        otherwise: Option<&sql::Expr>,
    ) -> Result<Expr> {
        let branch = |sql::CaseWhen { condition, result }: &sql::CaseWhen| {
            Ok((self.expr(condition)?, self.expr(result)?))
        };
        Ok(Expr::Case {
            operand: self.optional(operand)?.map(Box::new),
            branches: branches.iter().map(branch).collect::<Result<_>>()?,
            otherwise: self.optional(otherwise)?.map(Box::new),
        })
    }

    fn cast(self, value: &sql::Expr, ty: &sql::DataType) -> Result<Expr> {
        let sql::DataType::Custom(name, lengths) = ty else { return Err(self.not_mysql()) };
        let lengths: Vec<u64> =
            lengths.iter().flat_map(|length| length.to_string().parse()).collect();
        Ok(Expr::Cast { value: self.boxed(value)?, ty: cast_type(&name.to_string(), &lengths)? })
    }
}

/// The text of a number that stands alone.
pub(super) fn digits(expr: &sql::Expr) -> Option<&str> {
    match expr {
        sql::Expr::Value(sql::ValueWithSpan { value: sql::Value::Number(text, _), span: _ }) => {
            Some(text)
        }
        _ => None,
    }
}

fn comparison(op: &BinaryOperator) -> Option<Comparison> {
    Some(match op {
        BinaryOperator::Eq => Comparison::Eq,
        BinaryOperator::NotEq => Comparison::Ne,
        BinaryOperator::Lt => Comparison::Lt,
        BinaryOperator::LtEq => Comparison::Le,
        BinaryOperator::Gt => Comparison::Gt,
        BinaryOperator::GtEq => Comparison::Ge,
        _ => return None,
    })
}

fn function_of(op: &BinaryOperator) -> Option<&'static str> {
    Some(match op {
        BinaryOperator::Plus => "plus",
        BinaryOperator::Minus => "minus",
        BinaryOperator::Multiply => "mul",
        BinaryOperator::Divide => "div",
        BinaryOperator::Custom(word) if word == "DIV" => "intdiv",
        BinaryOperator::Modulo => "mod",
        BinaryOperator::BitwiseAnd => "bitand",
        BinaryOperator::BitwiseOr => "bitor",
        BinaryOperator::BitwiseXor => "bitxor",
        BinaryOperator::PGBitwiseShiftLeft => "leftshift",
        BinaryOperator::PGBitwiseShiftRight => "rightshift",
        BinaryOperator::Xor => "xor",
        _ => return None,
    })
}
