//! Functions that take a unit of time, which arrives as a lower-case string such as `day_hour`.

use arrow_array::ArrayRef;
use chrono::{Datelike, Months};

use super::calendar::date_of;
use crate::expr::Expr;
use crate::expr::kernel::{Invocation, Written};
use crate::expr::registry::Param::{self, Any, Time};
use crate::expr::registry::{Builtin, Definition, Returns::Built, function};
use crate::types::Moment;
use crate::types::numeral::{digits_value, split_sign};
use crate::types::temporal::{self, DAY, HOUR, MAX_FSP, MINUTE, SECOND};
use crate::types::{DataType, Value, time};
use crate::{Code, Error, Result};

const UNIT: Param = Param::Is(DataType::Text);

pub const FUNCTIONS: &[Definition] = &[
    function("date_add", 3..=3, &[Any, Any, UNIT], Built(build_shift), |call| shift(call, 1)),
    function("date_sub", 3..=3, &[Any, Any, UNIT], Built(build_shift), |call| shift(call, -1)),
    function("extract", 2..=2, &[UNIT, Any], Built(build_extract), extract).total(),
    function("timestampdiff", 3..=3, &[UNIT, Time], Built(build_difference), difference).total(),
];

/// The simple units, largest first, each with its length: in months for the first three, and in
/// microseconds for the others.
const FIELDS: [(&str, i64); 9] = [
    ("quarter", 3),
    ("year", 12),
    ("month", 1),
    ("week", 7 * DAY),
    ("day", DAY),
    ("hour", HOUR),
    ("minute", MINUTE),
    ("second", SECOND),
    ("microsecond", 1),
];

/// A run of [`FIELDS`].
#[derive(Clone, Copy)]
struct Unit(&'static [(&'static str, i64)]);

impl Unit {
    fn parse(name: &[u8]) -> Result<Self> {
        let name = String::from_utf8_lossy(name);
        let (first, last) = name.split_once('_').unwrap_or((&name, &name));
        let position = |name| FIELDS.iter().position(|(field, _)| *field == name);
        match (position(first), position(last)) {
            (Some(first), Some(last))
                if !name.contains('_') || (first, last) == (1, 2) || (4..last).contains(&first) =>
            {
                Ok(Self(&FIELDS[first..=last]))
            }
            _ => Err(unknown_unit()),
        }
    }

    /// Whether all its fields are hours or smaller.
    fn is_within_day(self) -> bool {
        matches!(self.0[0].0, "hour" | "minute" | "second" | "microsecond")
    }

    fn of(arg: &Expr) -> Result<Self> {
        Self::parse(arg.as_literal().and_then(Value::as_bytes).ok_or_else(unknown_unit)?)
    }

    fn smallest(self) -> &'static str {
        self.0.last().map_or("", |(name, _)| name)
    }

    fn counts_months(self) -> bool {
        matches!(self.smallest(), "quarter" | "year" | "month")
    }

    fn has_time(self) -> bool {
        !self.counts_months() && !matches!(self.smallest(), "week" | "day")
    }

    /// Reads a compound amount such as `'1 12:30'`, in months or microseconds. When it has too few
    /// numbers, they are those of the smallest fields.
    fn read(self, text: &[u8]) -> Option<i128> {
        let (is_negative, text) = split_sign(text.trim_ascii());
        let mut fields = self.0.iter().rev();
        let mut total = 0;
        for digits in text.rsplit(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty())
        {
            let &(name, length) = fields.next()?;
            let is_fraction = name == "microsecond" && digits.len() < MAX_FSP.into();
            let count =
                if is_fraction { temporal::fraction_micros(digits) } else { digits_value(digits) };
            total += i128::from(count) * i128::from(length);
        }
        Some(if is_negative { -total } else { total })
    }

    /// `micros` moved by an amount in months or microseconds. A day that the new month lacks becomes its last.
    fn add(self, micros: i64, amount: i128) -> Option<i64> {
        if !self.counts_months() {
            return temporal::in_range(micros.checked_add(amount.try_into().ok()?)?);
        }
        let (start, months) =
            (temporal::civil(micros), Months::new(amount.unsigned_abs().try_into().ok()?));
        let end = if amount < 0 {
            start.checked_sub_months(months)
        } else {
            start.checked_add_months(months)
        };
        temporal::in_range(temporal::micros_of(end?))
    }
}

fn unknown_unit() -> Error {
    Code::WrongArguments.error("Incorrect unit of time")
}

