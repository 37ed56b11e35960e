//! Numeric functions other than the operators.

use std::cmp::Ordering;
use std::f64::consts::PI;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BooleanArray};

use super::{DOUBLE, DOUBLES, INT, NUMBERS};
use crate::expr::coercion::text_type;
use crate::expr::kernel::{Invocation, Vector, compare};
use crate::expr::registry::{Builtin, Definition, MANY, Param, Returns::Built, function};
use crate::expr::{Comparison, Expr};
use crate::types::{DataType, Decimal, divide_rounding, pow10};
use crate::{Code, Result};

const TO_PLACES: &[Param] = &[Param::Number, Param::Integer];

pub const FUNCTIONS: &[Definition] = &[
    function("abs", 1..=1, NUMBERS, Built(build_same_type), abs).never_null(),
    function("sign", 1..=1, DOUBLES, INT, sign).total(),
    function("ceil ceiling", 1..=1, NUMBERS, Built(build_whole), |call| {
        whole(call, Ordering::Greater)
    })
    .total(),
    function("floor", 1..=1, NUMBERS, Built(build_whole), |call| whole(call, Ordering::Less))
        .total(),
    function("round", 1..=2, TO_PLACES, Built(build_places), |call| {
        to_places(call, f64::round_ties_even, divide_rounding)
    })
    .never_null(),
    function("truncate", 2..=2, TO_PLACES, Built(build_places), |call| {
        to_places(call, f64::trunc, |a, b| a / b)
    })
    .never_null(),
    function("greatest", 2..=MANY, &[Param::Any], Built(build_extreme), |call| {
        extreme(call, Comparison::Gt)
    })
    .total(),
    function("least", 2..=MANY, &[Param::Any], Built(build_extreme), |call| {
        extreme(call, Comparison::Lt)
    })
    .total(),
    function("pow power", 2..=2, DOUBLES, DOUBLE, |call| binary(call, f64::powf)).never_null(),
    function("sqrt", 1..=1, DOUBLES, DOUBLE, |call| partial(call, f64::sqrt)),
    function("exp", 1..=1, DOUBLES, DOUBLE, |call| unary(call, f64::exp)).never_null(),
    function("ln", 1..=1, DOUBLES, DOUBLE, |call| logarithm(call, f64::ln)),
    function("log", 1..=2, DOUBLES, DOUBLE, log),
    function("log2", 1..=1, DOUBLES, DOUBLE, |call| logarithm(call, f64::log2)),
    function("log10", 1..=1, DOUBLES, DOUBLE, |call| logarithm(call, f64::log10)),
    function("pi", 0..=0, &[], DOUBLE, |call| call.map(|_| PI)).total(),
    function("sin", 1..=1, DOUBLES, DOUBLE, |call| unary(call, f64::sin)).total(),
    function("cos", 1..=1, DOUBLES, DOUBLE, |call| unary(call, f64::cos)).total(),
    function("tan", 1..=1, DOUBLES, DOUBLE, |call| unary(call, f64::tan)).total(),
    function("cot", 1..=1, DOUBLES, DOUBLE, |call| unary(call, |x| x.tan().recip())).never_null(),
    function("asin", 1..=1, DOUBLES, DOUBLE, |call| partial(call, f64::asin)),
    function("acos", 1..=1, DOUBLES, DOUBLE, |call| partial(call, f64::acos)),
    function("atan atan2", 1..=2, DOUBLES, DOUBLE, atan).total(),
    function("degrees", 1..=1, DOUBLES, DOUBLE, |call| unary(call, f64::to_degrees)).never_null(),
    function("radians", 1..=1, DOUBLES, DOUBLE, |call| unary(call, f64::to_radians)).total(),
];

fn unary(call: &Invocation, compute: fn(f64) -> f64) -> Result<ArrayRef> {
    let doubles = call.numbers(0)?;
    call.try_map_double(|row| Ok(Some(compute(doubles.at(row)))))
}

fn binary(call: &Invocation, compute: fn(f64, f64) -> f64) -> Result<ArrayRef> {
    let (left, right) = (call.numbers(0)?, call.numbers(1)?);
    call.try_map_double(|row| Ok(Some(compute(left.at(row), right.at(row)))))
}

/// A function that is NULL outside its domain.
fn partial(call: &Invocation, compute: fn(f64) -> f64) -> Result<ArrayRef> {
    let doubles = call.numbers(0)?;
    call.try_map_double(|row| Ok(Some(compute(doubles.at(row))).filter(|value| !value.is_nan())))
}

fn atan(call: &Invocation) -> Result<ArrayRef> {
    if call.args.len() == 1 { unary(call, f64::atan) } else { binary(call, f64::atan2) }
}

fn no_logarithm(call: &Invocation) -> Result<Option<f64>> {
    call.null_because(Code::InvalidLogarithm.error("Invalid argument for logarithm"))
}

fn logarithm(call: &Invocation, compute: fn(f64) -> f64) -> Result<ArrayRef> {
    let doubles = call.numbers::<f64>(0)?;
    call.try_map_double(|row| match doubles.at(row) {
        value if value > 0.0 => Ok(Some(compute(value))),
        _ => no_logarithm(call),
    })
}

