//! Single values, for literals, keys and the edges of the system. Hot paths work on arrays.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::{Coding, DataType, Decimal, Weights, json, sort_key};

/// One value of a [`DataType`].
///
/// `==` is identity, not SQL's comparison: NULL equals NULL, and `'a'` differs from `'a '`.
/// Floats are always finite.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Null,
    Bool(bool),
    Int(i64),
    UInt(u64),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    Text(String),
    Binary(Vec<u8>),
    /// Microseconds from 1970-01-01 to the date's midnight.
    Date(i64),
    DateTime {
        micros: i64,
        fsp: u8,
    },
    Collated(String, Weights),
    Time {
        micros: i64,
        fsp: u8,
    },
    Coded(u64, Coding),
    /// The text that MySQL prints for it.
    Json(String),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Bool(_) => DataType::Bool,
            Self::Int(_) => DataType::Int,
            Self::UInt(_) => DataType::UInt,
            Self::Decimal(decimal) => DataType::Decimal { scale: decimal.scale },
            Self::Float(_) => DataType::Float,
            Self::Double(_) => DataType::Double,
            Self::Text(_) => DataType::Text,
            Self::Collated(_, weights) => DataType::Collated(*weights),
            Self::Binary(_) => DataType::Binary,
            Self::Time { fsp, .. } => DataType::Time { fsp: *fsp },
            Self::Coded(_, coding) => DataType::Coded(*coding),
            Self::Json(_) => DataType::Json,
            Self::Date(_) => DataType::Date,
            Self::DateTime { fsp, .. } => DataType::DateTime { fsp: *fsp },
        }
    }

    /// SQL's order for two values of one type, with NULL first.
    pub fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => other.is_null().cmp(&self.is_null()),
            (Self::Text(a), Self::Text(b)) => sort_key(a.as_bytes()).cmp(sort_key(b.as_bytes())),
            (Self::Collated(a, weights), Self::Collated(b, _)) => {
                weights.compare(a.as_bytes(), b.as_bytes())
            }
            (Self::Json(a), Self::Json(b)) => {
                json::key_of(a.as_bytes()).cmp(&json::key_of(b.as_bytes()))
            }
            (Self::Time { micros: a, .. }, Self::Time { micros: b, .. }) => a.cmp(b),
            (Self::Binary(a), Self::Binary(b)) => a.cmp(b),
            (
                Self::Int(a) | Self::Date(a) | Self::DateTime { micros: a, .. },
                Self::Int(b) | Self::Date(b) | Self::DateTime { micros: b, .. },
            ) => a.cmp(b),
            _ => match (self.as_decimal(), other.as_decimal()) {
                (Some(a), Some(b)) => a.compare(b),
                _ => {
                    self.approximate().partial_cmp(&other.approximate()).unwrap_or(Ordering::Equal)
                }
            },
        }
    }

    /// The value, if it is a Bool, an integer, a code or a decimal.
    pub fn as_decimal(&self) -> Option<Decimal> {
        match *self {
            Self::Bool(value) => Some(i128::from(value).into()),
            Self::Int(value) => Some(i128::from(value).into()),
            Self::UInt(value) | Self::Coded(value, _) => Some(i128::from(value).into()),
            Self::Decimal(value) => Some(value),
            _ => None,
        }
    }

    /// The value, if it is a string of any kind, or JSON.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Text(text) | Self::Collated(text, _) | Self::Json(text) => Some(text.as_bytes()),
            Self::Binary(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// The length of its string, or 0 if it is not one.
    pub fn string_bytes(&self) -> usize {
        self.as_bytes().map_or(0, <[u8]>::len)
    }

    /// The integer that stands for it in keys, rows and arrays, unless it is NULL, a float or a string.
    pub fn units(&self) -> Option<i128> {
        match *self {
            Self::Bool(value) => Some(value.into()),
            Self::Int(value)
            | Self::Date(value)
            | Self::DateTime { micros: value, .. }
            | Self::Time { micros: value, .. } => Some(value.into()),
            Self::UInt(value) | Self::Coded(value, _) => Some(value.into()),
            Self::Decimal(decimal) => Some(decimal.units),
            Self::Null
            | Self::Float(_)
            | Self::Double(_)
            | Self::Text(_)
            | Self::Collated(..)
            | Self::Binary(_)
            | Self::Json(_) => None,
        }
    }

    /// The value as a client without these types is sent it.
    pub fn plain(self) -> Self {
        match self {
            Self::Coded(code, coding) => coding.shown(code),
            Self::Time { .. } => Self::Text(self.to_string()),
            Self::Json(text) => Self::Text(text),
            other => other,
        }
    }

    /// The value, with at most `bytes` bytes of a string.
    pub fn cut_to(&self, bytes: usize) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(bytes)].to_owned();
        match self {
            Self::Text(text) => Self::Text(cut(text)),
            Self::Collated(text, weights) => Self::Collated(cut(text), *weights),
            Self::Binary(all) => Self::Binary(all[..bytes.min(all.len())].to_vec()),
            other => other.clone(),
        }
    }

    /// The value as a double, if it is a number or a time. For estimates.
    pub fn approximate(&self) -> Option<f64> {
        match *self {
            Self::Float(value) => Some(value.into()),
            Self::Double(value) => Some(value),
            Self::Date(micros) | Self::DateTime { micros, .. } | Self::Time { micros, .. } => {
                Some(micros as f64)
            }
            _ => self.as_decimal().map(Decimal::to_f64),
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => state.write_u8(0),
            Self::Bool(value) => value.hash(state),
            Self::Int(value)
            | Self::Date(value)
            | Self::DateTime { micros: value, .. }
            | Self::Time { micros: value, .. } => value.hash(state),
            Self::UInt(value) | Self::Coded(value, _) => value.hash(state),
            Self::Decimal(value) => value.hash(state),
            // Adding zero turns -0 into 0, which it equals.
            Self::Float(value) => (value + 0.0).to_bits().hash(state),
            Self::Double(value) => (value + 0.0).to_bits().hash(state),
            Self::Text(value) | Self::Collated(value, _) | Self::Json(value) => value.hash(state),
            Self::Binary(value) => value.hash(state),
        }
    }
}
