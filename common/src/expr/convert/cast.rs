//! The kernels of the casts, which warn of what they cannot convert and give the nearest thing.

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, new_null_array};

use super::source::{Number, Source};
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, Written};
use crate::types::numeral::{Numeral, Reading};
use crate::types::temporal::{self, ZERO_DATE};
use crate::types::time::GREATEST;
use crate::types::{ColumnType, DataType, Decimal, Value, json, pow10};
use crate::{Code, Result};

pub fn cast(call: &Invocation) -> Result<ArrayRef> {
    let (arg, source) = (call.arg(0)?, Source::of(call)?);
    match call.ty {
        DataType::Null => Ok(new_null_array(&call.ty.physical(), call.rows())),
        DataType::Bool => call.test(|row| Ok(double(call, &source, row)? != 0.0)),
        DataType::Int => call.try_map(|row| Ok(Some(integer(call, &source, row)? as i64))),
        DataType::UInt => call.try_map(|row| Ok(Some(integer(call, &source, row)? as u64))),
        DataType::Decimal { .. } if let Some(widened) = call.speculate_widening()? => Ok(widened),
        DataType::Decimal { scale } => call.try_map(|row| {
            let units = units(call, &source, row, scale)?;
            if Decimal::fits(units) { Ok(Some(units)) } else { Err(call.overflow(row)) }
        }),
        DataType::Float => {
            call.try_map_double(|row| Ok(Some((double(call, &source, row)? as f32).into())))
        }
        DataType::Double if arg.ty == DataType::Float => Ok(arg.array.clone()),
        DataType::Double => call.try_map(|row| double(call, &source, row).map(Some)),
        DataType::Text | DataType::Collated(_) if arg.ty == DataType::Binary => validated(call),
        DataType::Text | DataType::Collated(_) | DataType::Binary
            if arg.ty.is_string() || arg.ty == DataType::Json =>
        {
            Ok(arg.array.clone())
        }
        DataType::Text | DataType::Collated(_) | DataType::Binary => {
            call.map_strings(|row, out| arg.value(row).write_text(out))
        }
        DataType::DateTime { fsp } if arg.ty.is_temporal() && arg.ty.scale() <= fsp => {
            Ok(arg.array.clone())
        }
        DataType::Time { .. } => call.try_map(|row| clock(call, &source, row)),
        DataType::Coded(coding) => super::assign(ColumnType::Coded(coding), "", false, call),
        DataType::Json => call.try_map_strings(|row, out| {
            let value = match &source {
                Source::String(strings) => json::parse(strings.at(row))?,
                _ => json::scalar(&arg.value(row)),
            };
            json::write(&value, out).map(|()| Written::Value)
        }),
        DataType::Date => call.try_map(|row| Ok(time(call, &source, row)?.map(temporal::midnight))),
        DataType::DateTime { fsp } => call.try_map(|row| match time(call, &source, row)? {
            Some(micros) => temporal::round(micros, fsp)
                .map_or_else(|| not_a_time(call, row), |micros| Ok(Some(micros))),
            None => Ok(None),
        }),
    }
}

/// The start of the first argument, quoted for a message.
pub fn quoted(call: &Invocation, row: usize) -> String {
    let text = call.args.first().map(|arg| arg.value(row).to_string());
    Value::Text(text.unwrap_or_default()).abbreviated()
}

#[cold]
fn truncated(call: &Invocation, row: usize, kind: &str) -> Result<()> {
    let message = format!("Truncated incorrect {kind} value: {}", quoted(call, row));
    call.context.tolerate(Code::TruncatedValue.error(message))
}

fn not_a_time(call: &Invocation, row: usize) -> Result<Option<i64>> {
    let message = format!("Incorrect datetime value: {}", quoted(call, row));
    call.null_because(Code::TruncatedValue.error(message))
}

#[inline]
fn double(call: &Invocation, source: &Source, row: usize) -> Result<f64> {
    let number = source.number(row);
    let value = number.double();
    if number.reading() != Reading::Whole || !value.is_finite() {
        // MySQL reads a blank string as zero without a word.
        if !matches!(source, Source::String(strings) if strings.at(row).trim_ascii().is_empty()) {
            truncated(call, row, "DOUBLE")?;
        }
        return Ok(value.clamp(f64::MIN, f64::MAX));
    }
    Ok(value)
}

/// An integer within 64 bits, signed or not, which the caller wraps around into its own type.
fn integer(call: &Invocation, source: &Source, row: usize) -> Result<i128> {
    let (number, wraps) = match source {
        Source::String(strings) => (Number::Written(Numeral::scan_integer(strings.at(row))), true),
        _ => (source.number(row), call.arg(0)?.ty == DataType::UInt || call.ty == DataType::UInt),
    };
    let value = number.integer();
    let kept = value.clamp(i64::MIN.into(), if wraps { u64::MAX.into() } else { i64::MAX.into() });
    if kept != value || number.reading() != Reading::Whole {
        truncated(call, row, "INTEGER")?;
    }
    Ok(kept)
}

