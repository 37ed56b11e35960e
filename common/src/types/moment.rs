//! Reads strings and numbers as dates and times.

use chrono::NaiveDate;

use super::numeral::{digits_value, split_digits};
use super::temporal::{DAY, MAX_FSP, fraction_micros, from_fields, full_year, in_range};
use super::zone::{TimeZone, zone_offset};
use super::{Decimal, Value, pow10};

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
        Self::parse_in(text, TimeZone::UTC)
    }

    /// Gives a moment that is written with an offset as the time in `zone`.
    pub fn parse_in(text: &[u8], zone: TimeZone) -> Option<Self> {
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
                micros = zone.local(micros - offset);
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
