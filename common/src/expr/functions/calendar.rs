//! Functions that take dates apart and put them together.

use arrow_array::ArrayRef;
use chrono::{Datelike, NaiveDate};

use super::week::Mode;
use super::{DATE, INT, INTEGERS, TEXT, TIMES};
use crate::Result;
use crate::expr::kernel::Invocation;
use crate::expr::registry::Param::{self, Integer, Time};
use crate::expr::registry::{Builtin, Definition, Returns::Built, function};
use crate::expr::{Expr, convert};
use crate::types::DataType;
use crate::types::temporal::{self, DAY, HOUR, MINUTE, SECOND};

pub const DAY_NAMES: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
pub const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

const ANY: &[Param] = &[Param::Any];

pub const FUNCTIONS: &[Definition] = &[
    function("date", 1..=1, ANY, Built(build_date), convert::cast),
    function("timestamp", 1..=1, TIMES, Built(build_timestamp), convert::cast),
    function("year", 1..=1, TIMES, INT, year).total(),
    function("quarter", 1..=1, TIMES, INT, |call| of_date(call, |date| date.quarter().into()))
        .total(),
    function("month", 1..=1, TIMES, INT, |call| of_date(call, |date| date.month().into())).total(),
    function("day dayofmonth", 1..=1, TIMES, INT, |call| of_date(call, |date| date.day().into()))
        .total(),
    function("dayofweek", 1..=1, TIMES, INT, |call| {
        of_date(call, |date| date.weekday().number_from_sunday().into())
    })
    .total(),
    function("weekday", 1..=1, TIMES, INT, |call| {
        of_date(call, |date| date.weekday().num_days_from_monday().into())
    })
    .total(),
    function("dayofyear", 1..=1, TIMES, INT, |call| of_date(call, |date| date.ordinal().into()))
        .total(),
    function("weekofyear", 1..=1, TIMES, INT, |call| of_date(call, |date| Mode::ISO.week(date).1))
        .total(),
    function("week", 1..=2, &[Time, Integer], INT, |call| {
        of_week(call, |mode, date| mode.week(date).1)
    })
    .sees_nulls_after(1)
    .total(),
    function("yearweek", 1..=2, &[Time, Integer], INT, |call| of_week(call, yearweek))
        .sees_nulls_after(1)
        .total(),
    function("dayname", 1..=1, TIMES, TEXT, |call| name(call, day_name)).total(),
    function("monthname", 1..=1, TIMES, TEXT, |call| name(call, month_name)).total(),
    function("hour", 1..=1, ANY, Built(build_clock), |call| of_clock(call, |time| time / HOUR)),
    function("minute", 1..=1, ANY, Built(build_clock), |call| {
        of_clock(call, |time| time / MINUTE % 60)
    }),
    function("second", 1..=1, ANY, Built(build_clock), |call| {
        of_clock(call, |time| time / SECOND % 60)
    }),
    function("microsecond", 1..=1, ANY, Built(build_clock), |call| {
        of_clock(call, |time| time % SECOND)
    }),
    function("last_day", 1..=1, TIMES, DATE, |call| of_date(call, last_day)).total(),
    function("datediff", 2..=2, TIMES, INT, datediff).total(),
    function("to_days", 1..=1, TIMES, INT, to_days).total(),
    function("from_days", 1..=1, INTEGERS, DATE, from_days),
    function("makedate", 2..=2, INTEGERS, DATE, makedate),
];

/// TO_DAYS('1970-01-01').
const EPOCH_DAYS: i64 = 719_528;

fn build_date(_: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    Ok(args.remove(0).cast(DataType::Date))
}

fn build_timestamp(_: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let fsp = args[0].ty().scale();
    Ok(args.remove(0).cast(DataType::DateTime { fsp }))
}

pub fn date_of(micros: i64) -> NaiveDate {
    temporal::civil(micros).date()
}

