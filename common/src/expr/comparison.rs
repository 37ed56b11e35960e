//! Builds comparisons, in the type that MySQL compares in.

use std::cmp::Ordering;

use super::coercion::compared_type;
use super::kernel::compare::SHORT_LIST;
use super::narrowing::{narrow_bound, narrow_exactly, narrow_to_code, nearest, neighbour};
use super::{Comparison, Expr, Function};
use crate::types::numeral::Numeral;
use crate::types::temporal::MAX_FSP;
use crate::types::{DataType, Value};

/// The largest probe that an IN list of mixed types copies for each type.
const MAX_COPIED_NODES: usize = 100;

/// The type that MySQL compares values of two types in.
fn comparison_type(a: DataType, b: DataType) -> DataType {
    let both = |test: fn(DataType) -> bool| test(a) && test(b);
    let either = |test: fn(DataType) -> bool| test(a) || test(b);
    if a == b || either(|ty| ty == DataType::Null) || both(DataType::is_temporal) {
        DataType::common([a, b])
    } else if either(|ty| ty == DataType::Json) {
        DataType::Json
    } else if either(|ty| matches!(ty, DataType::Coded(_))) {
        let seen = |ty: DataType| match ty {
            DataType::Coded(_) if either(|ty| ty.decoded().is_number()) => ty.numeric(),
            _ => ty.decoded(),
        };
        comparison_type(seen(a), seen(b))
    } else if both(DataType::is_time) {
        DataType::common([a, b])
    } else if either(DataType::is_time) && either(DataType::is_string) {
        DataType::Time { fsp: MAX_FSP }
    } else if either(DataType::is_temporal) {
        DataType::DateTime { fsp: MAX_FSP }
    } else if both(DataType::is_string) || both(DataType::is_exact) {
        DataType::common([a, b])
    } else {
        DataType::Double
    }
}

impl Expr {
    /// Converts both operands to the one type that MySQL compares them in.
    fn comparable(left: Self, right: Self) -> (Self, Self) {
        let right = right.spelled_number(&left);
        let left = left.spelled_number(&right);
        let mut ty = comparison_type(left.ty(), right.ty());
        if ty.is_string() {
            ty = match compared_type(&left, &right) {
                Ok(ty) => ty,
                Err(mix) => return (Self::raise(mix, ty), right.cast(ty)),
            };
        }
        let (left, right) = (left.unmarked().compared_as(ty), right.unmarked().compared_as(ty));
        if left.as_literal().is_some() {
            let (right, left) = narrow_exactly(right, left);
            return (left, right);
        }
        narrow_exactly(left, right)
    }

    /// Reads a string literal that spells a value of `other`'s exact type as that value, so that
    /// `id = '9007199254740993'` does not lose digits to a double.
    fn spelled_number(self, other: &Self) -> Self {
        if let Self::Literal(Value::Text(text) | Value::Collated(text, _), _) = &self
            && other.ty().is_exact()
            && other.as_literal().is_none()
            && let Some(number) = Numeral::scan(text.as_bytes()).exact_decimal()
            && let Some((value, Ordering::Equal)) = nearest(&Value::Decimal(number), other.ty())
        {
            return value.into();
        }
        self
    }

    pub fn compare(op: Comparison, left: Self, right: Self) -> Self {
        let (mut left, mut right) = Self::comparable(left, right);
        if matches!(op, Comparison::Eq | Comparison::Ne) {
            (left, right) = narrow_to_code(left, right);
        } else if let ty @ DataType::Coded(_) = left.ty() {
            // Labels compare as strings, though they sort by their positions.
            (left, right) = (left.cast(ty.decoded()), right.cast(ty.decoded()));
        }
        let (op, args) = if let Some((op, operand, bound)) = narrow_bound(op, &left, &right) {
            (op, vec![operand, bound])
        } else if let Some((op, operand, bound)) = narrow_bound(op.mirrored(), &right, &left) {
            (op.mirrored(), vec![bound, operand])
        } else {
            (op, vec![left, right])
        };
        Self::apply(Function::Compare(op), args, DataType::Bool)
    }

    pub fn null_safe_eq(left: Self, right: Self) -> Self {
        let (left, right) = Self::comparable(left, right);
        Self::apply(Function::NullSafeEq, vec![left, right], DataType::Bool)
    }

    /// As in MySQL, each item is compared in the type that `=` would use, so a list of mixed types
    /// becomes an OR of lists. An empty list gives FALSE. Text should have
    /// [one collation](Self::settle_collation).
    pub fn in_list(self, list: Vec<Self>) -> Self {
        if list.is_empty() {
            return Self::boolean(false);
        }
        // Reading a variable twice gives the same value.
        let varies =
            self.is_volatile() && !matches!(self.as_call(), Some((Function::ReadVariable(_), _)));
        if varies || self.nodes().nth(MAX_COPIED_NODES).is_some() {
            let ty = list.iter().map(Self::ty).fold(self.ty(), comparison_type);
            let args = std::iter::once(self).chain(list).map(|arg| arg.compared_as(ty));
            return uniform_list(args.collect());
        }
        // Each group is a converted probe and then its items.
        let mut groups: Vec<Vec<Self>> = Vec::new();
        let mut unmatchable = None;
        for item in list {
            let (probe, item) = Self::comparable(self.clone(), item);
            let (probe, item) = narrow_to_code(probe, item);
            if neighbour(&probe, &item).is_some() {
                unmatchable = Some(vec![probe, item]);
            } else if let Some(group) = groups.iter_mut().find(|group| group[0] == probe) {
                group.push(item);
            } else {
                groups.push(vec![probe, item]);
            }
        }
        // An item that the probe cannot equal, as 2.5 for an integer, matters only when it is alone.
        if groups.is_empty() {
            groups.extend(unmatchable);
        }
        Self::or(groups.into_iter().map(uniform_list))
    }
}

/// IN, for a probe and items that have one type.
fn uniform_list(mut args: Vec<Expr>) -> Expr {
    if let [_, items @ ..] = args.as_mut_slice()
        && items.len() > SHORT_LIST
    {
        // Sorted once here, the literals need no sorting for each batch.
        items.sort_by(|a, b| match (a.as_literal(), b.as_literal()) {
            (Some(a), Some(b)) => a.compare(b),
            (a, b) => b.is_some().cmp(&a.is_some()),
        });
    }
    let function =
        if args.len() == 2 { Function::Compare(Comparison::Eq) } else { Function::InList };
    Expr::apply(function, args, DataType::Bool)
}
