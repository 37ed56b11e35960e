//! Dates and times as microseconds since 1970, and how strings and numbers are read as them.

use std::ops::RangeInclusive;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, Timelike};

use super::numeral::{digits_value, split_digits};
use super::{Decimal, Value, pow10};
use crate::{Code, Result};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub(crate) const DAY: i64 = 24 * HOUR;
pub(crate) const MAX_FSP: u8 = 6;
/// The years 0 to 9999.
pub(crate) const RANGE: RangeInclusive<i64> = -719_528 * DAY..=2_932_897 * DAY - 1;
/// Stands for `0000-00-00` in comparisons, where what is not a date comes before every date.
pub(crate) const ZERO_DATE: i64 = *RANGE.start() - DAY;

pub(crate) fn in_range(micros: i64) -> Option<i64> {
    RANGE.contains(&micros).then_some(micros)
}

pub(crate) fn civil(micros: i64) -> NaiveDateTime {
    DateTime::from_timestamp_micros(micros).unwrap_or_default().naive_utc()
}

/// The year of [`civil`], for the years from -400 on, in a few multiplications.
#[inline]
pub(crate) fn year(micros: i64) -> i64 {
    const DAYS_IN_400_YEARS: u32 = 146_097;
    const DAYS_IN_4_YEARS: u32 = 1461;
    /// From 1 March of the year -400. Years that start in March have their leap day last.
    const DAYS_TO_1970: i64 = 719_468 + DAYS_IN_400_YEARS as i64;
    const MARCH_TO_JANUARY: u32 = 306;
    let days = (micros.wrapping_add(DAYS_TO_1970 * DAY).cast_unsigned() / DAY as u64) as u32;
    let quarter_days = days * 4 + 3;
    let (centuries, rest) =
        (quarter_days / DAYS_IN_400_YEARS, (quarter_days % DAYS_IN_400_YEARS) | 3);
    let (years, day) = (rest / DAYS_IN_4_YEARS, rest % DAYS_IN_4_YEARS / 4);
    i64::from(centuries * 100 + years + u32::from(day >= MARCH_TO_JANUARY)) - 400
}

pub(crate) fn micros_of(moment: impl Into<NaiveDateTime>) -> i64 {
    moment.into().and_utc().timestamp_micros()
}

pub(crate) fn midnight(micros: i64) -> i64 {
    micros.saturating_sub(micros.rem_euclid(DAY))
}

/// The microseconds in the last of `fsp` digits of fraction.
fn tick(fsp: u8) -> i64 {
    pow10(MAX_FSP.saturating_sub(fsp)) as i64
}

pub(crate) fn truncate(micros: i64, fsp: u8) -> i64 {
    micros.saturating_sub(micros.rem_euclid(tick(fsp)))
}

/// Rounds to `fsp` digits; `None` if that leaves the year 9999.
pub(crate) fn round(micros: i64, fsp: u8) -> Option<i64> {
    in_range(truncate(micros.saturating_add(tick(fsp) / 2), fsp))
}

/// The moment of a year, month, day, hour, minute and second, if there is one.
pub(crate) fn from_fields(fields: [i64; 6]) -> Option<i64> {
    let [year, month, day, hour, minute, second] =
        fields.map(|field| field.clamp(0, 99_999) as u32);
    let date = NaiveDate::from_ymd_opt(year as i32, month, day)?;
    in_range(micros_of(date.and_hms_opt(hour, minute, second)?))
}

/// MySQL's reading of a two-digit year.
pub(crate) fn full_year(year: i64) -> i64 {
    year + if year < 70 { 2000 } else { 1900 }
}

/// The microseconds in the digits after a point, rounded.
pub(crate) fn fraction_micros(digits: &[u8]) -> i64 {
    let kept = digits.len().min(MAX_FSP.into());
    let carry = digits.get(kept).is_some_and(|&digit| digit >= b'5');
    digits_value(&digits[..kept]) * tick(kept as u8) + i64::from(carry)
}

