//! The current time, Unix time and SLEEP.

use std::time::{Duration, Instant};

use arrow_array::ArrayRef;

use super::date_format::DATE_FORMAT;
use super::{DATE, DOUBLES, INT, TIMES};
use crate::expr::convert::checked_fsp;
use crate::expr::kernel::Invocation;
use crate::expr::registry::Param::{self, Number};
use crate::expr::registry::{Builtin, Definition, Returns::Built, function};
use crate::expr::{Expr, Function};
use crate::types::temporal::{self, MAX_FSP, SECOND};
use crate::types::{DataType, TimeZone, pow10};
use crate::{Code, Result};

const NOW: Definition = function(
    "now current_timestamp localtime localtimestamp",
    0..=1,
    &[Param::Any],
    Built(build_now),
    now,
)
.total();
const UTC_NOW: Definition =
    function("utc_timestamp", 0..=1, &[Param::Any], Built(build_now), utc_now).total();
const TODAY: Definition = function("curdate current_date", 0..=0, &[], DATE, now).total();
const ON_TODAY: Definition = function("cast/today", 1..=1, &[], DATE, on_today).total();

/// Those whose value depends on when the statement started.
pub const CURRENT: &[Definition] = &[
    NOW,
    TODAY,
    ON_TODAY,
    function("curtime", 0..=1, &[Param::Any], Built(build_time), now).total(),
    UTC_NOW,
    function("utc_date", 0..=0, &[], DATE, utc_now).total(),
    function("utc_time", 0..=1, &[Param::Any], Built(build_time), utc_now).total(),
];

const TO_UNIX: Definition =
    function("unix_timestamp", 0..=1, TIMES, Built(build_unix_timestamp), |call| {
        unix_time(call, call.context.settings.time_zone)
    })
    .total();
const UTC_TO_UNIX: Definition =
    function("unix_timestamp/utc", 1..=1, TIMES, INT, |call| unix_time(call, TimeZone::UTC))
        .total();
const FROM_UNIX: Definition = function(
    "from_unixtime",
    1..=2,
    &[Number, Param::Is(DataType::Text)],
    Built(build_from_unixtime),
    from_unixtime,
);

pub const FUNCTIONS: &[Definition] = &[
    TO_UNIX,
    UTC_TO_UNIX,
    FROM_UNIX,
    function("sysdate", 0..=1, &[Param::Any], Built(build_now), sysdate).total().volatile(),
    function("sleep", 1..=1, DOUBLES, INT, sleep).sees_nulls_after(0).never_null().volatile(),
];

/// The last moment of Unix time in MySQL: 3001-01-18 23:59:59.999999.
pub(super) const UNIX_TIME_END: i64 = 32_536_771_200 * SECOND - 1;

/// Whether the function's value depends on when the statement started.
pub fn reads_clock(function: &Function) -> bool {
    matches!(function, Function::Builtin(builtin) if CURRENT.iter().any(|it| Builtin(it) == *builtin))
}

/// Whether its value depends on the session's time zone, if not on the clock.
pub fn reads_time_zone(function: &Function) -> bool {
    let zoned = [&TO_UNIX, &FROM_UNIX, &super::zones::LOCAL].map(Builtin);
    matches!(function, Function::Builtin(builtin) if zoned.contains(builtin))
}

impl Expr {
    /// The same moment in UTC, if this is NOW() or a stored TIMESTAMP. Converting its value would
    /// not do, since a zone's clocks show some times twice.
    pub fn instant(&self) -> Option<Self> {
        match self.as_call()? {
            (Function::Builtin(builtin), []) if *builtin == Builtin(&NOW) => {
                Some(Builtin(&UTC_NOW).of(Vec::new(), self.ty()))
            }
            _ => self.as_stored_time().cloned(),
        }
    }

    /// A TIME as a DATETIME, counted from the start of today.
    pub(in crate::expr) fn on_today(self) -> Self {
        let fsp = self.ty().scale();
        Builtin(&ON_TODAY).of(vec![self], DataType::DateTime { fsp })
    }
}

