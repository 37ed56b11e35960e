//! Conversions between types: implicit ones, CAST, and storing in a column.

mod assign;
mod cast;
mod coded;
mod source;

pub(super) use assign::assign;
pub(super) use cast::{cast, within_times};

use super::registry::{Builtin, Definition, Kernel, Returns, function};
use super::{Expr, Function};
use crate::types::Moment;
use crate::types::temporal::MAX_FSP;
use crate::types::time::Clock;
use crate::types::{Coding, ColumnType, DataType, Decimal, Value};
use crate::{Code, Result};

/// A variant of CAST, whose call says what it returns.
const fn variant(name: &'static str, kernel: Kernel) -> Definition {
    function(name, 1..=2, &[], Returns::Is(DataType::Null), kernel)
}

const BOUNDED_DECIMAL: Definition = variant("cast/precision", cast::bounded_decimal).never_null();
const BOUNDED_STRING: Definition = variant("cast/length", cast::bounded_string);
const COMPARED_DECIMAL: Definition = variant("cast/saturating", cast::compared_decimal).total();
const COMPARED_TIME: Definition = variant("cast/zero_date", cast::compared_time).never_null();
const COMPARED_CLOCK: Definition = variant("cast/zero_time", cast::compared_clock).never_null();

pub(super) const FUNCTIONS: &[Definition] =
    &[BOUNDED_DECIMAL, BOUNDED_STRING, COMPARED_DECIMAL, COMPARED_TIME, COMPARED_CLOCK];

/// Whether the cast can raise an error or a warning.
pub(super) fn cast_can_fail(from: DataType, to: DataType) -> bool {
    use DataType as T;
    match (from, to) {
        (T::Binary, T::Text | T::Collated(_)) => true,
        (T::Time { fsp: from }, T::Time { fsp: to }) => to < from,
        (T::Date | T::DateTime { .. }, T::Time { .. }) => false,
        (T::Null, _) | (_, T::Text | T::Collated(_) | T::Binary | T::Null) => false,
        (_, T::Time { .. } | T::Coded(_) | T::Json) => true,
        (T::Text | T::Collated(_) | T::Binary, _) | (T::Double, T::Float) => true,
        (_, T::Bool | T::Float | T::Double) | (T::DateTime { .. }, T::Date) => false,
        (_, T::Date | T::DateTime { .. }) => !from.is_temporal() || to.scale() < from.scale(),
        (T::Decimal { scale: from }, T::Decimal { scale: to }) => to > from,
        (T::Decimal { .. } | T::Float | T::Double, _) => true,
        // An integer has at most 20 digits.
        _ => to.scale() > Decimal::MAX_PRECISION - 20,
    }
}

/// Whether the cast can give NULL for a value.
pub(super) fn cast_makes_null(from: DataType, to: DataType) -> bool {
    let may_lack = to.is_text() || to.is_temporal() || to.is_time() || to == DataType::Json;
    to == DataType::Null || may_lack && cast_can_fail(from, to)
}

/// The operand of a conversion that keeps order and does not round (but for a double's last digits).
pub(super) fn widened_operand(expr: &Expr) -> Option<&Expr> {
    let (function, [operand]) = expr.as_call()? else { return None };
    let (from, to) = (operand.ty(), expr.ty());
    let widens = match (function, to) {
        (Function::Builtin(builtin), _) => *builtin == Builtin(&COMPARED_DECIMAL),
        (Function::Cast, _) if cast_can_fail(from, to) => false,
        (Function::Cast, DataType::Decimal { scale }) => from.is_exact() && from.scale() <= scale,
        (Function::Cast, DataType::Double) => from.is_exact() || from == DataType::Float,
        (Function::Cast, DataType::DateTime { .. }) => from.is_temporal(),
        (Function::Cast, DataType::Time { .. }) => from.is_time(),
        _ => false,
    };
    widens.then_some(operand)
}

/// Error 1426 unless a DATETIME can have `fsp` digits of fraction.
pub(super) fn checked_fsp(fsp: i128, name: &str) -> Result<u8> {
    u8::try_from(fsp).ok().filter(|&fsp| fsp <= MAX_FSP).ok_or_else(|| {
        Code::TooBigPrecision
            .error(format!("Too-big precision {fsp} specified for '{name}'. Maximum is {MAX_FSP}."))
    })
}

fn check_decimal(precision: u8, scale: u8) -> Result<()> {
    if scale > Decimal::MAX_SCALE {
        let message = format!("Too big scale {scale} specified for CAST. Maximum is 30.");
        return Err(Code::TooBigScale.error(message));
    }
    if scale > precision {
        let message = "For float(M,D), double(M,D) or decimal(M,D), M must be >= D (column '').";
        return Err(Code::ScaleExceedsPrecision.error(message));
    }
    Ok(())
}

impl Expr {
    /// Converts to `ty`; the expression itself if it has that type. A cast to Bool is SQL's truth test.
    pub fn cast(self, ty: DataType) -> Self {
        match self {
            _ if self.ty() == ty => self,
            Self::Literal(Value::Null, _) => Self::null(ty),
            _ => match self.readable_as(ty) {
                operand if operand.ty() == ty => operand,
                operand => Self::apply(Function::Cast, vec![operand], ty).folded(),
            },
        }
    }

