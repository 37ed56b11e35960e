//! The arithmetic operators.
//!
//! A quotient shows four more digits of fraction than its dividend, but MySQL computes more than it
//! shows and uses them in further arithmetic: `1/3*3` is 1.0000. So an operator first replaces each
//! operand with its [`Expr::unrounded`] form, and then rounds its own result to the scale shown.

use arrow_array::ArrayRef;

use super::ratio::{Rounding, quotient, ratio};
use super::{DOUBLE, NUMBERS};
use crate::expr::kernel::Invocation;
use crate::expr::registry::{Builtin, Definition, Returns::Built, function};
use crate::expr::{Call, Expr, Function, convert};
use crate::types::numeral::with_numeral;
use crate::types::{DataType, Decimal, Value, pow10};
use crate::{Code, Result};

const DIV: Definition = function("div", 2..=2, NUMBERS, Built(build_div), div);
const UNROUNDED_DIV: Definition = function("div/unrounded", 2..=2, &[], DOUBLE, unrounded_div);
const SHOWN: Definition = function("cast/shown", 1..=1, &[], DOUBLE, convert::cast).total();

pub const FUNCTIONS: &[Definition] = &[
    function("plus", 2..=2, NUMBERS, Built(build_sum), plus).never_null(),
    function("minus", 2..=2, NUMBERS, Built(build_sum), minus).never_null(),
    function("mul", 2..=2, NUMBERS, Built(build_product), mul).never_null(),
    DIV,
    UNROUNDED_DIV,
    SHOWN,
    function("intdiv", 2..=2, NUMBERS, Built(build_intdiv), intdiv),
    function("mod", 2..=2, NUMBERS, Built(build_mod), modulo),
    function("unaryminus", 1..=1, NUMBERS, Built(build_negation), negation).never_null(),
];

/// MySQL's default `div_precision_increment`.
const QUOTIENT_DIGITS: u8 = 4;
/// Hidden digits stop at this scale, which leaves 20 of a decimal's 38 for its integer part.
const MAX_HIDDEN_SCALE: u8 = 18;

fn decimal(scale: u8) -> DataType {
    DataType::Decimal { scale: scale.min(Decimal::MAX_SCALE) }
}

fn scales(args: &[Expr]) -> [u8; 2] {
    [args.first(), args.last()].map(|arg| arg.map_or(0, |arg| arg.ty().scale()))
}

fn has(args: &[Expr], ty: DataType) -> bool {
    args.iter().any(|arg| arg.ty() == ty)
}

fn has_decimal(args: &[Expr]) -> bool {
    args.iter().any(|arg| matches!(arg.ty(), DataType::Decimal { .. }))
}

fn integer_type(args: &[Expr]) -> DataType {
    if has(args, DataType::UInt) { DataType::UInt } else { DataType::Int }
}

fn unrounded(args: Vec<Expr>) -> Vec<Expr> {
    args.into_iter().map(Expr::unrounded).collect()
}

fn on_doubles(builtin: Builtin, args: Vec<Expr>, ty: DataType) -> Expr {
    builtin.of(args.into_iter().map(|arg| arg.unrounded().cast(DataType::Double)).collect(), ty)
}

fn rounded_to(shown: DataType, result: Expr) -> Expr {
    if result.ty() == shown { result } else { Builtin(&SHOWN).of(vec![result], shown) }
}

/// The type to compute in, for a result that has `scale` digits of fraction and shows fewer.
fn computed_type(scale: u8, shown: DataType) -> DataType {
    decimal(scale.min(MAX_HIDDEN_SCALE).max(shown.scale()))
}

/// A quotient with all the digits that MySQL computes, which come in groups of nine.
fn long_quotient(args: Vec<Expr>, shown: DataType) -> Expr {
    let [a, b] = scales(&args);
    let scale = (a.next_multiple_of(9) + b.next_multiple_of(9)).max(a + b + QUOTIENT_DIGITS);
    let ty = computed_type(scale.next_multiple_of(9), shown);
    Builtin(if ty == shown { &DIV } else { &UNROUNDED_DIV }).of(args, ty)
}

impl Expr {
    /// The same number, with the digits of any quotient in it that its type does not show.
    pub(in crate::expr) fn unrounded(self) -> Self {
        match self {
            Self::Call(Call { function: Function::Builtin(builtin), mut args, ty }) => {
                if builtin == Builtin(&SHOWN) && args.len() == 1 {
                    args.remove(0)
                } else if builtin == Builtin(&DIV) && ty != DataType::Double {
                    long_quotient(args, ty)
                } else {
                    builtin.of(args, ty)
                }
            }
            other => other,
        }
    }
}