/// The number `YYYYMMDD`.
pub(crate) fn date_number(micros: i64) -> i64 {
    let date = civil(micros);
    i64::from(date.year()) * 10_000 + i64::from(date.month() * 100 + date.day())
}

/// The number `YYYYMMDDhhmmss.ffffff`.
pub(crate) fn datetime_number(micros: i64, fsp: u8) -> Decimal {
    let time = civil(micros);
    let clock = time.hour() * 10_000 + time.minute() * 100 + time.second();
    let whole = i128::from(date_number(micros)) * 1_000_000 + i128::from(clock);
    let scale = fsp.min(MAX_FSP);
    let fraction = micros.rem_euclid(SECOND) / tick(scale);
    Decimal { units: whole * pow10(scale) + i128::from(fraction), scale }
}

/// A date or time, as read from a string or a number.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub micros: i64,
    /// The digits of fraction that were written, or `None` for a date without a time.
    pub fsp: Option<u8>,
    /// Whether nothing else followed it.
    pub whole: bool,
}

/// The fields that a string starts with, how many it gave, and the rest of the string.
type Fields<'a> = ([i64; 6], usize, &'a [u8]);

impl Moment {
    /// Reads `2020-01-31 10:20:30.5+01:00`, with any punctuation or none, and any tail left off.
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_in(text, 0)
    }

    /// Gives a moment that is written with an offset as the time in `zone`.
    pub fn parse_in(text: &[u8], zone: i64) -> Option<Self> {
        if let Some(micros) = plain_date(text) {
            return Some(Self { micros, fsp: None, whole: true });
        }
        let text = text.trim_ascii();
        let is_packed = split_digits(text).0.len() > 4;
        let (fields, count, mut rest) = if is_packed { packed(text) } else { delimited(text) };
        let mut micros = from_fields(fields)?;
        let mut fsp = (count > 3).then_some(0);
        if count == fields.len() {
            if let Some((digits, tail)) = rest.strip_prefix(b".").map(split_digits) {
                micros += fraction_micros(digits);
                fsp = Some(digits.len().min(MAX_FSP.into()) as u8);
                rest = tail;
            }
            if let Some(offset) = zone_offset(rest) {
                micros += zone - offset;
                rest = &[];
            }
        }
        Some(Self { micros: in_range(micros)?, fsp, whole: rest.is_empty() })
    }

    /// Reads `[YY]YYMMDD[hhmmss[.ffffff]]`, in which leading zeros are lost.
    pub fn from_number(number: Decimal) -> Option<Self> {
        let (whole, fraction) =
            (number.units / pow10(number.scale), number.units % pow10(number.scale));
        let whole = i64::try_from(whole).ok().filter(|&whole| whole > 0)?;
        let has_time = whole > 99_999_999;
        let (date, time) =
            if has_time { (whole / 1_000_000, whole % 1_000_000) } else { (whole, 0) };
        let year = if date < 1_000_000 { full_year(date / 10_000) } else { date / 10_000 };
        let fields =
            [year, date / 100 % 100, date % 100, time / 10_000, time / 100 % 100, time % 100];
        let mut micros = from_fields(fields)?;
        if has_time {
            micros += Decimal { units: fraction, ..number }.units_at(MAX_FSP)? as i64;
        }
        let fsp = has_time.then_some(number.scale.min(MAX_FSP));
        Some(Self { micros: in_range(micros)?, fsp, whole: true })
    }

    /// A DATE or a DATETIME, as it was written.
    pub fn value(self) -> Value {
        let micros = self.micros;
        self.fsp.map_or(Value::Date(micros), |fsp| Value::DateTime { micros, fsp })
    }
}

/// Reads exactly `YYYY-MM-DD`, the form that nearly every date comes in.
#[inline]
fn plain_date(text: &[u8]) -> Option<i64> {
    let [y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2] = *text else { return None };
    let pair = |tens: u8, ones: u8| {
        (tens.is_ascii_digit() && ones.is_ascii_digit())
            .then(|| u32::from((tens - b'0') * 10 + (ones - b'0')))
    };
    let year = pair(y1, y2)? * 100 + pair(y3, y4)?;
    let date = NaiveDate::from_ymd_opt(year as i32, pair(m1, m2)?, pair(d1, d2)?)?;
    Some(i64::from(date.to_epoch_days()) * DAY)
}