/// As in MySQL, a string gives a string, since only its value says whether it has a time.
fn build_shift(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let unit = Unit::of(&args[2])?;
    let (start, amount) = (args.remove(0), args.remove(0));
    let amount_ty = match (unit.0, amount.ty().numeric()) {
        ([_, _, ..], _) => DataType::Text,
        ([("second", _)], DataType::Double) => DataType::Decimal { scale: MAX_FSP },
        ([("second", _)], DataType::Decimal { scale }) => {
            DataType::Decimal { scale: scale.min(MAX_FSP) }
        }
        (_, DataType::UInt) => DataType::UInt,
        _ => DataType::Int,
    };
    let fsp = if unit.smallest() == "microsecond" { MAX_FSP } else { amount_ty.scale() };
    let (start, ty) = match start.ty() {
        DataType::Date if !unit.has_time() => (start, DataType::Date),
        ty if ty.is_temporal() => (start, DataType::DateTime { fsp: fsp.max(ty.scale()) }),
        DataType::Time { fsp: own } if unit.is_within_day() => {
            (start, DataType::Time { fsp: fsp.max(own) })
        }
        DataType::Time { fsp: own } => (start.on_today(), DataType::DateTime { fsp: fsp.max(own) }),
        _ => (start.cast(DataType::Text), DataType::Text),
    };
    Ok(builtin.of([start, amount.cast(amount_ty)].into_iter().chain(args).collect(), ty))
}

fn shift(call: &Invocation, sign: i128) -> Result<ArrayRef> {
    let (starts, amounts, unit) =
        (call.arg(0)?, call.arg(1)?, Unit::parse(call.strings(2)?.at(0))?);
    let shifted = |micros, row| {
        let amount = match (unit.0, amounts.ty) {
            ([_], DataType::Decimal { .. }) => amounts.exacts()?.decimal(row).units_at(MAX_FSP),
            ([(_, length)], _) => Some(amounts.exacts()?.at(row) * i128::from(*length)),
            _ => unit.read(amounts.strings()?.at(row)),
        };
        let end = amount.and_then(|amount| unit.add(micros, sign * amount));
        match end.filter(|end| !call.ty.is_time() || end.abs() <= time::GREATEST) {
            None => call.null_because(
                Code::DatetimeOverflow.error("Datetime function: datetime field overflow"),
            ),
            end => Ok(end),
        }
    };
    if !call.ty.is_string() {
        let starts = starts.numbers()?;
        return call.try_map(|row| shifted(starts.at(row), row));
    }
    call.try_map_strings(|row, out| {
        let Some(start) =
            Moment::parse_in(starts.strings()?.at(row), call.context.settings.time_zone)
        else {
            let message = format!("Incorrect datetime value: {}", starts.value(row).abbreviated());
            return call
                .context
                .tolerate(Code::TruncatedValue.error(message))
                .map(|()| Written::Null);
        };
        let Some(micros) = shifted(start.micros, row)? else { return Ok(Written::Null) };
        let fsp = if micros % SECOND == 0 { 0 } else { MAX_FSP };
        let fsp = (start.fsp.is_some() || unit.has_time()).then_some(fsp);
        Moment { micros, fsp, ..start }.value().write_text(out);
        Ok(Written::Value)
    })
}

/// A simple unit has a function of its own.
fn build_extract(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let time = args.remove(1);
    let unit = Unit::of(&args[0])?;
    match unit.0 {
        _ if unit.is_within_day() && !time.ty().is_temporal() => {
            Ok(builtin.of(vec![args.remove(0), time.into_time()], DataType::Int))
        }
        [(name, _)] => Expr::call(name, vec![time]),
        _ => Ok(builtin.of(vec![args.remove(0), time.into_temporal()], DataType::Int)),
    }
}

/// The digits of a unit's fields, side by side. A TIME keeps its sign and all of its hours.
fn extract(call: &Invocation) -> Result<ArrayRef> {
    let (unit, times) = (Unit::parse(call.strings(0)?.at(0))?, call.numbers::<i64>(1)?);
    let is_time = call.arg(1)?.ty.is_time();
    call.map(|row| {
        let (date, micros) = (date_of(times.at(row)), times.at(row));
        let (sign, time) =
            if is_time { (micros.signum(), micros.abs()) } else { (1, micros.rem_euclid(DAY)) };
        sign * unit.0.iter().fold(0, |digits, &(name, length)| match name {
            "year" => date.year().into(),
            "month" => digits * 100 + i64::from(date.month()),
            "day" => date.day().into(),
            "hour" => digits * 100 + time / HOUR,
            "microsecond" => digits * SECOND + time % SECOND,
            _ => digits * 100 + time / length % 60,
        })
    })
}

fn build_difference(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    match Unit::of(&args[0])?.0 {
        [_] => Ok(builtin.of(args, DataType::Int)),
        _ => Err(unknown_unit()),
    }
}

fn difference(call: &Invocation) -> Result<ArrayRef> {
    let unit = Unit::parse(call.strings(0)?.at(0))?;
    let (starts, ends) = (call.numbers::<i64>(1)?, call.numbers::<i64>(2)?);
    let (counts_months, length) = (unit.counts_months(), unit.0[0].1);
    call.map(|row| {
        let (start, end) = (starts.at(row), ends.at(row));
        (if counts_months { whole_months(start, end) } else { end.saturating_sub(start) }) / length
    })
}

fn whole_months(start: i64, end: i64) -> i64 {
    if end < start {
        return -whole_months(end, start);
    }
    let month =
        |micros| i64::from(date_of(micros).year()) * 12 + i64::from(date_of(micros).month());
    let into_month = |micros: i64| (date_of(micros).day(), micros.rem_euclid(DAY));
    month(end) - month(start) - i64::from(into_month(end) < into_month(start))
}
