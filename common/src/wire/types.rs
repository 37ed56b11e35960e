//! types.proto, and the ids.

use pb::data_type::Kind as TypeKind;
use pb::value::Kind as ValueKind;

use super::macros::{as_is, enums, newtypes, one_of, structs};
use super::{Wire, malformed, pb, unknown};
use crate::codec::Keyspace;
use crate::ids::{
    ClusterId, ColumnId, Epoch, FieldId, FilterId, IndexId, LogIndex, NodeId, OperatorId, QueryId,
    ShardId, TableId, Term, Timestamp,
};
use crate::types::{
    Coding, Collation, ColumnType, DAY, DataType, Decimal, IntegerWidth, Labels, LobSize, MAX_FSP,
    TimeZone, Value, Weights,
};
use crate::{Code, Error, Result};

newtypes! {
    ClusterId(u64), ColumnId(u32), Epoch(u64), FieldId(u32), FilterId(u32), IndexId(u32),
    LogIndex(u64), NodeId(u32), OperatorId(usize), QueryId(u64), ShardId(u16), TableId(u32),
    Term(u64), Timestamp(u64),
}

as_is!(pb::Span);

structs! {
    Keyspace { table, index }
}

enums! {
    IntegerWidth { Tiny, Small, Medium, Regular, Big }
    LobSize { Tiny, Regular, Medium, Long }
}

one_of! {
    ColumnType in column_type, "a column type",
    direct { Char, Varchar, Text, Binary, Varbinary, Blob, Coded }
    nested {
        Integer { width, unsigned }, Decimal { precision, scale }, Float, Double,
        Date, DateTime { fsp }, Timestamp { fsp }, Time { fsp }, Year, Json,
    }
}

impl Wire for Error {
    type Proto = pb::Error;

    fn to_proto(&self) -> pb::Error {
        pb::Error { number: self.code.number().into(), message: self.message.clone() }
    }

    /// An error whose number only a later release knows is still worth showing.
    fn from_proto(pb::Error { number, message }: pb::Error) -> Result<Self> {
        Ok(match number.try_into().ok().and_then(Code::from_number) {
            Some(code) => code.error(message),
            None => Code::Unknown.error(format!("Error {number}: {message}")),
        })
    }
}

impl Wire for Collation {
    type Proto = i32;

    fn to_proto(&self) -> i32 {
        i32::from(match self {
            Self::Bin => pb::Collation::Bin,
            Self::Weighted(Weights::General) => pb::Collation::General,
            Self::Weighted(Weights::Unicode400) => pb::Collation::Unicode400,
            Self::Weighted(Weights::Unicode520) => pb::Collation::Unicode520,
            Self::Weighted(Weights::Unicode900) => pb::Collation::Unicode900,
            Self::Weighted(Weights::Unicode1400) => pb::Collation::Unicode1400,
        })
    }

    fn from_proto(number: i32) -> Result<Self> {
        Ok(match pb::Collation::try_from(number) {
            Ok(pb::Collation::Bin) => Self::Bin,
            Ok(pb::Collation::General) => Self::Weighted(Weights::General),
            Ok(pb::Collation::Unicode400) => Self::Weighted(Weights::Unicode400),
            Ok(pb::Collation::Unicode520) => Self::Weighted(Weights::Unicode520),
            Ok(pb::Collation::Unicode900) => Self::Weighted(Weights::Unicode900),
            Ok(pb::Collation::Unicode1400) => Self::Weighted(Weights::Unicode1400),
            Err(_) => return Err(unknown(format_args!("a collation {number}"))),
        })
    }
}

impl Wire for DataType {
    type Proto = pb::DataType;