fn build_sum(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    let widest = |args: &[Expr]| decimal(scales(args).into_iter().max().unwrap_or(0));
    Ok(if has(&args, DataType::Double) {
        on_doubles(builtin, args, DataType::Double)
    } else if has_decimal(&args) {
        let shown = widest(&args);
        let args = unrounded(args);
        let ty = widest(&args);
        rounded_to(shown, builtin.of(args.into_iter().map(|arg| arg.cast(ty)).collect(), ty))
    } else {
        let ty = integer_type(&args);
        builtin.of(args, ty)
    })
}

fn build_product(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    if has(&args, DataType::Double) || !has_decimal(&args) {
        return build_sum(builtin, args);
    }
    let shown = decimal(scales(&args).iter().sum());
    let args = unrounded(args);
    let ty = computed_type(scales(&args).iter().sum(), shown);
    let args = args.into_iter().map(|arg| {
        let ty = decimal(arg.ty().scale());
        arg.cast(ty)
    });
    Ok(rounded_to(shown, builtin.of(args.collect(), ty)))
}

fn build_div(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    if has(&args, DataType::Double) {
        return Ok(on_doubles(builtin, args, DataType::Double));
    }
    let shown_scales = scales(&args);
    let shown = decimal(shown_scales[0] + QUOTIENT_DIGITS);
    let args = unrounded(args);
    Ok(if scales(&args) == shown_scales {
        builtin.of(args, shown)
    } else {
        rounded_to(shown, long_quotient(args, shown))
    })
}

fn build_intdiv(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    let ty = integer_type(&args);
    Ok(if has(&args, DataType::Double) {
        on_doubles(builtin, args, ty)
    } else {
        builtin.of(unrounded(args), ty)
    })
}

fn build_mod(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    if has(&args, DataType::Double) || has_decimal(&args) {
        return build_sum(builtin, args);
    }
    let ty = integer_type(&args[..1]);
    Ok(builtin.of(args, ty))
}

fn build_negation(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    if has(&args, DataType::Double) || has_decimal(&args) {
        return build_sum(builtin, args).map(Expr::folded);
    }
    // A literal too large to negate as an integer becomes a decimal, rather than overflow.
    let literal = args[0].as_literal().and_then(Value::as_decimal);
    let is_large = literal.is_some_and(|number| i64::try_from(-number.units).is_err());
    Ok(builtin.of(args, if is_large { decimal(0) } else { DataType::Int }).folded())
}

/// Adds or subtracts operands that have one scale.
fn additive(
    call: &Invocation,
    on_doubles: impl Fn(f64, f64) -> f64,
    on_ints: impl Fn(i64, i64) -> (i64, bool),
    on_units: impl Fn(i128, i128) -> (i128, bool),
) -> Result<ArrayRef> {
    let fast = match call.ty {
        DataType::Double => return doubles(call, on_doubles),
        DataType::Int => call.speculate(on_ints)?,
        DataType::UInt => None,
        _ => call.speculate(|a, b| {
            // The top bits tell that it is within 2^126, which has 38 digits.
            let (units, wrapped) = on_units(a, b);
            (units, wrapped | (((units >> 64) as i64).wrapping_add(1 << 62) < 0))
        })?,
    };
    let (left, right) = (call.exacts(0)?, call.exacts(1)?);
    let exact = |row| match on_units(left.at(row), right.at(row)) {
        (units, false) => units,
        (_, true) => i128::MAX,
    };
    fast.map_or_else(|| call.try_map_exact(|row| Ok(Some(exact(row)))), Ok)
}

fn doubles(call: &Invocation, compute: impl Fn(f64, f64) -> f64) -> Result<ArrayRef> {
    let (left, right) = (call.numbers(0)?, call.numbers(1)?);
    match call.speculate(|a, b| (compute(a, b), !compute(a, b).is_finite()))? {
        Some(result) => Ok(result),
        None => call.try_map_double(|row| Ok(Some(compute(left.at(row), right.at(row))))),
    }
}

fn plus(call: &Invocation) -> Result<ArrayRef> {
    additive(call, |a, b| a + b, i64::overflowing_add, i128::overflowing_add)
}

fn minus(call: &Invocation) -> Result<ArrayRef> {
    additive(call, |a, b| a - b, i64::overflowing_sub, i128::overflowing_sub)
}