fn digits(builtin: Builtin, args: &[Expr]) -> Result<u8> {
    let fsp = args.first().map_or(Some(0), |fsp| fsp.constant()?.as_decimal()?.units_at(0));
    let not_constant =
        || Code::WrongArguments.error(format!("Incorrect arguments to {}", builtin.name()));
    checked_fsp(fsp.ok_or_else(not_constant)?, builtin.name())
}

fn build_now(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    Ok(builtin.of(Vec::new(), DataType::DateTime { fsp: digits(builtin, &args)? }))
}

fn build_time(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    Ok(builtin.of(Vec::new(), DataType::Time { fsp: digits(builtin, &args)? }))
}

/// The part of a moment that the call's type has.
fn reading(call: &Invocation, micros: i64) -> Result<ArrayRef> {
    let micros = temporal::truncate(micros, call.ty.scale());
    call.map(|_| match call.ty {
        DataType::Date => temporal::midnight(micros),
        DataType::Time { .. } => micros - temporal::midnight(micros),
        _ => micros,
    })
}

fn now(call: &Invocation) -> Result<ArrayRef> {
    reading(call, call.context.settings.local_now())
}

fn utc_now(call: &Invocation) -> Result<ArrayRef> {
    reading(call, call.context.settings.now)
}

fn sysdate(call: &Invocation) -> Result<ArrayRef> {
    reading(call, call.context.settings.time_zone.local(chrono::Utc::now().timestamp_micros()))
}

fn on_today(call: &Invocation) -> Result<ArrayRef> {
    let (times, today) =
        (call.numbers::<i64>(0)?, temporal::midnight(call.context.settings.local_now()));
    call.map(|row| today + times.at(row))
}

fn build_unix_timestamp(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let time = args.pop().map_or_else(|| Builtin(&NOW).build(Vec::new()), Ok)?;
    let ty = time.ty().numeric();
    Ok(match time.instant() {
        Some(utc) => Builtin(&UTC_TO_UNIX).of(vec![utc], ty),
        None => builtin.of(vec![time], ty),
    })
}

fn unix_time(call: &Invocation, zone: TimeZone) -> Result<ArrayRef> {
    let (times, tick) = (call.numbers::<i64>(0)?, pow10(MAX_FSP.saturating_sub(call.ty.scale())));
    call.try_map_exact(|row| match zone.utc(times.at(row)) {
        micros @ SECOND..=UNIX_TIME_END => Ok(Some(i128::from(micros) / tick)),
        _ => Ok(Some(0)),
    })
}

fn build_from_unixtime(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let format = args.split_off(1);
    let fsp =
        if args[0].ty() == DataType::Double { MAX_FSP } else { args[0].ty().scale().min(MAX_FSP) };
    let time = builtin.of(args, DataType::DateTime { fsp });
    if format.is_empty() {
        return Ok(time);
    }
    Builtin(&DATE_FORMAT).build([time].into_iter().chain(format).collect())
}

fn from_unixtime(call: &Invocation) -> Result<ArrayRef> {
    let arg = call.arg(0)?;
    call.try_map(|row| {
        let micros = match arg.ty {
            DataType::Double => {
                Some((arg.numbers::<f64>()?.at(row) * SECOND as f64).round() as i128)
            }
            _ => arg.exacts()?.decimal(row).units_at(MAX_FSP),
        };
        Ok(micros
            .and_then(|micros| i64::try_from(micros).ok())
            .filter(|micros| (0..=UNIX_TIME_END).contains(micros))
            .map(|micros| call.context.settings.time_zone.local(micros)))
    })
}

fn sleep(call: &Invocation) -> Result<ArrayRef> {
    /// How long a cancelled statement may go on sleeping.
    const NAP: Duration = Duration::from_millis(10);
    let (arg, seconds) = (call.arg(0)?, call.numbers::<f64>(0)?);
    call.try_map(|row| {
        if arg.is_null(row) || seconds.at(row) < 0.0 {
            return Err(call.wrong_arguments());
        }
        let (start, wanted) =
            (Instant::now(), Duration::try_from_secs_f64(seconds.at(row)).unwrap_or(Duration::MAX));
        while let Some(left) = wanted.checked_sub(start.elapsed()) {
            call.context.check_cancelled()?;
            call.context.quota.while_paused(|| std::thread::sleep(left.min(NAP)));
        }
        Ok(Some(0_i64))
    })
}
