//! Time zones: offsets from UTC, and the zones of the IANA database that is built in.

use chrono::{DateTime, MappedLocalTime, TimeZone as _};
use chrono_tz::{GapInfo, TZ_VARIANTS, Tz};

use super::numeral::digits_value;
use super::temporal::{HOUR, MINUTE};
use crate::{Code, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeZone {
    /// In microseconds ahead of UTC.
    Offset(i64),
    Named(Tz),
}

/// When a zone's clocks show some time, in UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Occurrence {
    Once(i64),
    /// They are put back over it. This is the first time.
    Twice(i64),
    /// They are put forward over it, at this moment.
    Never(i64),
}

impl Default for TimeZone {
    fn default() -> Self {
        Self::UTC
    }
}

impl TimeZone {
    pub const UTC: Self = Self::Offset(0);

    /// Reads `[+-]h[h]:mm`, `SYSTEM`, which is UTC, or a name in any case. Error 1298.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let is = |name: &str| text.eq_ignore_ascii_case(name.as_bytes());
        let offset = match *text {
            _ if is("UTC") || is("SYSTEM") => Some(0),
            [sign, hour, b':', tens, ones] => zone_offset(&[sign, b'0', hour, b':', tens, ones]),
            _ => zone_offset(text),
        };
        let named = || {
            let exact = str::from_utf8(text).ok()?.parse().ok();
            exact.or_else(|| TZ_VARIANTS.iter().copied().find(|zone| is(zone.name())))
        };
        let offset = offset.filter(|offset| *offset > -14 * HOUR).map(Self::Offset);
        offset.or_else(|| named().map(Self::Named)).ok_or_else(|| {
            let text = String::from_utf8_lossy(text);
            Code::UnknownTimeZone.error(format!("Unknown or incorrect time zone: '{text:.64}'"))
        })
    }

    /// In its usual case. An offset has none.
    pub fn name(self) -> Option<&'static str> {
        if let Self::Named(zone) = self { Some(zone.name()) } else { None }
    }

    /// What its clocks show at a moment in UTC.
    pub fn local(self, utc: i64) -> i64 {
        match self {
            Self::Offset(offset) => utc + offset,
            Self::Named(zone) => DateTime::from_timestamp_micros(utc).map_or(utc, |at| {
                at.with_timezone(&zone).naive_local().and_utc().timestamp_micros()
            }),
        }
    }

    /// The first moment at which its clocks have reached `local`.
    pub(crate) fn utc(self, local: i64) -> i64 {
        let (Occurrence::Once(utc) | Occurrence::Twice(utc) | Occurrence::Never(utc)) =
            self.occurrence(local);
        utc
    }

    pub(crate) fn occurrence(self, local: i64) -> Occurrence {
        let zone = match self {
            Self::Offset(offset) => return Occurrence::Once(local - offset),
            Self::Named(zone) => zone,
        };
        let Some(shown) = DateTime::from_timestamp_micros(local).map(|it| it.naive_utc()) else {
            return Occurrence::Once(local);
        };
        match zone.from_local_datetime(&shown) {
            MappedLocalTime::Single(at) => Occurrence::Once(at.timestamp_micros()),
            MappedLocalTime::Ambiguous(first, _) => Occurrence::Twice(first.timestamp_micros()),
            MappedLocalTime::None => {
                let end = GapInfo::new(&shown, &zone).and_then(|gap| gap.end);
                Occurrence::Never(end.map_or(local, |at| at.timestamp_micros()))
            }
        }
    }
}

/// Reads all of `text` as `+hh:mm` or `-hh:mm`.
pub(super) fn zone_offset(text: &[u8]) -> Option<i64> {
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