fn year(call: &Invocation) -> Result<ArrayRef> {
    let times = call.numbers(0)?;
    call.map(|row| temporal::year(times.at(row)))
}

fn of_date(call: &Invocation, compute: impl Fn(NaiveDate) -> i64) -> Result<ArrayRef> {
    let times = call.numbers(0)?;
    call.map(|row| compute(date_of(times.at(row))))
}

fn of_week(call: &Invocation, compute: fn(Mode, NaiveDate) -> i64) -> Result<ArrayRef> {
    let (times, modes) = (call.numbers(0)?, call.optional_exacts(1)?);
    call.map(|row| {
        let mode =
            modes.filter(|_| !call.args[1].is_null(row)).map_or(0, |modes| modes.at(row) as u8);
        compute(Mode(mode), date_of(times.at(row)))
    })
}

fn yearweek(mode: Mode, date: NaiveDate) -> i64 {
    let (year, week) = mode.spanning_years().week(date);
    year * 100 + week
}

pub fn day_name(date: NaiveDate) -> &'static str {
    DAY_NAMES[date.weekday().num_days_from_monday() as usize]
}

pub fn month_name(date: NaiveDate) -> &'static str {
    MONTH_NAMES[date.month0() as usize]
}

fn name(call: &Invocation, name: fn(NaiveDate) -> &'static str) -> Result<ArrayRef> {
    let times = call.numbers(0)?;
    call.map_strings(|row, out| out.extend_from_slice(name(date_of(times.at(row))).as_bytes()))
}

fn build_clock(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let arg = args.remove(0);
    let arg = if arg.ty().is_temporal() { arg } else { arg.into_time() };
    Ok(builtin.of(vec![arg], DataType::Int))
}

/// Computes from the microseconds since midnight, or from a TIME's without its sign.
fn of_clock(call: &Invocation, compute: impl Fn(i64) -> i64) -> Result<ArrayRef> {
    let (times, is_time) = (call.numbers::<i64>(0)?, call.arg(0)?.ty.is_time());
    call.map(|row| {
        compute(if is_time { times.at(row).abs() } else { times.at(row).rem_euclid(DAY) })
    })
}

fn last_day(date: NaiveDate) -> i64 {
    temporal::micros_of(date) + i64::from(u32::from(date.num_days_in_month()) - date.day()) * DAY
}

fn datediff(call: &Invocation) -> Result<ArrayRef> {
    let (ends, starts) = (call.numbers::<i64>(0)?, call.numbers::<i64>(1)?);
    call.map(|row| ends.at(row).div_euclid(DAY) - starts.at(row).div_euclid(DAY))
}

fn to_days(call: &Invocation) -> Result<ArrayRef> {
    let times = call.numbers::<i64>(0)?;
    call.map(|row| times.at(row).div_euclid(DAY) + EPOCH_DAYS)
}

/// The date that is `days` after the midnight `start`.
fn days_after(start: i64, days: i128) -> Option<i64> {
    temporal::in_range(i64::try_from(days).ok()?.checked_mul(DAY)?.checked_add(start)?)
}

fn from_days(call: &Invocation) -> Result<ArrayRef> {
    let days = call.exacts(0)?;
    // MySQL gives the zero date for the days of the year 0.
    call.try_map(|row| {
        Ok(days_after(-EPOCH_DAYS * DAY, days.at(row)).filter(|_| days.at(row) > 365))
    })
}

fn makedate(call: &Invocation) -> Result<ArrayRef> {
    let (years, days) = (call.exacts(0)?, call.exacts(1)?);
    let make = |year: i128, day: i128| {
        let year = i64::try_from(year).ok().filter(|&year| year >= 0 && day > 0)?;
        let year = if year < 100 { temporal::full_year(year) } else { year };
        days_after(temporal::from_fields([year, 1, 1, 0, 0, 0])?, day - 1)
    };
    call.try_map(|row| Ok(make(years.at(row), days.at(row))))
}
