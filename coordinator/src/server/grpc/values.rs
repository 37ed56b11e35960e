//! Values and column types, to and from their protobuf forms.

use unnestdb_common::types::{Coding, DataType, Value};
use unnestdb_common::{Code, Result};
use unnestdb_proto::sql as proto;
use unnestdb_proto::sql::Type;
use unnestdb_proto::sql::value::Kind;

use crate::planner::binder::ResultColumn;
use crate::server::literal::{parse_date, parse_datetime, parse_decimal};

pub fn column_of(column: &ResultColumn) -> proto::Column {
    let (ty, scale) = match column.ty {
        DataType::Null => (Type::Null, 0),
        DataType::Bool | DataType::Int => (Type::Int, 0),
        DataType::UInt => (Type::Uint, 0),
        DataType::Decimal { scale } => (Type::Decimal, scale),
        DataType::Float => (Type::Float, 0),
        DataType::Double => (Type::Double, 0),
        DataType::Binary | DataType::Coded(Coding::Bits(_)) => (Type::Binary, 0),
        DataType::Text
        | DataType::Collated(_)
        | DataType::Time { .. }
        | DataType::Coded(_)
        | DataType::Json => (Type::Text, 0),
        DataType::Date => (Type::Date, 0),
        DataType::DateTime { fsp } => (Type::Datetime, fsp),
    };
    proto::Column { name: column.name.clone(), r#type: ty.into(), scale: scale.into() }
}

pub fn value_of(value: Value) -> proto::Value {
    let kind = match value {
        Value::Null => return proto::Value::default(),
        Value::Bool(value) => Kind::IntValue(value.into()),
        Value::Int(value) => Kind::IntValue(value),
        Value::UInt(value) => Kind::UintValue(value),
        Value::Decimal(_) => Kind::DecimalValue(value.to_string()),
        Value::Float(value) => Kind::FloatValue(value),
        Value::Double(value) => Kind::DoubleValue(value),
        Value::Text(value) | Value::Collated(value, _) => Kind::TextValue(value),
        Value::Binary(value) => Kind::BinaryValue(value),
        Value::Time { .. } | Value::Coded(..) | Value::Json(_) => return value_of(value.plain()),
        Value::Date(_) => Kind::DateValue(value.to_string()),
        Value::DateTime { .. } => Kind::DatetimeValue(value.to_string()),
    };
    proto::Value { kind: Some(kind) }
}

/// The value of the parameter at `index`, counted from zero.
pub fn parameter_of(index: usize, parameter: proto::Value) -> Result<Value> {
    const FINITE: &str = "a finite number";
    let value = match parameter.kind {
        None => Ok(Value::Null),
        Some(Kind::IntValue(value)) => Ok(Value::Int(value)),
        Some(Kind::UintValue(value)) => Ok(Value::UInt(value)),
        Some(Kind::DecimalValue(text)) => parse_decimal(&text)
            .ok_or("a decimal like -12.50, with at most 38 digits, 30 of them after the point"),
        Some(Kind::FloatValue(x)) => x.is_finite().then_some(Value::Float(x)).ok_or(FINITE),
        Some(Kind::DoubleValue(x)) => x.is_finite().then_some(Value::Double(x)).ok_or(FINITE),
        Some(Kind::TextValue(value)) => Ok(Value::Text(value)),
        Some(Kind::BinaryValue(value)) => Ok(Value::Binary(value)),
        Some(Kind::DateValue(text)) => parse_date(&text).ok_or("a date like 2024-02-29"),
        Some(Kind::DatetimeValue(text)) => {
            parse_datetime(&text).ok_or("a datetime like 2024-02-29 13:05:00.250")
        }
    };
    value.map_err(|expected| {
        let number = index + 1;
        Code::WrongArguments.error(format!("Incorrect parameter {number}: expected {expected}"))
    })
}