#[inline]
fn units(call: &Invocation, source: &Source, row: usize, scale: u8) -> Result<i128> {
    let number = source.number(row);
    if number.reading() != Reading::Whole {
        truncated(call, row, "DECIMAL")?;
    }
    Ok(number.units_at(scale))
}

fn time(call: &Invocation, source: &Source, row: usize) -> Result<Option<i64>> {
    let Some(moment) = source.moment(row, call.context.settings.time_zone) else {
        return not_a_time(call, row);
    };
    if !moment.whole {
        truncated(call, row, if moment.fsp.is_some() { "datetime" } else { "date" })?;
    }
    Ok(Some(moment.micros))
}

fn clock(call: &Invocation, source: &Source, row: usize) -> Result<Option<i64>> {
    let clock = source.clock(row);
    if !clock.is_some_and(|clock| clock.whole) {
        truncated(call, row, "time")?;
    }
    clock.map(|clock| within_times(call, row, clock.micros.into())).transpose()
}

/// The call's TIME that is nearest to `micros`, with a warning if that is out of range.
pub fn within_times(call: &Invocation, row: usize, micros: i128) -> Result<i64> {
    let kept = micros.clamp((-GREATEST).into(), GREATEST.into());
    if kept != micros {
        truncated(call, row, "time")?;
    }
    Ok(crate::types::time::round(kept as i64, call.ty.scale()))
}

/// Binary strings as text, with NULL for those that are not UTF-8.
fn validated(call: &Invocation) -> Result<ArrayRef> {
    let strings = call.strings(0)?;
    let invalid = call.test(|row| {
        let bytes = strings.at(row);
        let Err(error) = str::from_utf8(bytes) else { return Ok(false) };
        let shown: Vec<u8> = bytes[error.valid_up_to()..].iter().take(3).copied().collect();
        let message = format!("Invalid utf8mb4 character string: '{}'", hex::encode_upper(shown));
        call.context.tolerate(Code::InvalidCharacterString.error(message)).map(|()| true)
    })?;
    Ok(arrow_select::nullif::nullif(&call.arg(0)?.array, invalid.as_boolean())?)
}

/// `CAST(x AS DECIMAL(precision, scale))`, with the precision as the second argument.
pub fn bounded_decimal(call: &Invocation) -> Result<ArrayRef> {
    let (source, precision) = (Source::of(call)?, call.exacts(1)?.length(0));
    let most = pow10(u8::try_from(precision).unwrap_or(u8::MAX)) - 1;
    call.try_map(|row| {
        let units = units(call, &source, row, call.ty.scale())?;
        if units.unsigned_abs() > most.unsigned_abs() {
            if precision > Decimal::MAX_PRECISION.into() {
                return Err(call.overflow(row));
            }
            let message = format!(
                "Out of range value {} for a DECIMAL of {precision} digits",
                quoted(call, row)
            );
            call.context.tolerate(Code::ValueOutOfRange.error(message))?;
        }
        Ok(Some(units.clamp(-most, most)))
    })
}

/// `CAST(x AS CHAR(length))` or `BINARY(length)`, with the length as the second argument.
pub fn bounded_string(call: &Invocation) -> Result<ArrayRef> {
    let (strings, length) = (call.strings(0)?, call.exacts(1)?.length(0));
    let charset = Charset::of(call.ty);
    call.try_map_strings(|row, out| {
        let (kept, lost) = charset.split(strings.at(row), length);
        if !lost.is_empty() {
            truncated(call, row, &format!("{}({length})", call.ty).to_uppercase())?;
        }
        out.extend_from_slice(kept);
        if charset == Charset::Bytes {
            if !call.may_write(length)? {
                return Ok(Written::TooLong);
            }
            out.resize(length, 0);
        }
        Ok(Written::Value)
    })
}

/// Only the operand with the smaller scale is converted, so saturating it keeps the order exact.
pub fn compared_decimal(call: &Invocation) -> Result<ArrayRef> {
    let (Source::Exact(exacts), scale) = (Source::of(call)?, call.ty.scale()) else {
        return cast(call);
    };
    if let Some(widened) = call.speculate_widening()? {
        return Ok(widened);
    }
    call.map(|row| Number::Exact(exacts.decimal(row)).units_at(scale))
}

pub fn compared_time(call: &Invocation) -> Result<ArrayRef> {
    let source = Source::of(call)?;
    call.try_map(|row| Ok(Some(time(call, &source, row)?.unwrap_or(ZERO_DATE))))
}

/// What is not a time counts as 00:00:00.
pub fn compared_clock(call: &Invocation) -> Result<ArrayRef> {
    let source = Source::of(call)?;
    call.try_map(|row| Ok(Some(clock(call, &source, row)?.unwrap_or(0))))
}
