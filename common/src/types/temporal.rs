//! Dates and times as microseconds since 1970.

use std::ops::RangeInclusive;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, Timelike};

use super::numeral::digits_value;
use super::{Decimal, pow10};

pub const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
pub const MAX_FSP: u8 = 6;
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
pub(crate) fn tick(fsp: u8) -> i64 {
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
