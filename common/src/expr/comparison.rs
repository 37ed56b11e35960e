//! Builds comparisons: picks the type to compare in, and keeps columns bare so that indexes apply.

use std::cmp::Ordering;

use super::coercion::compared_type;
use super::convert::widened_operand;
use super::kernel::compare::SHORT_LIST;
use super::{Comparison, Expr, Function};
use crate::types::numeral::Numeral;
use crate::types::temporal::{self, MAX_FSP};
use crate::types::{Coding, DataType, Decimal, IntegerWidth, Value, pow10};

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
    pub fn comparable(left: Self, right: Self) -> (Self, Self) {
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
        if self.nodes().nth(MAX_COPIED_NODES).is_some() || self.is_volatile() {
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

/// For an equality, turns `cast(size, char)` and `'small'` into the ENUM and its code.
fn narrow_to_code(operand: Expr, literal: Expr) -> (Expr, Expr) {
    if let Some((Function::Cast, [coded])) = operand.as_call()
        && let DataType::Coded(coding @ Coding::Enum(labels)) = coded.ty()
        && operand.ty() == coding.string_type()
        && let Some(text) = literal.as_literal().and_then(Value::as_bytes)
        // The code 0 is an empty string too.
        && let Some(position) = labels.position(text).filter(|at| labels.position(b"") != Some(*at))
    {
        return (coded.clone(), Value::Coded(position as u64 + 1, coding).into());
    }
    (operand, literal)
}

/// For a widened operand and a literal: the operand as it was, the value of its type that is next
/// to the literal, and how that value compares with the literal.
fn neighbour<'a>(widened: &'a Expr, literal: &Expr) -> Option<(&'a Expr, Value, Ordering)> {
    let operand = widened_operand(widened)?;
    let (value, order) = nearest(literal.as_literal()?, operand.ty())?;
    Some((operand, value, order))
}

/// Turns `cast(i, decimal(1))` and `5.0` into `i` and `5`.
fn narrow_exactly(mut operand: Expr, mut literal: Expr) -> (Expr, Expr) {
    while let Some((narrow, value, Ordering::Equal)) = neighbour(&operand, &literal) {
        (operand, literal) = (narrow.clone(), value.into());
    }
    (operand, literal)
}

/// Turns `cast(i, decimal(1)) < 5.2` into `i <= 5`, where the literal has no equal in the narrow type.
fn narrow_bound(
    op: Comparison,
    widened: &Expr,
    literal: &Expr,
) -> Option<(Comparison, Expr, Expr)> {
    let (operand, bound, order) = neighbour(widened, literal)?;
    let op = match (op, order) {
        (Comparison::Lt | Comparison::Le, Ordering::Less) => Comparison::Le,
        (Comparison::Lt | Comparison::Le, Ordering::Greater) => Comparison::Lt,
        (Comparison::Gt | Comparison::Ge, Ordering::Less) => Comparison::Gt,
        (Comparison::Gt | Comparison::Ge, Ordering::Greater) => Comparison::Ge,
        _ => return None,
    };
    Some((op, operand.clone(), bound.into()))
}

/// A value of `ty` with no other between it and `value`, and how it compares with `value`.
fn nearest(value: &Value, ty: DataType) -> Option<(Value, Ordering)> {
    let near = match (value, ty) {
        (&Value::DateTime { micros, .. }, DataType::Date) => {
            Value::Date(temporal::midnight(micros))
        }
        (&Value::DateTime { micros, .. }, DataType::DateTime { fsp }) => {
            Value::DateTime { micros: temporal::truncate(micros, fsp), fsp }
        }
        (&Value::Time { micros, .. }, DataType::Time { fsp }) => {
            Value::Time { micros: temporal::truncate(micros, fsp), fsp }
        }
        (&Value::Double(double), DataType::Float) if (double as f32).is_finite() => {
            Value::Float(double as f32)
        }
        (&Value::Double(double), _) => {
            // With more digits than this, several exact values convert to one double.
            let units = double * pow10(ty.scale()) as f64;
            clamped((units.abs() < 1e15).then_some(units.round() as i128)?, ty)?
        }
        _ => clamped(value.as_decimal()?.units_at(ty.scale())?, ty)?,
    };
    let order = near.compare(value);
    Some((near, order))
}

fn clamped(units: i128, ty: DataType) -> Option<Value> {
    let within = |unsigned| {
        let range = IntegerWidth::Big.range(unsigned);
        units.clamp(*range.start(), *range.end())
    };
    match ty {
        DataType::Int => Some(Value::Int(within(false) as i64)),
        DataType::UInt => Some(Value::UInt(within(true) as u64)),
        DataType::Decimal { scale } => Some(Value::Decimal(Decimal { units, scale })),
        _ => None,
    }
}
