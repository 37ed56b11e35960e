//! Moves single values into and out of Arrow arrays.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{
    Array, ArrayRef, BinaryViewArray, BooleanArray, Decimal128Array, Float64Array, Int64Array,
    UInt32Array, UInt64Array,
};

use super::{DataType, Decimal, Value};
use crate::{Error, Result};

/// The most bytes that a string's view holds itself.
pub(crate) const INLINE_BYTES: usize = 12;

impl Value {
    /// Reads one row of an array that holds the type `ty`.
    pub fn at(array: &dyn Array, ty: DataType, row: usize) -> Self {
        if array.is_null(row) {
            return Self::Null;
        }
        let integer = || array.as_primitive::<Int64Type>().value(row);
        let double = || array.as_primitive::<Float64Type>().value(row);
        let bytes = || array.as_binary_view().value(row);
        match ty {
            DataType::Null => Self::Null,
            DataType::Bool => Self::Bool(array.as_boolean().value(row)),
            DataType::Int => Self::Int(integer()),
            DataType::UInt => Self::UInt(array.as_primitive::<UInt64Type>().value(row)),
            DataType::Decimal { scale } => Self::Decimal(Decimal {
                units: array.as_primitive::<Decimal128Type>().value(row),
                scale,
            }),
            DataType::Float => Self::Float(double() as f32),
            DataType::Double => Self::Double(double()),
            DataType::Text => Self::Text(String::from_utf8_lossy(bytes()).into_owned()),
            DataType::Collated(weights) => {
                Self::Collated(String::from_utf8_lossy(bytes()).into_owned(), weights)
            }
            DataType::Binary => Self::Binary(bytes().to_vec()),
            DataType::Time { fsp } => Self::Time { micros: integer(), fsp },
            DataType::Coded(coding) => {
                Self::Coded(array.as_primitive::<UInt64Type>().value(row), coding)
            }
            DataType::Json => Self::Json(String::from_utf8_lossy(bytes()).into_owned()),
            DataType::Date => Self::Date(integer()),
            DataType::DateTime { fsp } => Self::DateTime { micros: integer(), fsp },
        }
    }
}

/// An array of `values`, each of which is NULL or of the type `ty`.
pub fn array_of<'a>(ty: DataType, values: impl IntoIterator<Item = &'a Value>) -> Result<ArrayRef> {
    macro_rules! collect {
        ($array:ty, $pattern:pat => $native:expr) => {{
            let natives = values.into_iter().map(|value| match value {
                Value::Null => Ok(None),
                $pattern if value.data_type() == ty => Ok(Some($native)),
                _ => Err(Error::internal(format!("{value:?} is not of the type {ty:?}"))),
            });
            Ok(Arc::new(natives.collect::<Result<$array>>()?))
        }};
    }
    match ty {
        DataType::Bool => collect!(BooleanArray, Value::Bool(value) => *value),
        DataType::Null | DataType::Int => collect!(Int64Array, Value::Int(value) => *value),
        DataType::UInt => collect!(UInt64Array, Value::UInt(value) => *value),
        DataType::Decimal { .. } => collect!(Decimal128Array, Value::Decimal(value) => value.units),
        DataType::Float => collect!(Float64Array, Value::Float(value) => f64::from(*value)),
        DataType::Double => collect!(Float64Array, Value::Double(value) => *value),
        DataType::Text => collect!(BinaryViewArray, Value::Text(value) => value.as_bytes()),
        DataType::Collated(_) => {
            collect!(BinaryViewArray, Value::Collated(value, _) => value.as_bytes())
        }
        DataType::Binary => collect!(BinaryViewArray, Value::Binary(value) => value.as_slice()),
        DataType::Time { .. } => collect!(Int64Array, Value::Time { micros, .. } => *micros),
        DataType::Coded(_) => collect!(UInt64Array, Value::Coded(code, _) => *code),
        DataType::Json => collect!(BinaryViewArray, Value::Json(text) => text.as_bytes()),
        DataType::Date => collect!(Int64Array, Value::Date(micros) => *micros),
        DataType::DateTime { .. } => {
            collect!(Int64Array, Value::DateTime { micros, .. } => *micros)
        }
    }
}

/// An array that holds `value` in each of `rows` rows.
pub fn repeat(ty: DataType, value: &Value, rows: usize) -> Result<ArrayRef> {
    let single = array_of(ty, [value])?;
    Ok(arrow_select::take::take(&single, &UInt32Array::from_value(0, rows), None)?)
}
