//! What each field of a new row stores. INSERT, LOAD DATA and ALTER TABLE all build their rows here.

use unnestdb_common::expr::Expr;
use unnestdb_common::types::{Coding, DataType, Value};
use unnestdb_common::{Code, Result};

use crate::catalog::{DefaultValue, Field, Table};

/// What a statement has for one field.
pub(crate) enum Input {
    Given(Expr),
    /// The field takes its [`default_value`].
    Omitted {
        ignores: bool,
    },
    /// The field is newer than the row, and takes its [`Field::backfill`].
    Backfill,
}

/// An expression for each of the table's fields, which gives the value to store. `input` takes a
/// field and its position. A counter's value stays NULL, for the writer to generate.
pub(crate) fn new_row(
    table: &Table,
    input: impl Fn(usize, &Field) -> Result<Input>,
) -> Result<Vec<Expr>> {
    let values = table.fields.iter().enumerate().map(|(position, field)| {
        Ok(match input(position, field)? {
            Input::Given(value) => field.assign(value),
            Input::Omitted { ignores } => field.assign(default_value(field, ignores)?),
            Input::Backfill => Expr::Literal(field.backfill.clone(), field.data_type()),
        })
    });
    values.collect()
}

/// Whether each row gets a default of its own, as by `UUID()`, so that no backfill can stand for it.
pub(crate) fn has_volatile_default(field: &Field) -> Result<bool> {
    Ok(default_value(field, true)?.is_volatile())
}

/// What a field gets from a statement that gives it no value.
pub(crate) fn default_value(field: &Field, ignores: bool) -> Result<Expr> {
    let ty = field.data_type();
    Ok(match (&field.default, ty) {
        (Some(DefaultValue::Constant(value)), _) => field.shown(Expr::Literal(value.clone(), ty)),
        (Some(DefaultValue::Now), DataType::DateTime { fsp }) => {
            Expr::call("now", vec![Value::Int(fsp.into()).into()])?
        }
        (Some(DefaultValue::Call(name)), _) => Expr::call(name, Vec::new())?,
        (None, DataType::Coded(coding @ Coding::Enum(_))) if !field.nullable => {
            Value::Coded(1, coding).into()
        }
        // Under IGNORE, the writer turns this NULL into the type's zero, with a warning.
        _ if field.nullable || field.auto_increment || field.hidden || ignores => Expr::null(ty),
        _ => Expr::raise(
            Code::NoDefault.error(format!("Field '{}' doesn't have a default value", field.name)),
            ty,
        ),
    })
}