    fn to_proto(&self) -> pb::DataType {
        let plain = |kind: TypeKind| pb::DataType { kind: kind.into(), ..<_>::default() };
        let with_digits = |kind, digits: u8| pb::DataType { digits: digits.into(), ..plain(kind) };
        let collated =
            |kind, by: Collation| pb::DataType { collation: by.to_proto(), ..plain(kind) };
        let labelled = |kind, labels: Labels| pb::DataType {
            labels: labels.names().to_vec(),
            ..collated(kind, labels.collation())
        };
        match *self {
            Self::Null => plain(TypeKind::Null),
            Self::Bool => plain(TypeKind::Bool),
            Self::Int => plain(TypeKind::Int),
            Self::UInt => plain(TypeKind::Uint),
            Self::Decimal { scale } => with_digits(TypeKind::Decimal, scale),
            Self::Float => plain(TypeKind::Float),
            Self::Double => plain(TypeKind::Double),
            Self::Text => plain(TypeKind::Text),
            Self::Collated(weights) => collated(TypeKind::Text, Collation::Weighted(weights)),
            Self::Binary => plain(TypeKind::Binary),
            Self::Date => plain(TypeKind::Date),
            Self::DateTime { fsp } => with_digits(TypeKind::Datetime, fsp),
            Self::Time { fsp } => with_digits(TypeKind::Time, fsp),
            Self::Coded(Coding::Enum(labels)) => labelled(TypeKind::Enum, labels),
            Self::Coded(Coding::Set(labels)) => labelled(TypeKind::Set, labels),
            Self::Coded(Coding::Bits(bits)) => with_digits(TypeKind::Bit, bits),
            Self::Json => plain(TypeKind::Json),
        }
    }

    fn from_proto(pb::DataType { kind, digits, collation, labels }: pb::DataType) -> Result<Self> {
        let collation = Collation::from_proto(collation)?;
        Ok(match TypeKind::try_from(kind).unwrap_or_default() {
            TypeKind::Unspecified => return Err(unknown(format_args!("a type {kind}"))),
            TypeKind::Null => Self::Null,
            TypeKind::Bool => Self::Bool,
            TypeKind::Int => Self::Int,
            TypeKind::Uint => Self::UInt,
            TypeKind::Decimal => Self::Decimal { scale: at_most(Decimal::MAX_PRECISION, digits)? },
            TypeKind::Float => Self::Float,
            TypeKind::Double => Self::Double,
            TypeKind::Text => collation.data_type(),
            TypeKind::Binary => Self::Binary,
            TypeKind::Date => Self::Date,
            TypeKind::Datetime => Self::DateTime { fsp: at_most(MAX_FSP, digits)? },
            TypeKind::Time => Self::Time { fsp: at_most(MAX_FSP, digits)? },
            TypeKind::Enum => Self::Coded(Coding::Enum(Labels::new(labels, collation)?)),
            TypeKind::Set if (1..=CODE_BITS.into()).contains(&labels.len()) => {
                Self::Coded(Coding::Set(Labels::new(labels, collation)?))
            }
            TypeKind::Bit if digits > 0 => Self::Coded(Coding::Bits(at_most(CODE_BITS, digits)?)),
            TypeKind::Set | TypeKind::Bit => {
                return Err(malformed("a SET or BIT has 1 to 64 bits"));
            }
            TypeKind::Json => Self::Json,
        })
    }
}

const CODE_BITS: u8 = u64::BITS as u8;

fn at_most(most: u8, digits: u32) -> Result<u8> {
    let digits = u8::try_from(digits).ok().filter(|digits| *digits <= most);
    digits.ok_or_else(|| malformed(format_args!("a type has more than {most} digits")))
}

impl Wire for Coding {
    type Proto = pb::DataType;

    fn to_proto(&self) -> pb::DataType {
        DataType::Coded(*self).to_proto()
    }

    fn from_proto(proto: pb::DataType) -> Result<Self> {
        match DataType::from_proto(proto)? {
            DataType::Coded(coding) => Ok(coding),
            _ => Err(malformed("a coded type is no ENUM, SET or BIT")),
        }
    }
}

impl Wire for Value {
    type Proto = pb::Value;