fn packed(mut text: &[u8]) -> Fields<'_> {
    let long_year = matches!(split_digits(text).0.len(), 8 | 14..);
    let (mut fields, mut count) = ([0; 6], 0);
    while count < fields.len() {
        let start = text.strip_prefix(b"T").filter(|_| count == 3).unwrap_or(text);
        let width = if count == 0 && long_year { 4 } else { 2 };
        let digits = split_digits(&start[..width.min(start.len())]).0;
        if digits.is_empty() {
            break;
        }
        fields[count] = digits_value(digits);
        text = &start[digits.len()..];
        count += 1;
    }
    if !long_year {
        fields[0] = full_year(fields[0]);
    }
    (fields, count, text)
}

fn delimited(mut text: &[u8]) -> Fields<'_> {
    let (mut fields, mut count) = ([0; 6], 0);
    while count < fields.len() {
        let separates = |byte: &&u8| match count {
            0 => false,
            3 => byte.is_ascii_punctuation() || byte.is_ascii_whitespace() || **byte == b'T',
            _ => byte.is_ascii_punctuation(),
        };
        let (digits, rest) = split_digits(&text[text.iter().take_while(separates).count()..]);
        if digits.is_empty() {
            break;
        }
        let value = digits_value(digits);
        fields[count] = if count == 0 && digits.len() == 2 { full_year(value) } else { value };
        text = rest;
        count += 1;
    }
    (fields, count, text)
}

/// Reads all of `text` as `+hh:mm` or `-hh:mm`.
fn zone_offset(text: &[u8]) -> Option<i64> {
    let [sign @ (b'+' | b'-'), h1, h2, b':', m1 @ b'0'..=b'5', m2] = *text else { return None };
    if ![h1, h2, m2].iter().all(u8::is_ascii_digit) {
        return None;
    }
    let offset = digits_value(&[h1, h2]) * HOUR + digits_value(&[m1, m2]) * MINUTE;
    (offset <= 14 * HOUR).then_some(if sign == b'-' { -offset } else { offset })
}

/// Whether `text` could be a date and time with an offset, whose value depends on the time zone.
pub(crate) fn has_offset(text: &[u8]) -> bool {
    let text = text.trim_ascii();
    text.len() > 16 && zone_offset(&text[text.len() - 6..]).is_some()
}

/// The microseconds by which the zone `[+-]h[h]:mm`, `UTC` or `SYSTEM` is ahead of UTC. Error 1298.
pub fn time_zone(name: &[u8]) -> Result<i64> {
    let offset = match *name {
        _ if name.eq_ignore_ascii_case(b"UTC") || name.eq_ignore_ascii_case(b"SYSTEM") => Some(0),
        [sign, hour, b':', tens, ones] => zone_offset(&[sign, b'0', hour, b':', tens, ones]),
        _ => zone_offset(name),
    };
    offset.filter(|offset| *offset > -14 * HOUR).ok_or_else(|| {
        let name = String::from_utf8_lossy(name);
        Code::UnknownTimeZone.error(format!(
            "Unknown or incorrect time zone: '{name:.64}'; give an offset such as '+01:00'"
        ))
    })
}

impl Value {
    /// Reads the string of a `DATE '...'` literal.
    pub fn parse_date(text: &str) -> Option<Self> {
        let moment = Moment::parse(text.as_bytes())?;
        (moment.whole && moment.fsp.is_none()).then_some(Self::Date(moment.micros))
    }

    /// Reads the string of a `TIMESTAMP '...'` literal, with as many digits of fraction as it has.
    pub fn parse_datetime(text: &str) -> Option<Self> {
        let Moment { micros, fsp, whole } = Moment::parse(text.as_bytes())?;
        whole.then_some(Self::DateTime { micros, fsp: fsp.unwrap_or(0) })
    }
}
