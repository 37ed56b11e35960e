//! The types of expressions.

use arrow_array::BinaryViewArray;
use arrow_array::types::{ArrowPrimitiveType, Decimal128Type};
use serde::{Deserialize, Serialize};

use super::{Coding, Collation, Weights, json};

/// The type of an expression or of a plan's column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DataType {
    /// The type of a bare `NULL`.
    Null,
    /// A predicate's result, which clients see as the integer 0 or 1.
    Bool,
    Int,
    UInt,
    /// At most 38 digits, `scale` of them after the point.
    Decimal {
        scale: u8,
    },
    /// A double that holds a single-precision value.
    Float,
    Double,
    /// utf8mb4 with the collation utf8mb4_bin.
    Text,
    Binary,
    /// Held as the DATETIME of its midnight.
    Date,
    /// Microseconds since 1970-01-01 00:00:00, shown with `fsp` digits of fraction.
    DateTime {
        fsp: u8,
    },
    /// utf8mb4 with a case-insensitive collation.
    Collated(Weights),
    /// Microseconds, up to 838:59:59 either side of zero, shown with `fsp` digits of fraction.
    Time {
        fsp: u8,
    },
    /// An ENUM, a SET or a BIT.
    Coded(Coding),
    Json,
}

impl DataType {
    /// The Arrow type that holds this one. A decimal's scale is ours to know, not the array's.
    pub fn physical(self) -> arrow_schema::DataType {
        use arrow_schema::DataType as Arrow;
        match self {
            Self::Bool => Arrow::Boolean,
            Self::Null | Self::Int | Self::Date | Self::DateTime { .. } | Self::Time { .. } => {
                Arrow::Int64
            }
            Self::UInt | Self::Coded(_) => Arrow::UInt64,
            Self::Decimal { .. } => Decimal128Type::DATA_TYPE,
            Self::Float | Self::Double => Arrow::Float64,
            Self::Text | Self::Collated(_) | Self::Binary | Self::Json => Arrow::BinaryView,
        }
    }

    pub fn is_string(self) -> bool {
        self.is_text() || self == Self::Binary
    }

    /// Whether it is a string of characters, in any collation.
    pub fn is_text(self) -> bool {
        self.collation().is_some()
    }

    pub fn collation(self) -> Option<Collation> {
        match self {
            Self::Text => Some(Collation::Bin),
            Self::Collated(weights) => Some(Collation::Weighted(weights)),
            _ => None,
        }
    }

    /// Those of its collation, if that is case-insensitive.
    pub fn weights(self) -> Option<Weights> {
        if let Self::Collated(weights) = self { Some(weights) } else { None }
    }

    /// For a type that does not compare by its own bytes, bytes that compare as the value does.
    pub fn sort_key(self, value: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Collated(weights) => Some(weights.key(value, None)),
            Self::Json => Some(json::key_of(value)),
            _ => None,
        }
    }

    /// [`Self::sort_key`] for each value, to be treated as a binary string from there on.
    pub(crate) fn sort_keys(self, values: &BinaryViewArray) -> Option<BinaryViewArray> {
        match self {
            Self::Collated(weights) => Some(weights.keys(values)),
            Self::Json => Some(values.iter().map(|value| value.map(json::key_of)).collect()),
            _ => None,
        }
    }

    /// What it counts as among other types: an ENUM or a SET as text, and a BIT as a number.
    pub fn decoded(self) -> Self {
        match self {
            Self::Coded(Coding::Bits(_)) => Self::UInt,
            Self::Coded(coding) => coding.string_type(),
            _ => self,
        }
    }

    /// Whether equal values can differ in their bytes, as `'a'` and `'a '` or JSON's `1` and `1.0` do.
    pub fn has_spellings(self) -> bool {
        self.is_text() || self == Self::Json
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::Time { .. })
    }

    /// Whether it has a date.
    pub fn is_temporal(self) -> bool {
        matches!(self, Self::Date | Self::DateTime { .. })
    }

    /// Whether it is Bool, an integer or a decimal.
    pub fn is_exact(self) -> bool {
        matches!(self, Self::Bool | Self::Int | Self::UInt | Self::Decimal { .. })
    }

    pub fn is_number(self) -> bool {
        self.is_exact() || matches!(self, Self::Float | Self::Double)
    }

    /// The digits after the point of a decimal, a DATETIME or a TIME, and 0 for the other types.
    pub fn scale(self) -> u8 {
        match self {
            Self::Decimal { scale } | Self::DateTime { fsp: scale } | Self::Time { fsp: scale } => {
                scale
            }
            _ => 0,
        }
    }

    /// The type that arithmetic reads this one as: Int, UInt, Decimal or Double.
    pub fn numeric(self) -> Self {
        match self {
            Self::Null | Self::Bool | Self::Date | Self::DateTime { fsp: 0 } => Self::Int,
            Self::Time { fsp: 0 } | Self::Coded(Coding::Enum(_)) => Self::Int,
            Self::Coded(_) => Self::UInt,
            Self::DateTime { fsp } | Self::Time { fsp } => Self::Decimal { scale: fsp },
            Self::Float | Self::Text | Self::Collated(_) | Self::Binary | Self::Json => {
                Self::Double
            }
            Self::Int | Self::UInt | Self::Decimal { .. } | Self::Double => self,
        }
    }

    /// The type that holds values of all of `types`, as for UNION, CASE and COALESCE. Text gets the
    /// first case-insensitive collation among them.
    pub fn common(types: impl IntoIterator<Item = Self>) -> Self {
        let is_moment = |ty: Self| ty.is_temporal() || ty.is_time();
        types.into_iter().fold(Self::Null, |a, b| {
            let scale = a.scale().max(b.scale());
            match (a, b) {
                _ if a == b => a,
                (Self::Null, other) | (other, Self::Null) => other,
                (Self::Coded(_), _) | (_, Self::Coded(_)) => {
                    Self::common([a.decoded(), b.decoded()])
                }
                (Self::Binary, _) | (_, Self::Binary) => Self::Binary,
                (ty @ Self::Collated(_), _) | (_, ty @ Self::Collated(_)) => ty,
                (Self::Text | Self::Json, _) | (_, Self::Text | Self::Json) => Self::Text,
                (Self::Time { .. }, Self::Time { .. }) => Self::Time { fsp: scale },
                _ if is_moment(a) && is_moment(b) => Self::DateTime { fsp: scale },
                _ if is_moment(a) || is_moment(b) => Self::Text,
                _ if !a.is_exact() || !b.is_exact() => Self::Double,
                (Self::Bool, other) | (other, Self::Bool) => other,
                _ => Self::Decimal { scale },
            }
        })
    }
}

/// As EXPLAIN shows it. A decimal's number is its scale.
impl std::fmt::Display for DataType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Null => "null",
            Self::Bool => "bool",
            Self::Int => "bigint",
            Self::UInt => "bigint unsigned",
            Self::Decimal { scale } => return write!(f, "decimal({scale})"),
            Self::Float => "float",
            Self::Double => "double",
            Self::Text => "char",
            Self::Collated(weights) => Collation::Weighted(*weights).name(),
            Self::Binary => "binary",
            Self::Time { fsp: 0 } => "time",
            Self::Time { fsp } => return write!(f, "time({fsp})"),
            Self::Coded(coding) => return coding.fmt(f),
            Self::Json => "json",
            Self::Date => "date",
            Self::DateTime { fsp: 0 } => "datetime",
            Self::DateTime { fsp } => return write!(f, "datetime({fsp})"),
        })
    }
}
