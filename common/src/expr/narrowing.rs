//! Moves a comparison's conversion from the column to the literal, so that indexes apply.

use std::cmp::Ordering;

use super::convert::widened_operand;
use super::{Comparison, Expr, Function};
use crate::types::temporal::{self};
use crate::types::{Coding, DataType, Decimal, IntegerWidth, Value, pow10};

/// For an equality, turns `cast(size, char)` and `'small'` into the ENUM and its code.
pub(super) fn narrow_to_code(operand: Expr, literal: Expr) -> (Expr, Expr) {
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
pub(super) fn neighbour<'a>(
    widened: &'a Expr,
    literal: &Expr,
) -> Option<(&'a Expr, Value, Ordering)> {
    let operand = widened_operand(widened)?;
    let (value, order) = nearest(literal.as_literal()?, operand.ty())?;
    Some((operand, value, order))
}

/// Turns `cast(i, decimal(1))` and `5.0` into `i` and `5`.
pub(super) fn narrow_exactly(mut operand: Expr, mut literal: Expr) -> (Expr, Expr) {
    while let Some((narrow, value, Ordering::Equal)) = neighbour(&operand, &literal) {
        (operand, literal) = (narrow.clone(), value.into());
    }
    (operand, literal)
}

/// Turns `cast(i, decimal(1)) < 5.2` into `i <= 5`, where the literal has no equal in the narrow type.
pub(super) fn narrow_bound(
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
pub(super) fn nearest(value: &Value, ty: DataType) -> Option<(Value, Ordering)> {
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
