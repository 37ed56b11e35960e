//! TIME values as signed microseconds, and how strings and numbers are read as them.

use std::fmt;

use super::Moment;
use super::numeral::{digits_value, split_digits};
use super::temporal::{self, DAY, HOUR, MAX_FSP, MINUTE, SECOND};
use super::{Decimal, Value, pow10};

/// 838:59:59. The least TIME is its negative.
pub(crate) const GREATEST: i64 = 839 * HOUR - SECOND;

/// A time of day or a duration, as read from a string or a number. It may be beyond [`GREATEST`].
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub micros: i64,
    /// The digits of fraction that were written.
    pub fsp: u8,
    /// Whether nothing else followed it.
    pub whole: bool,
}

impl Clock {
    /// Reads `[-][days ]hours[:minutes[:seconds]]` or `[-][[h]mm]ss`, each with any fraction, or the
    /// time in a date and time.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = text.trim_ascii();
        if let Some(moment) = Self::dated(text) {
            return Some(moment.into());
        }
        let unsigned = text.strip_prefix(b"-");
        let (first, mut rest) = number(unsigned.unwrap_or(text), b"")?;
        let (mut fields, mut count) = ([first, 0, 0], 1);
        let after_days = number(rest, b" ");
        if let Some((hours, tail)) = after_days {
            (fields[0], rest) = (24 * first + hours, tail);
        }
        while let Some((field, tail)) = number(rest, b":").filter(|_| count < fields.len()) {
            (fields[count], rest, count) = (field, tail, count + 1);
        }
        if count == 1 && after_days.is_none() {
            fields = unpacked(first);
        }
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), split_digits);
        let micros = from_fields(fields)? + temporal::fraction_micros(fraction);
        Some(Self {
            micros: if unsigned.is_some() { -micros } else { micros },
            fsp: fraction.len().min(MAX_FSP.into()) as u8,
            whole: rest.is_empty(),
        })
    }

    /// The date and time that `text` is, if it is too long to be a time alone.
    pub fn dated(text: &[u8]) -> Option<Moment> {
        let (digits, rest) = split_digits(text.trim_ascii());
        let has_date = digits.len() >= 12 || !digits.is_empty() && rest.starts_with(b"-");
        has_date.then(|| Moment::parse(text)).flatten().filter(|moment| moment.fsp.is_some())
    }

    /// Reads `[h]hmmss[.ffffff]`, or the time in a date and time.
    pub fn from_number(number: Decimal) -> Option<Self> {
        let micros = number.units_at(MAX_FSP)?;
        let (whole, fraction) = (micros.abs() / pow10(MAX_FSP), micros.abs() % pow10(MAX_FSP));
        if whole >= pow10(10) {
            return Moment::from_number(number).map(Self::from);
        }
        let magnitude = from_fields(unpacked(whole as i64))? + fraction as i64;
        let fsp = number.scale.min(MAX_FSP);
        Some(Self { micros: magnitude * micros.signum() as i64, fsp, whole: true })
    }
}

impl From<Moment> for Clock {
    fn from(Moment { micros, fsp, whole }: Moment) -> Self {
        Self { micros: micros.rem_euclid(DAY), fsp: fsp.unwrap_or(0), whole }
    }
}

/// The number after `mark`, which is made no larger than any sum of fields can bear, and the rest.
fn number<'a>(text: &'a [u8], mark: &[u8]) -> Option<(i64, &'a [u8])> {
    let (digits, rest) = split_digits(text.strip_prefix(mark)?);
    (!digits.is_empty()).then(|| (digits_value(digits).min(10_000_000_000), rest))
}

fn unpacked(number: i64) -> [i64; 3] {
    [number / 10_000, number / 100 % 100, number % 100]
}

/// Hours that are not negative, minutes and seconds.
pub(crate) fn from_fields([hours, minutes, seconds]: [i64; 3]) -> Option<i64> {
    let fits = (0..60).contains(&minutes) && (0..60).contains(&seconds);
    fits.then(|| hours.min(1 << 20) * HOUR + minutes * MINUTE + seconds * SECOND)
}

/// Rounds to `fsp` digits, and a half away from zero.
pub(crate) fn round(micros: i64, fsp: u8) -> i64 {
    let half = temporal::tick(fsp) / 2;
    temporal::truncate(micros.saturating_abs().saturating_add(half), fsp) * micros.signum()
}

/// The hours, minutes, seconds and microseconds, without the sign.
pub fn time_fields(micros: i64) -> [i64; 4] {
    let micros = micros.saturating_abs();
    [micros / HOUR, micros / MINUTE % 60, micros / SECOND % 60, micros % SECOND]
}

/// The number `hhmmss.ffffff`.
pub(crate) fn time_number(micros: i64, fsp: u8) -> Decimal {
    let ([hours, minutes, seconds, fraction], scale) = (time_fields(micros), fsp.min(MAX_FSP));
    let whole = i128::from(hours * 10_000 + minutes * 100 + seconds);
    let units = whole * pow10(scale) + i128::from(fraction) / pow10(MAX_FSP - scale);
    Decimal { units: units * i128::from(micros.signum()), scale }
}

pub(super) fn write(f: &mut fmt::Formatter<'_>, micros: i64, fsp: u8) -> fmt::Result {
    let [hours, minutes, seconds, fraction] = time_fields(micros);
    write!(f, "{}{hours:02}:{minutes:02}:{seconds:02}", if micros < 0 { "-" } else { "" })?;
    if let fsp @ 1.. = fsp.min(MAX_FSP) {
        let fraction = fraction / temporal::tick(fsp);
        write!(f, ".{fraction:0width$}", width = usize::from(fsp))?;
    }
    Ok(())
}

impl Value {
    /// Reads the string of a `TIME '...'` literal, with as many digits of fraction as it has.
    pub fn parse_time(text: &str) -> Option<Self> {
        let Clock { micros, fsp, whole } = Clock::parse(text.as_bytes())?;
        let is_time = whole && micros.abs() <= GREATEST && Clock::dated(text.as_bytes()).is_none();
        is_time.then_some(Self::Time { micros, fsp })
    }
}
