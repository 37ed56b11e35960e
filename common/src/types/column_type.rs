//! The types that a table's columns are declared with.

use serde::{Deserialize, Serialize};

use super::{Coding, DataType, Decimal};

/// The most that utf8mb4 takes.
pub const BYTES_PER_CHARACTER: u32 = 4;

/// A [`DataType`] with the bounds that a stored value must keep. It prints as in CREATE TABLE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ColumnType {
    Integer {
        width: IntegerWidth,
        unsigned: bool,
    },
    Decimal {
        precision: u8,
        scale: u8,
    },
    Float,
    Double,
    /// The length is in characters.
    Char(u32),
    /// The length is in characters.
    Varchar(u32),
    Text(LobSize),
    Binary(u32),
    Varbinary(u32),
    Blob(LobSize),
    Date,
    DateTime {
        fsp: u8,
    },
    Timestamp {
        fsp: u8,
    },
    Time {
        fsp: u8,
    },
    Year,
    Coded(Coding),
    Json,
}

/// The discriminant is the number of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum IntegerWidth {
    Tiny = 8,
    Small = 16,
    Medium = 24,
    Regular = 32,
    Big = 64,
}

/// The discriminant is the number of bits in a value's length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LobSize {
    Tiny = 8,
    Regular = 16,
    Medium = 24,
    Long = 32,
}

impl ColumnType {
    /// The column type that holds every value of `ty`.
    pub fn widest(ty: DataType) -> Self {
        match ty {
            DataType::Null => Self::Binary(0),
            DataType::Bool => Self::Integer { width: IntegerWidth::Regular, unsigned: false },
            DataType::Int => Self::Integer { width: IntegerWidth::Big, unsigned: false },
            DataType::UInt => Self::Integer { width: IntegerWidth::Big, unsigned: true },
            DataType::Decimal { scale } => {
                Self::Decimal { precision: Decimal::MAX_PRECISION, scale }
            }
            DataType::Float => Self::Float,
            DataType::Double => Self::Double,
            DataType::Text | DataType::Collated(_) => Self::Text(LobSize::Long),
            DataType::Binary => Self::Blob(LobSize::Long),
            DataType::Time { fsp } => Self::Time { fsp },
            DataType::Coded(coding) => Self::Coded(coding),
            DataType::Json => Self::Json,
            DataType::Date => Self::Date,
            DataType::DateTime { fsp } => Self::DateTime { fsp },
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Integer { unsigned: false, .. } => DataType::Int,
            Self::Integer { unsigned: true, .. } => DataType::UInt,
            Self::Decimal { scale, .. } => DataType::Decimal { scale },
            Self::Float => DataType::Float,
            Self::Double => DataType::Double,
            Self::Char(_) | Self::Varchar(_) | Self::Text(_) => DataType::Text,
            Self::Binary(_) | Self::Varbinary(_) | Self::Blob(_) => DataType::Binary,
            Self::Time { fsp } => DataType::Time { fsp },
            Self::Year => DataType::UInt,
            Self::Coded(coding) => DataType::Coded(coding),
            Self::Json => DataType::Json,
            Self::Date => DataType::Date,
            Self::DateTime { fsp } | Self::Timestamp { fsp } => DataType::DateTime { fsp },
        }
    }
}

impl IntegerWidth {
    /// The values that a column of this width holds.
    pub fn range(self, unsigned: bool) -> std::ops::RangeInclusive<i128> {
        let count = 1 << self as u32;
        if unsigned { 0..=count - 1 } else { -count / 2..=count / 2 - 1 }
    }
}

impl LobSize {
    pub fn max_bytes(self) -> u64 {
        (1 << self as u32) - 1
    }

    fn prefix(self) -> &'static str {
        match self {
            Self::Tiny => "tiny",
            Self::Regular => "",
            Self::Medium => "medium",
            Self::Long => "long",
        }
    }
}

impl std::fmt::Display for ColumnType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Integer { width, unsigned } => {
                let prefix = match width {
                    IntegerWidth::Tiny => "tiny",
                    IntegerWidth::Small => "small",
                    IntegerWidth::Medium => "medium",
                    IntegerWidth::Regular => "",
                    IntegerWidth::Big => "big",
                };
                write!(f, "{prefix}int{}", if unsigned { " unsigned" } else { "" })
            }
            Self::Decimal { precision, scale } => write!(f, "decimal({precision},{scale})"),
            Self::Float => write!(f, "float"),
            Self::Double => write!(f, "double"),
            Self::Char(length) => write!(f, "char({length})"),
            Self::Varchar(length) => write!(f, "varchar({length})"),
            Self::Text(size) => write!(f, "{}text", size.prefix()),
            Self::Binary(length) => write!(f, "binary({length})"),
            Self::Varbinary(length) => write!(f, "varbinary({length})"),
            Self::Blob(size) => write!(f, "{}blob", size.prefix()),
            Self::Year => write!(f, "year"),
            Self::Date | Self::Time { .. } | Self::Coded(_) | Self::Json => self.data_type().fmt(f),
            Self::DateTime { fsp: 0 } => write!(f, "datetime"),
            Self::DateTime { fsp } => write!(f, "datetime({fsp})"),
            Self::Timestamp { fsp: 0 } => write!(f, "timestamp"),
            Self::Timestamp { fsp } => write!(f, "timestamp({fsp})"),
        }
    }
}
