//! Binds scalar expressions.

use unnestdb_common::expr::{Builtin, Comparison, Expr, Firmness};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Error, Result};

use super::Binder;
use super::row::Operand;
use crate::parser::ast;

impl Binder<'_> {
    pub(super) fn scalar(&mut self, expr: &ast::Expr) -> Result<Expr> {
        Ok(self.nested(|binder| binder.by_kind(expr))?.defaulted_to(self.collation))
    }

    fn by_kind(&mut self, expr: &ast::Expr) -> Result<Expr> {
        self.recoded_strings += usize::from(self.recoded_text(expr).is_some());
        Ok(match expr {
            ast::Expr::Column(name) => self.column(name)?,
            ast::Expr::Literal(value) => value.clone().into(),
            ast::Expr::Bits(bytes) => Value::Binary(bytes.clone()).into(),
            ast::Expr::Parameter(position) => match self.free_parameters.get(*position) {
                Some(&column) => self.in_connection_collation(column.into()),
                None => self.parameter(*position)?.into(),
            },
            ast::Expr::SystemVariable { scope, name } => {
                self.environment.system_variable(*scope, name)?.into()
            }
            ast::Expr::UserVariable { name, assigned: false } => self.fixed_variable(name),
            ast::Expr::UserVariable { name, assigned: true } => self.read_variable(name),
            ast::Expr::AssignVariable { name, value } => self.assign_variable(name, value)?,
            ast::Expr::Window(call) => self.window_call(call)?,
            ast::Expr::GroupConcat(call) => self.group_concat(call)?,
            ast::Expr::Default => {
                return Err(Code::Syntax.error("DEFAULT cannot stand inside an expression"));
            }
            ast::Expr::And(operands) => {
                Expr::and(
                    self.in_turn(operands, Self::condition, |met| met.negate().is_true().negate())?,
                )
            }
            ast::Expr::Or(operands) => {
                Expr::or(self.in_turn(operands, Self::condition, |met| met.is_true().negate())?)
            }
            ast::Expr::Not(operand) => self.not(operand)?,
            ast::Expr::Compare { op, left, right } => {
                let (left, right) = self.operand_pair(left, right)?;
                self.compare(*op, left, right)?
            }
            ast::Expr::NullSafeEq(left, right) => {
                let (left, right) = self.operand_pair(left, right)?;
                Expr::and(
                    left.zip(right)?
                        .into_iter()
                        .map(|(left, right)| Expr::null_safe_eq(left, right)),
                )
            }
            ast::Expr::IsNull(operand) => self.scalar(operand)?.is_null(),
            ast::Expr::IsTrue(operand) => self.condition(operand)?.is_true(),
            ast::Expr::Between { value, low, high } => self.between(value, low, high)?,
            ast::Expr::InList { value, list } => self.in_list(value, list)?,
            ast::Expr::Case { operand, branches, otherwise } => {
                let branches = branches.iter().map(|(when, then)| (when, then));
                self.case(operand.as_deref(), branches, otherwise.as_deref())?
            }
            ast::Expr::Cast { value, ty } => {
                let cast = self.scalar_beside(value, ty.data_type())?.cast_as(*ty)?;
                match cast.ty() {
                    // `name = BINARY 'a'` compares bytes.
                    DataType::Binary => cast.with_firmness(Firmness::Column),
                    _ => self.in_connection_collation(cast),
                }
            }
            ast::Expr::Collate(value, collation) => self.scalar(value)?.collate(*collation)?,
            ast::Expr::Row(_) | ast::Expr::Subquery(_) => self.operand(expr)?.into_scalar()?,
            ast::Expr::Call { name, args, distinct } => self.call(name, args, *distinct)?,
            ast::Expr::Exists(query) => self.exists(query, false)?,
            ast::Expr::Quantified { op, all, value, query } => {
                self.quantified(*op, *all, value, query)?
            }
        })
    }

    fn in_connection_collation(&self, expr: Expr) -> Expr {
        if expr.ty() == DataType::Text { expr.cast(self.collation.data_type()) } else { expr }
    }

    /// Binds an expression that meets a value of the type `other`, which decides whether a
    /// literal such as `0x41` is a string or a number, and whether a string is text or bytes.
    pub(super) fn scalar_beside(&mut self, expr: &ast::Expr, other: DataType) -> Result<Expr> {
        match expr {
            ast::Expr::Bits(bytes) if !other.decoded().is_string() && other != DataType::Null => {
                let low_bytes = &bytes[bytes.len().saturating_sub(size_of::<u64>())..];
                Ok(Value::UInt(
                    low_bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)),
                )
                .into())
            }
            _ if other == DataType::Binary
                && let Some(bytes) = self.bytes_as_sent(expr) =>
            {
                Ok(Value::Binary(bytes).into())
            }
            _ => self.scalar(expr),
        }
    }

    /// The bytes of a string literal or parameter in the connection's character set, if they differ
    /// from its UTF-8. Drivers send binary values as such strings.
    fn bytes_as_sent(&self, expr: &ast::Expr) -> Option<Vec<u8>> {
        self.recoded_text(expr)
            .map(|text| self.environment.character_set().encode(text).into_owned())
    }

    /// The text of a string literal or parameter that the client sent as other bytes than its UTF-8.
    pub(super) fn recoded_text<'e>(&'e self, expr: &'e ast::Expr) -> Option<&'e str> {
        let value = match expr {
            ast::Expr::Literal(value) => value,
            ast::Expr::Parameter(position) => self.parameters.get(*position)?,
            _ => return None,
        };
        let Value::Text(text) = value else { return None };
        (!self.environment.character_set().is_utf8() && !text.is_ascii()).then_some(text)
    }

    /// Binds an expression that is read as a truth value.
    pub(super) fn condition(&mut self, expr: &ast::Expr) -> Result<Expr> {
        self.scalar_beside(expr, DataType::Bool)
    }

    fn parameter(&self, position: usize) -> Result<Value> {
        self.parameters
            .get(position)
            .cloned()
            .ok_or_else(|| Error::internal("a parameter has no value"))
    }

    /// The value of a literal or a parameter that must be a whole number, at least `least`.
    pub(super) fn count(&self, expr: &ast::Expr, least: u64, owner: &str) -> Result<u64> {
        let value = match expr {
            ast::Expr::Parameter(position) => self.parameter(*position)?,
            ast::Expr::Literal(value) => value.clone(),
            _ => Value::Null,
        };
        let number = match value {
            Value::Int(number) => u64::try_from(number).ok(),
            Value::UInt(number) => Some(number),
            // Some drivers send every parameter as a string.
            _ if matches!(expr, ast::Expr::Parameter(_)) => {
                value.to_string().parse().ok().filter(|_| value.as_bytes().is_some())
            }
            _ => None,
        };
        number
            .filter(|number| *number >= least)
            .ok_or_else(|| Code::WrongArguments.error(format!("Incorrect arguments to {owner}")))
    }

    /// Binds an expression that will be written more than once.
    pub(super) fn shareable(&mut self, expr: &ast::Expr) -> Result<Expr> {
        let expr = self.scalar(expr)?;
        Ok(self.computed_once(expr))
    }

    /// The negation of a subquery test is a join of its own, so it is bound as one.
    fn not(&mut self, operand: &ast::Expr) -> Result<Expr> {
        match operand {
            ast::Expr::Exists(query) => self.exists(query, true),
            ast::Expr::Quantified { op, all, value, query } => {
                self.quantified(op.negated(), !all, value, query)
            }
            _ => Ok(self.condition(operand)?.negate()),
        }
    }

    /// Binds operands of which a row reaches the next only if `goes_on` holds for the last.
    fn in_turn(
        &mut self,
        operands: &[ast::Expr],
        bind_one: fn(&mut Self, &ast::Expr) -> Result<Expr>,
        goes_on: impl Fn(Expr) -> Expr,
    ) -> Result<Vec<Expr>> {
        self.with_own_guards(|binder| {
            let bind = |operand| {
                let operand = bind_one(binder, operand)?;
                binder.block().guards.push(goes_on(operand.clone()));
                Ok(operand)
            };
            operands.iter().map(bind).collect()
        })
    }

    fn with_own_guards<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer_guards = self.block().guards.len();
        let result = bind(self);
        self.block().guards.truncate(outer_guards);
        result
    }

    fn case<'e>(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: impl IntoIterator<Item = (&'e ast::Expr, &'e ast::Expr)>,
        otherwise: Option<&ast::Expr>,
    ) -> Result<Expr> {
        let operand = operand.map(|operand| self.shareable(operand)).transpose()?;
        self.with_own_guards(|binder| {
            let mut bound = Vec::new();
            for (when, then) in branches {
                let condition = match &operand {
                    Some(operand) => Expr::compare(
                        Comparison::Eq,
                        operand.clone(),
                        binder.scalar_beside(when, operand.ty())?,
                    ),
                    None => binder.condition(when)?.cast(DataType::Bool),
                };
                // A guard repeats the condition, and must agree with it.
                let is_random = condition.is_volatile() && !condition.uses_variable();
                let condition = if is_random { binder.computed_once(condition) } else { condition };
                let result = binder.with_own_guards(|binder| {
                    binder.block().guards.push(condition.clone());
                    binder.scalar(then)
                })?;
                binder.block().guards.push(condition.clone().is_true().negate());
                bound.push((condition, result));
            }
            let otherwise =
                otherwise.map_or(Ok(Value::Null.into()), |otherwise| binder.scalar(otherwise))?;
            Ok(Expr::case(bound, otherwise))
        })
    }

    /// A string is compared with both bounds as a number if either is one.
    fn between(&mut self, value: &ast::Expr, low: &ast::Expr, high: &ast::Expr) -> Result<Expr> {
        let (mut value, bounds) = self.tested(value, [low, high])?;
        value = self.computed_once(value);
        let [mut low, mut high] = bounds.try_into().map_err(|_| Error::internal("no bounds"))?;
        Expr::settle_collation(&mut [&mut value, &mut low, &mut high])?;
        if value.ty().is_string() && (low.ty().is_number() || high.ty().is_number()) {
            value = value.cast(DataType::Double);
        }
        Ok(Expr::and([
            Expr::compare(Comparison::Ge, value.clone(), low),
            Expr::compare(Comparison::Le, value, high),
        ]))
    }

    fn in_list(&mut self, value: &ast::Expr, list: &[ast::Expr]) -> Result<Expr> {
        let (mut value, mut list) = match value {
            ast::Expr::Bits(_) => self.tested(value, list)?,
            _ => match self.operand(value)? {
                Operand::Scalar(value) => self.beside(value, list)?,
                row => return self.row_in_list(row, list),
            },
        };
        Expr::settle_collation(&mut Vec::from_iter(list.iter_mut().chain([&mut value])))?;
        Ok(self.computed_once(value).in_list(list))
    }

    fn row_in_list(&mut self, row: Operand, list: &[ast::Expr]) -> Result<Expr> {
        let row = self.operand_computed_once(row);
        let equalities = list.iter().map(|item| {
            let item = self.operand(item)?;
            self.compare(Comparison::Eq, row.clone(), item)
        });
        Ok(Expr::or(equalities.collect::<Result<Vec<_>>>()?))
    }

    /// Binds a value and those that it is tested against. A literal such as `0x41` follows the first.
    fn tested<'e>(
        &mut self,
        value: &ast::Expr,
        others: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<(Expr, Vec<Expr>)> {
        let plain = self.scalar(value)?;
        let (plain, others) = self.beside(plain, others)?;
        match (value, others.first()) {
            (ast::Expr::Bits(_), Some(first)) => {
                Ok((self.scalar_beside(value, first.ty())?, others))
            }
            _ => Ok((plain, others)),
        }
    }

    fn beside<'e>(
        &mut self,
        value: Expr,
        others: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<(Expr, Vec<Expr>)> {
        let others = others.into_iter().map(|other| self.scalar_beside(other, value.ty()));
        others.collect::<Result<_>>().map(|others| (value, others))
    }

    fn call(&mut self, name: &str, args: &[ast::Expr], distinct: bool) -> Result<Expr> {
        if let Some(aggregate) = self.aggregate_call(name, args, distinct) {
            return aggregate;
        }
        let current_user = || Value::Text(self.checker.access().name().plain());
        let of_session = self.environment.session_function(name);
        if let Some(value) = of_session.or_else(|| (name == "current_user").then(current_user)) {
            return match args {
                [] => Ok(value.into()),
                _ => Err(Error::unsupported(format!("{name} with an argument"))),
            };
        }
        match (name, args) {
            ("if", [condition, then, otherwise]) => {
                self.case(None, [(condition, then)], Some(otherwise))
            }
            ("coalesce" | "ifnull", _) => {
                Expr::call(name, self.in_turn(args, Self::scalar, Expr::is_null)?)
            }
            ("nullif", [value, other]) => {
                Expr::call(name, vec![self.shareable(value)?, self.scalar(other)?])
            }
            ("json_arrayagg", [_]) => self.json_aggregate("json_array", args),
            ("json_objectagg", [_, _]) => self.json_aggregate("json_object", args),
            ("grouping", [_, ..]) => self.grouping_call(args),
            ("values", [ast::Expr::Column(name)]) => self.proposed_value(name),
            ("any_value", [value]) => {
                let value = self.scalar(value)?;
                self.block().grouping.exempt.extend(value.columns());
                Ok(value)
            }
            _ => {
                let builtin = Builtin::callable(name);
                let bound = args.iter().enumerate().map(|(position, arg)| {
                    let is_number = builtin.is_some_and(|it| it.reads_number(position));
                    self.scalar_beside(arg, if is_number { DataType::UInt } else { DataType::Text })
                });
                let mut bound = bound.collect::<Result<Vec<_>>>()?;
                let has_binary = bound.iter().any(|arg| arg.ty() == DataType::Binary);
                for (position, (arg, bound)) in args.iter().zip(&mut bound).enumerate() {
                    if (has_binary || builtin.is_some_and(|it| it.reads_bytes(position)))
                        && let Some(bytes) = self.bytes_as_sent(arg)
                    {
                        *bound = Value::Binary(bytes).into();
                    }
                }
                Expr::call(name, bound)
            }
        }
    }
}
