//! Time zones, which are offsets from UTC.

use super::numeral::digits_value;
use super::temporal::{HOUR, MINUTE};
use crate::{Code, Result};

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