fn log(call: &Invocation) -> Result<ArrayRef> {
    if call.args.len() == 1 {
        return logarithm(call, f64::ln);
    }
    let (bases, values) = (call.numbers::<f64>(0)?, call.numbers::<f64>(1)?);
    call.try_map_double(|row| match (bases.at(row), values.at(row)) {
        (base, value) if base > 0.0 && base != 1.0 && value > 0.0 => Ok(Some(value.log(base))),
        _ => no_logarithm(call),
    })
}

fn build_same_type(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    let ty = args[0].ty();
    Ok(builtin.of(args, ty))
}

fn abs(call: &Invocation) -> Result<ArrayRef> {
    if call.ty == DataType::Double {
        return unary(call, f64::abs);
    }
    let exacts = call.exacts(0)?;
    call.try_map_exact(|row| Ok(Some(exacts.at(row).saturating_abs())))
}

fn sign(call: &Invocation) -> Result<ArrayRef> {
    let doubles = call.numbers::<f64>(0)?;
    call.map(|row| i64::from(doubles.at(row) > 0.0) - i64::from(doubles.at(row) < 0.0))
}

fn build_whole(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let arg = args.remove(0).unrounded();
    Ok(match arg.ty() {
        DataType::Double => builtin.of(vec![arg], DataType::Double),
        DataType::Decimal { .. } => builtin.of(vec![arg], DataType::Decimal { scale: 0 }),
        _ => arg,
    })
}

/// The nearest whole number on the given side.
fn whole(call: &Invocation, side: Ordering) -> Result<ArrayRef> {
    if call.ty == DataType::Double {
        return unary(call, if side.is_lt() { f64::floor } else { f64::ceil });
    }
    let (exacts, one) = (call.exacts(0)?, pow10(call.arg(0)?.ty.scale()));
    call.map(|row| {
        let units = exacts.at(row);
        units.div_euclid(one) + i128::from(side.is_gt() && units % one != 0)
    })
}

/// A decimal's result has as many digits of fraction as a constant second argument asks for.
fn build_places(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let places = args.get(1).map_or(Some(0), |places| Some(places.constant()?.as_decimal()?.units));
    let ty = match (args[0].ty(), places) {
        (DataType::Decimal { .. }, Some(places)) => {
            DataType::Decimal { scale: places.clamp(0, Decimal::MAX_SCALE.into()) as u8 }
        }
        (ty, _) => ty,
    };
    let number = args.remove(0).unrounded();
    args.insert(0, number);
    Ok(builtin.of(args, ty))
}

fn to_places(
    call: &Invocation,
    whole_double: fn(f64) -> f64,
    divide: fn(i128, i128) -> i128,
) -> Result<ArrayRef> {
    let places = call.optional_exacts(1)?;
    let places = |row| places.map_or(0, |places| places.at(row).clamp(-400, 400) as i32);
    if call.ty == DataType::Double {
        let doubles = call.numbers(0)?;
        return call.try_map_double(|row| {
            Ok(Some(double_to_places(doubles.at(row), places(row), whole_double)))
        });
    }
    let (exacts, scale) = (call.exacts(0)?, call.ty.scale());
    call.try_map_exact(|row| {
        let number = exacts.decimal(row);
        let dropped = (i32::from(number.scale) - places(row).min(scale.into())).max(0);
        if dropped > Decimal::MAX_PRECISION.into() {
            return Ok(Some(0));
        }
        let step = pow10(dropped as u8);
        let rounded = Decimal { units: divide(number.units, step).saturating_mul(step), ..number };
        rounded.units_at(scale).ok_or_else(|| call.overflow(row)).map(Some)
    })
}

pub(super) fn double_to_places(value: f64, places: i32, whole: fn(f64) -> f64) -> f64 {
    let factor = 10_f64.powf(places.abs().into());
    match places {
        ..0 if factor.is_infinite() => 0.0,
        ..0 => whole(value / factor) * factor,
        _ if (value * factor).is_finite() => whole(value * factor) / factor,
        _ => value,
    }
}

fn build_extreme(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    if args.iter().any(|arg| arg.ty().is_temporal()) {
        args = args.into_iter().map(Expr::into_temporal).collect();
    }
    let common = DataType::common(args.iter().map(Expr::ty));
    let ty = if common.is_text() { text_type(args.iter())? } else { common };
    Ok(builtin.of(args.into_iter().map(|arg| arg.cast(ty)).collect(), ty))
}

/// Keeps, from left to right, the argument that `beats` the best so far.
fn extreme(call: &Invocation, beats: Comparison) -> Result<ArrayRef> {
    let mut best = call.arg(0)?.expanded(call.rows())?;
    for arg in &call.args[1..] {
        let pair = [arg.expanded(call.rows())?, best];
        let wins = compare::compare(beats, &call.with_args(&pair))?;
        let wins = wins.as_boolean();
        best = Vector {
            array: arrow_select::zip::zip(wins, &pair[0].array, &pair[1].array)?,
            ty: call.ty,
        };
    }
    let dead = BooleanArray::new(!call.live.inner(), None);
    Ok(arrow_select::nullif::nullif(&best.array, &dead)?)
}
