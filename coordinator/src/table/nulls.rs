//! What becomes of a NULL in a NOT NULL column.

use unnestdb_common::types::{ColumnType, DataType, Decimal, Value};
use unnestdb_common::{Code, Context, Error, Result};

use crate::catalog::{Field, Table};

/// Error 1048.
pub(super) fn check(table: &Table, row: &[Value]) -> Result<()> {
    let refused = table.fields.iter().zip(row).find(|(field, value)| is_refused(field, value));
    refused.map_or(Ok(()), |(field, _)| Err(cannot_be_null(field)))
}

/// Under IGNORE, replaces each such NULL with its type's zero, and warns. A date has no zero, so
/// its NULL stays for [`check`] to refuse.
pub(super) fn forgive(table: &Table, row: &mut [Value], context: &Context) {
    if !context.settings.ignore {
        return;
    }
    for (field, value) in table.fields.iter().zip(row) {
        if is_refused(field, value)
            && let Some(zero) = zero(field)
        {
            context.warn(cannot_be_null(field));
            *value = zero;
        }
    }
}

fn is_refused(field: &Field, value: &Value) -> bool {
    !field.nullable && value.is_null()
}

pub(crate) fn cannot_be_null(field: &Field) -> Error {
    Code::ColumnCannotBeNull.error(format!("Column '{}' cannot be null", field.name))
}

pub(crate) fn zero(field: &Field) -> Option<Value> {
    Some(match (field.ty, field.ty.data_type()) {
        (ColumnType::Binary(length), _) => Value::Binary(vec![0; length as usize]),
        (_, DataType::Binary) => Value::Binary(Vec::new()),
        (_, DataType::Text) => field.collation.value(String::new()),
        (_, DataType::Time { fsp }) => Value::Time { micros: 0, fsp },
        (_, DataType::Coded(coding)) => Value::Coded(0, coding),
        (_, DataType::Json) => Value::Json("null".to_owned()),
        (_, DataType::Int) => Value::Int(0),
        (_, DataType::UInt) => Value::UInt(0),
        (_, DataType::Decimal { scale }) => Value::Decimal(Decimal { units: 0, scale }),
        (_, DataType::Float) => Value::Float(0.0),
        (_, DataType::Double) => Value::Double(0.0),
        _ => return None,
    })
}
