//! The decimals, dates and times that clients send as parameters.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use unnestdb_common::types::{Decimal, MAX_FSP, Value};

pub fn parse_decimal(text: &str) -> Option<Value> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let scale = digit_count(fraction, Decimal::MAX_SCALE)?;
    let units: i128 = [whole, fraction].concat().parse().ok()?;
    let fits = units.unsigned_abs() < 10_u128.pow(Decimal::MAX_PRECISION.into());
    fits.then_some(Value::Decimal(Decimal { units, scale }))
}

pub fn parse_date(text: &str) -> Option<Value> {
    let date = NaiveDate::parse_from_str(text, "%Y-%m-%d").ok()?;
    micros_of(date.and_time(NaiveTime::MIN), text).map(Value::Date)
}

pub fn parse_datetime(text: &str) -> Option<Value> {
    let time = NaiveDateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f").ok()?;
    let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
    let fsp = digit_count(fraction, MAX_FSP)?;
    Some(Value::DateTime { micros: micros_of(time, text)?, fsp })
}

/// Refuses what chrono reads and SQL would not: leap seconds, and years without four digits.
fn micros_of(time: NaiveDateTime, text: &str) -> Option<i64> {
    let valid = time.nanosecond() < 1_000_000_000
        && (0..=9999).contains(&time.year())
        && text.starts_with(&format!("{:04}-", time.year()));
    valid.then(|| time.and_utc().timestamp_micros())
}

/// The length of `text`, if it is at most `most` digits.
fn digit_count(text: &str, most: u8) -> Option<u8> {
    let count = u8::try_from(text.len()).ok()?;
    (count <= most && text.bytes().all(|byte| byte.is_ascii_digit())).then_some(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_read_exactly_or_refused() {
        let decimal = |units, scale| Some(Value::Decimal(Decimal { units, scale }));
        assert_eq!(parse_decimal("-12.50"), decimal(-1250, 2));
        assert_eq!(parse_decimal("-.5"), decimal(-5, 1));
        assert_eq!(parse_decimal(&"9".repeat(38)), decimal(10_i128.pow(38) - 1, 0));
        let too_long = format!("1{}", "0".repeat(38));
        let too_fine = format!("0.{}", "1".repeat(31));
        for text in ["", ".", "-", ".-5", "1e3", "1.2.3", " 1", &too_long, &too_fine] {
            assert_eq!(parse_decimal(text), None, "{text}");
        }
    }

    #[test]
    fn times_are_read_exactly_or_refused() {
        assert_eq!(parse_date("1970-01-02"), Some(Value::Date(86_400_000_000)));
        assert_eq!(
            parse_datetime("1970-01-01 00:00:01.250"),
            Some(Value::DateTime { micros: 1_250_000, fsp: 3 })
        );
        for text in ["2023-02-29", "24-01-01", "+12345-01-01", "2024-01-01 00:00:00"] {
            assert_eq!(parse_date(text), None, "{text}");
        }
        for text in ["2024-01-01", "2016-12-31 23:59:60", "2024-01-01 00:00:00.1234567"] {
            assert_eq!(parse_datetime(text), None, "{text}");
        }
    }
}