fn mul(call: &Invocation) -> Result<ArrayRef> {
    let scale = call.arg(0)?.ty.scale().saturating_add(call.arg(1)?.ty.scale());
    let excess = scale.saturating_sub(call.ty.scale());
    let fast = match call.ty {
        DataType::Double => return doubles(call, |a, b| a * b),
        DataType::Int => call.speculate(i64::overflowing_mul)?,
        DataType::Decimal { .. } if excess == 0 => call.speculate(|a: i128, b: i128| {
            let (short_a, short_b) = (i128::from(a as i64), i128::from(b as i64));
            (short_a * short_b, (short_a != a) | (short_b != b))
        })?,
        _ => None,
    };
    let (left, right) = (call.exacts(0)?, call.exacts(1)?);
    let exact = |row| ratio(left.at(row), right.at(row), pow10(excess), Rounding::Nearest);
    fast.map_or_else(|| call.try_map_exact(|row| Ok(Some(exact(row)))), Ok)
}

/// `compute()`, unless the divisor is zero.
fn unless_zero<T>(
    call: &Invocation,
    is_zero: bool,
    compute: impl FnOnce() -> T,
) -> Result<Option<T>> {
    if is_zero {
        return call.null_because(Code::DivisionByZero.error("Division by 0"));
    }
    Ok(Some(compute()))
}

fn divide_doubles(call: &Invocation, compute: impl Fn(f64, f64) -> f64) -> Result<ArrayRef> {
    let (left, right) = (call.numbers(0)?, call.numbers(1)?);
    call.try_map_double(|row| {
        unless_zero(call, right.at(row) == 0.0, || compute(left.at(row), right.at(row)))
    })
}

fn divide_exacts(
    call: &Invocation,
    compute: impl Fn(Decimal, Decimal) -> i128,
) -> Result<ArrayRef> {
    let (left, right) = (call.exacts(0)?, call.exacts(1)?);
    call.try_map_exact(|row| {
        unless_zero(call, right.at(row) == 0, || compute(left.decimal(row), right.decimal(row)))
    })
}

fn div(call: &Invocation) -> Result<ArrayRef> {
    match call.ty {
        DataType::Double => divide_doubles(call, |a, b| a / b),
        ty => divide_exacts(call, |a, b| quotient(a, b, ty.scale(), Rounding::Nearest)),
    }
}

fn unrounded_div(call: &Invocation) -> Result<ArrayRef> {
    divide_exacts(call, |a, b| quotient(a, b, call.ty.scale(), Rounding::TowardZero))
}

fn intdiv(call: &Invocation) -> Result<ArrayRef> {
    if call.arg(0)?.ty != DataType::Double {
        return unrounded_div(call);
    }
    let (left, right) = (call.numbers::<f64>(0)?, call.numbers::<f64>(1)?);
    let exact = |double| with_numeral(double, |numeral| numeral.exact_decimal());
    // MySQL divides the doubles' digits, so that 0.3e0 DIV 0.1e0 is 3.
    let divide = |a, b| match (exact(a), exact(b)) {
        (Some(a), Some(b)) => quotient(a, b, 0, Rounding::TowardZero),
        _ => (a / b) as i128,
    };
    call.try_map_exact(|row| {
        unless_zero(call, right.at(row) == 0.0, || divide(left.at(row), right.at(row)))
    })
}

fn modulo(call: &Invocation) -> Result<ArrayRef> {
    if call.is_dense()
        && call.args.iter().all(|arg| arg.ty == DataType::Int)
        && let Some(remainders) =
            call.speculate(|a: i64, b| a.checked_rem(b).map_or((0, true), |rest| (rest, false)))?
    {
        return Ok(remainders);
    }
    match call.ty {
        DataType::Double => divide_doubles(call, |a, b| a % b),
        _ => divide_exacts(call, |a, b| match (i64::try_from(a.units), i64::try_from(b.units)) {
            (Ok(a), Ok(b)) => a.wrapping_rem(b).into(),
            _ => a.units.wrapping_rem(b.units),
        }),
    }
}

fn negation(call: &Invocation) -> Result<ArrayRef> {
    if call.ty == DataType::Double {
        let doubles = call.numbers::<f64>(0)?;
        return call.map(|row| -doubles.at(row));
    }
    let exacts = call.exacts(0)?;
    call.try_map_exact(|row| Ok(Some(exacts.at(row).saturating_neg())))
}
