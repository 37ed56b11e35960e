//! Prints values as MySQL does.

use std::fmt;
use std::io::Write;

use chrono::Datelike;

use super::temporal::{self, DAY};
use super::{Coding, Value, time};

/// Appends formatted text.
pub(crate) fn append(out: &mut Vec<u8>, text: impl fmt::Display) {
    // Writing to a vector cannot fail.
    let _ = write!(out, "{text}");
}

impl Value {
    /// The value as it would be written in SQL: quoted and escaped where it must be.
    pub fn to_sql(&self) -> String {
        match self {
            Self::Float(value) => format!("{value:e}"),
            Self::Double(value) => format!("{value:e}"),
            Self::Text(text) | Self::Collated(text, _) | Self::Json(text) => quote(text),
            Self::Binary(bytes) => format!("x'{}'", hex::encode_upper(bytes)),
            Self::Date(_) | Self::DateTime { .. } | Self::Time { .. } => format!("'{self}'"),
            Self::Coded(code, Coding::Bits(_)) => format!("b'{code:b}'"),
            Self::Coded(code, coding) => coding.shown(*code).to_sql(),
            _ => self.to_string(),
        }
    }

    /// Appends the bytes that MySQL's text protocol sends for the value; nothing for NULL.
    pub fn write_text(&self, out: &mut Vec<u8>) {
        match self {
            Self::Null => {}
            Self::Text(text) | Self::Collated(text, _) | Self::Json(text) => {
                out.extend_from_slice(text.as_bytes())
            }
            Self::Binary(bytes) => out.extend_from_slice(bytes),
            Self::Coded(code, coding) => coding.shown(*code).write_text(out),
            _ => append(out, self),
        }
    }

    /// The value for a message or a plan: as in SQL, but cut short if it is a long string.
    pub fn abbreviated(&self) -> String {
        const LIMIT: usize = 64;
        match self {
            Self::Text(text) | Self::Collated(text, _) | Self::Json(text) if text.len() > LIMIT => {
                quote(&format!("{}...", &text[..text.floor_char_boundary(LIMIT)]))
            }
            Self::Binary(bytes) if bytes.len() > LIMIT / 2 => {
                format!("x'{}...'", hex::encode_upper(&bytes[..LIMIT / 2]))
            }
            Self::Float(_) | Self::Double(_) => self.to_string(),
            _ => self.to_sql(),
        }
    }
}

fn quote(text: &str) -> String {
    let mut quoted = String::from('\'');
    for character in text.chars() {
        match character {
            '\'' => quoted.push_str("''"),
            '\\' => quoted.push_str("\\\\"),
            '\0' => quoted.push_str("\\0"),
            '\n' => quoted.push_str("\\n"),
            '\r' => quoted.push_str("\\r"),
            '\x1a' => quoted.push_str("\\Z"),
            other => quoted.push(other),
        }
    }
    quoted + "'"
}

/// As MySQL prints it, with `NULL` for NULL and lossy UTF-8 for binary strings.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Bool(value) => write!(f, "{}", u8::from(*value)),
            Self::Int(value) => write!(f, "{value}"),
            Self::UInt(value) => write!(f, "{value}"),
            Self::Decimal(value) => write!(f, "{value}"),
            // MySQL shows six digits of a FLOAT.
            Self::Float(value) => write_double(f, format!("{value:.5e}").parse().unwrap_or(0.0)),
            Self::Double(value) => write_double(f, *value),
            Self::Text(text) | Self::Collated(text, _) | Self::Json(text) => f.write_str(text),
            Self::Binary(bytes) => f.write_str(&String::from_utf8_lossy(bytes)),
            Self::Time { micros, fsp } => time::write(f, *micros, *fsp),
            Self::Coded(code, coding) => coding.shown(*code).fmt(f),
            Self::Date(micros) => write_date(f, *micros),
            Self::DateTime { micros, fsp } => {
                write_date(f, *micros)?;
                f.write_str(" ")?;
                time::write(f, micros.rem_euclid(DAY), *fsp)
            }
        }
    }
}

/// The shortest digits that identify the value, with an exponent where they would need padding
/// with many zeros.
fn write_double(f: &mut fmt::Formatter<'_>, value: f64) -> fmt::Result {
    if value == 0.0
        || (1e-15..1e15).contains(&value.abs())
        || value.abs() > 1.0 && value.fract() != 0.0
    {
        write!(f, "{value}")
    } else {
        write!(f, "{value:e}")
    }
}

fn write_date(f: &mut fmt::Formatter<'_>, micros: i64) -> fmt::Result {
    if micros == temporal::ZERO_DATE {
        return f.write_str("0000-00-00");
    }
    let date = temporal::civil(micros);
    write!(f, "{:04}-{:02}-{:02}", date.year(), date.month(), date.day())
}