    /// Takes the first step, where a conversion to `ty` goes through another type.
    fn readable_as(self, ty: DataType) -> Self {
        match self.ty() {
            from if from == ty => self,
            DataType::Coded(Coding::Bits(_)) if ty.is_text() => self.cast(DataType::Binary),
            from @ DataType::Coded(_) if !ty.is_number() && !ty.is_string() => {
                self.cast(from.decoded())
            }
            DataType::Json if !ty.is_string() => self.json_as_plain(),
            DataType::Time { .. } if ty.is_temporal() => self.on_today(),
            _ => self,
        }
    }

    /// `CAST(self AS ty)`, with the target's bounds. `Text(_)` and `Blob(_)` stand for CHAR and BINARY without a length.
    pub fn cast_as(self, ty: ColumnType) -> Result<Self> {
        let target = ty.data_type();
        let bounded = |variant, operand, bound: u32| {
            Builtin(variant).of(vec![operand, Value::Int(bound.into()).into()], target).folded()
        };
        Ok(match ty {
            ColumnType::Decimal { precision, scale } => {
                check_decimal(precision, scale)?;
                bounded(&BOUNDED_DECIMAL, self.readable_as(target).unrounded(), precision.into())
            }
            ColumnType::Char(length)
            | ColumnType::Varchar(length)
            | ColumnType::Binary(length)
            | ColumnType::Varbinary(length) => bounded(&BOUNDED_STRING, self.cast(target), length),
            ColumnType::DateTime { fsp }
            | ColumnType::Timestamp { fsp }
            | ColumnType::Time { fsp } => {
                checked_fsp(fsp.into(), "CAST")?;
                self.cast(target)
            }
            ColumnType::Float | ColumnType::Double => self.unrounded().cast(target),
            _ => self.cast(target),
        })
    }

    /// Converts for storing in `column`, as strict mode does, or under IGNORE to the nearest value.
    pub fn assign(self, ty: ColumnType, column: &str) -> Self {
        let target = ty.data_type();
        let instant = self.instant().filter(|_| matches!(ty, ColumnType::Timestamp { .. }));
        let is_utc = instant.is_some();
        let value = instant.unwrap_or(self).readable_as(target);
        let operand = match target {
            DataType::Decimal { .. } | DataType::Float | DataType::Double => value.unrounded(),
            _ if target.is_string() && !value.ty().is_string() => value.cast(target),
            DataType::Json if !value.ty().decoded().is_string() && value.ty() != target => {
                let refusal = Code::InvalidJsonValue.error(format!(
                    "Invalid JSON text: not a JSON text, may need CAST, in the value for column '{column}'"
                ));
                let refused = (value.is_not_null(), Self::raise(refusal, target));
                return Self::case(vec![refused], Self::null(target));
            }
            DataType::Json if value.ty() != target => value.cast(DataType::Binary),
            // A code that is the column's own needs no check, and may be the 0 that IGNORE stored.
            DataType::Coded(_) if value.ty() == target => return value,
            _ => value,
        };
        Self::apply(
            Function::Assign { ty, column: column.to_owned(), is_utc },
            vec![operand],
            target,
        )
    }

    /// Converts an operand of a comparison. Unlike a cast, this never overflows or gives NULL:
    /// what the type cannot hold becomes a value beyond all that it can.
    pub(super) fn compared_as(self, ty: DataType) -> Self {
        if ty == DataType::Json {
            return self.into_json();
        }
        let value = self.readable_as(ty);
        let variant = match ty {
            _ if value.ty() == ty || !cast_can_fail(value.ty(), ty) => return value.cast(ty),
            DataType::Decimal { .. } => &COMPARED_DECIMAL,
            DataType::DateTime { .. } => &COMPARED_TIME,
            DataType::Time { .. } => &COMPARED_CLOCK,
            _ => return value.cast(ty),
        };
        Builtin(variant).of(vec![value], ty).folded()
    }

    /// Converts to Time, with the digits of fraction that the operand is known to have.
    pub(super) fn into_time(self) -> Self {
        let written = self.as_literal().and_then(Value::as_bytes).and_then(Clock::parse);
        let is_known = self.ty().numeric().is_exact();
        let fsp = if is_known { self.ty().scale().min(MAX_FSP) } else { MAX_FSP };
        self.cast(DataType::Time { fsp: written.map_or(fsp, |clock| clock.fsp) })
    }

    /// Converts to Date or DateTime, with the digits of fraction that the operand is known to have.
    pub(super) fn into_temporal(self) -> Self {
        let written = self.as_literal().and_then(Value::as_bytes).and_then(Moment::parse);
        let ty = match (self.ty(), written) {
            (ty, _) if ty.is_temporal() => ty,
            (_, Some(moment)) => moment.value().data_type(),
            (ty, None) if ty.is_exact() || ty.is_time() => {
                DataType::DateTime { fsp: ty.scale().min(MAX_FSP) }
            }
            _ => DataType::DateTime { fsp: MAX_FSP },
        };
        self.cast(ty)
    }
}