    fn to_proto(&self) -> pb::Value {
        let time = |micros, fsp: u8| pb::value::Micros { micros, fsp: fsp.into() };
        let kind = match *self {
            Self::Null => ValueKind::Null(pb::value::Null {}),
            Self::Bool(value) => ValueKind::Bool(value),
            Self::Int(value) => ValueKind::Int(value),
            Self::UInt(value) => ValueKind::Uint(value),
            Self::Decimal(Decimal { units, scale }) => ValueKind::Decimal(pb::value::Decimal {
                high: (units >> 64) as i64,
                low: units as u64,
                scale: scale.into(),
            }),
            Self::Float(value) => ValueKind::Float(value),
            Self::Double(value) => ValueKind::Double(value),
            Self::Text(ref text) => ValueKind::Text(text.clone()),
            Self::Collated(ref text, weights) => ValueKind::Collated(pb::value::Collated {
                text: text.clone(),
                collation: Collation::Weighted(weights).to_proto(),
            }),
            Self::Binary(ref bytes) => ValueKind::Binary(bytes.clone().into()),
            Self::Date(micros) => ValueKind::Date(micros),
            Self::DateTime { micros, fsp } => ValueKind::DateTime(time(micros, fsp)),
            Self::Time { micros, fsp } => ValueKind::Time(time(micros, fsp)),
            Self::Coded(code, coding) => {
                ValueKind::Coded(pb::value::Coded { code, r#type: coding.to_field() })
            }
            Self::Json(ref text) => ValueKind::Json(text.clone()),
        };
        pb::Value { kind: Some(kind) }
    }

    fn from_proto(proto: pb::Value) -> Result<Self> {
        Ok(match proto.kind.ok_or_else(|| unknown("a kind of value"))? {
            ValueKind::Null(_) => Self::Null,
            ValueKind::Bool(value) => Self::Bool(value),
            ValueKind::Int(value) => Self::Int(value),
            ValueKind::Uint(value) => Self::UInt(value),
            ValueKind::Decimal(pb::value::Decimal { high, low, scale }) => Self::Decimal(Decimal {
                units: i128::from(high) << 64 | i128::from(low),
                scale: at_most(Decimal::MAX_PRECISION, scale)?,
            }),
            ValueKind::Float(value) if value.is_finite() => Self::Float(value),
            ValueKind::Double(value) if value.is_finite() => Self::Double(value),
            ValueKind::Float(_) | ValueKind::Double(_) => {
                return Err(malformed("a number is not finite"));
            }
            ValueKind::Text(text) => Self::Text(text),
            ValueKind::Collated(pb::value::Collated { text, collation }) => {
                match Collation::from_proto(collation)? {
                    Collation::Bin => Self::Text(text),
                    Collation::Weighted(weights) => Self::Collated(text, weights),
                }
            }
            ValueKind::Binary(bytes) => Self::Binary(bytes.into()),
            ValueKind::Date(micros) => Self::Date(micros),
            ValueKind::DateTime(pb::value::Micros { micros, fsp }) => {
                Self::DateTime { micros, fsp: at_most(MAX_FSP, fsp)? }
            }
            ValueKind::Time(pb::value::Micros { micros, fsp }) => {
                Self::Time { micros, fsp: at_most(MAX_FSP, fsp)? }
            }
            ValueKind::Coded(coded) => {
                Self::Coded(coded.code, Coding::from_field(coded.r#type, "type")?)
            }
            ValueKind::Json(text) => Self::Json(text),
        })
    }
}

impl Wire for TimeZone {
    type Proto = pb::TimeZone;

    fn to_proto(&self) -> pb::TimeZone {
        let kind = match self {
            Self::Offset(micros) => pb::time_zone::Kind::Offset(*micros),
            Self::Named(zone) => pb::time_zone::Kind::Name(zone.name().to_owned()),
        };
        pb::TimeZone { kind: Some(kind) }
    }

    fn from_proto(proto: pb::TimeZone) -> Result<Self> {
        match proto.kind.ok_or_else(|| unknown("a kind of time zone"))? {
            pb::time_zone::Kind::Offset(micros) if (-DAY..DAY).contains(&micros) => {
                Ok(Self::Offset(micros))
            }
            pb::time_zone::Kind::Offset(_) => Err(malformed("a time zone is over a day from UTC")),
            pb::time_zone::Kind::Name(name) => {
                name.parse().map(Self::Named).map_err(|_| unknown(format_args!("a zone '{name}'")))
            }
        }
    }
}
