//! Functions of TIME values.

use arrow_array::ArrayRef;

use super::INT;
use crate::expr::kernel::Invocation;
use crate::expr::registry::Param::{self, Any, Clock as AsClock, Integer, Number};
use crate::expr::registry::{Builtin, Definition, Returns::Built, function};
use crate::expr::{Expr, convert};
use crate::types::temporal::{self, MAX_FSP, SECOND};
use crate::types::time::{self, Clock};
use crate::types::{DataType, Value};
use crate::{Error, Result};

const MICROS: Param = Param::Is(DataType::Decimal { scale: MAX_FSP });

pub const FUNCTIONS: &[Definition] = &[
    function("time", 1..=1, &[AsClock], Built(|_, mut args| Ok(args.remove(0))), convert::cast),
    function("time_to_sec", 1..=1, &[AsClock], INT, |call| {
        let times = call.numbers::<i64>(0)?;
        call.map(|row| times.at(row) / SECOND)
    })
    .total(),
    function("sec_to_time", 1..=1, &[Number], Built(build_from_seconds), sec_to_time),
    function("maketime", 3..=3, &[Integer, Integer, Number], Built(build_from_seconds), maketime),
    function("addtime", 2..=2, &[Any, AsClock], Built(build_sum), |call| add(call, 1)),
    function("subtime", 2..=2, &[Any, AsClock], Built(build_sum), |call| add(call, -1)),
    function("timediff", 2..=2, &[Any], Built(build_difference), |call| add(call, -1)),
];

/// The last argument is the seconds, which decide the digits of fraction.
fn build_from_seconds(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let seconds = args.remove(args.len() - 1);
    let fsp = if seconds.ty().is_exact() { seconds.ty().scale().min(MAX_FSP) } else { MAX_FSP };
    args.push(MICROS.convert(seconds, DataType::Text));
    Ok(builtin.of(args, DataType::Time { fsp }))
}

fn sec_to_time(call: &Invocation) -> Result<ArrayRef> {
    let micros = call.exacts(0)?;
    call.try_map(|row| convert::within_times(call, row, micros.at(row)).map(Some))
}

fn maketime(call: &Invocation) -> Result<ArrayRef> {
    let (hours, minutes, micros) = (call.exacts(0)?, call.exacts(1)?, call.exacts(2)?);
    let narrow = |number: i128| number.clamp(-1 << 40, 1 << 40) as i64;
    call.try_map(|row| {
        let [hours, minutes, micros] = [hours, minutes, micros].map(|arg| narrow(arg.at(row)));
        let whole = time::from_fields([hours.abs(), minutes, micros.div_euclid(SECOND)]);
        let signed = whole.map(|whole| (whole + micros % SECOND) * if hours < 0 { -1 } else { 1 });
        signed.map(|micros| convert::within_times(call, row, micros.into())).transpose()
    })
}

/// A DATETIME if it has a date, and otherwise a TIME. Only a constant string can be told apart.
fn dated_or_not(arg: Expr, builtin: Builtin) -> Result<Expr> {
    match arg.as_literal().and_then(Value::as_bytes) {
        Some(text) if Clock::dated(text).is_some() => Ok(arg.into_temporal()),
        None if arg.ty().is_temporal() => Ok(arg),
        None if arg.ty().is_string() => Err(Error::unsupported(format!(
            "{} of a string that is not a literal; cast it to TIME or DATETIME",
            builtin.name().to_uppercase()
        ))),
        _ => Ok(arg.into_time()),
    }
}

fn build_sum(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let (start, time) = (dated_or_not(args.remove(0), builtin)?, args.remove(0));
    let fsp = start.ty().scale().max(time.ty().scale());
    let ty =
        if start.ty().is_temporal() { DataType::DateTime { fsp } } else { DataType::Time { fsp } };
    Ok(builtin.of(vec![start, time], ty))
}

/// NULL unless both have a date, or neither.
fn build_difference(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let (end, start) =
        (dated_or_not(args.remove(0), builtin)?, dated_or_not(args.remove(0), builtin)?);
    let ty = DataType::Time { fsp: end.ty().scale().max(start.ty().scale()) };
    let is_alike = end.ty().is_temporal() == start.ty().is_temporal();
    Ok(if is_alike { builtin.of(vec![end, start], ty) } else { Expr::null(ty) })
}

fn add(call: &Invocation, sign: i64) -> Result<ArrayRef> {
    let (left, right) = (call.numbers::<i64>(0)?, call.numbers::<i64>(1)?);
    call.try_map(|row| {
        let sum = left.at(row) + sign * right.at(row);
        if call.ty.is_temporal() {
            return Ok(temporal::in_range(sum));
        }
        convert::within_times(call, row, sum.into()).map(Some)
    })
}
