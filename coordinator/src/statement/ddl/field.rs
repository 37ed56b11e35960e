//! Builds a field from a column's definition.

use unnestdb_common::context::{Canceller, Settings};
use unnestdb_common::expr::Expr;
use unnestdb_common::ids::FieldId;
use unnestdb_common::types::{
    Coding, Collation, ColumnType, DataType, IntegerWidth, TimeZone, Value, bits_of,
};
use unnestdb_common::{Code, Context, Error, Result};

use super::name::NameKind;
use crate::catalog::{DefaultValue, Field};
use crate::parser::ast::{self, ColumnDefinition};

const MAX_COMMENT_CHARS: usize = 1024;
/// Those that a default may call, besides NOW().
const DEFAULT_FUNCTIONS: &str = "curdate curtime json_array json_object rand unix_timestamp utc_date utc_time utc_timestamp uuid";

/// `inherited` is the table's collation.
pub(super) fn build(
    id: FieldId,
    column: &ColumnDefinition,
    in_primary_key: bool,
    inherited: Collation,
    time_zone: TimeZone,
) -> Result<Field> {
    let name = &column.name;
    NameKind::Column.check(name)?;
    if column.auto_increment {
        check_countable(column)?;
    }
    if column.on_update_now && !matches!(column.ty.data_type(), DataType::DateTime { .. }) {
        let message = format!("Invalid ON UPDATE clause for '{name}' column");
        return Err(Code::InvalidOnUpdate.error(message));
    }
    if in_primary_key && column.nullable == Some(true) {
        return Err(Code::NullInPrimaryKey.error(
            "All parts of a PRIMARY KEY must be NOT NULL; if you need NULL in a key, use UNIQUE \
             instead",
        ));
    }
    let comment = column.comment.clone().unwrap_or_default();
    if comment.chars().count() > MAX_COMMENT_CHARS {
        let message = format!("Comment for field '{name}' is too long (max = {MAX_COMMENT_CHARS})");
        return Err(Code::ColumnCommentTooLong.error(message));
    }
    let is_text = column.ty.data_type().decoded().is_text();
    let collation = if is_text { column.collation.unwrap_or(inherited) } else { Collation::Bin };
    let ty = match column.ty {
        ColumnType::Coded(coding) => {
            ColumnType::Coded(checked_labels(coding.collated(collation)?, name)?)
        }
        other => other,
    };
    Ok(Field {
        id,
        name: name.clone(),
        ty,
        is_boolean: column.is_boolean,
        collation,
        nullable: column.nullable != Some(false) && !in_primary_key && !column.auto_increment,
        default: default_value(column, ty, collation, time_zone)?,
        auto_increment: column.auto_increment,
        on_update_now: column.on_update_now,
        hidden: false,
        comment,
        backfill: Value::Null,
    })
}

/// The definition that gives `field` again, in that time zone.
pub(super) fn definition_of(field: &Field, time_zone: TimeZone) -> ColumnDefinition {
    let default = field.in_time_zone(time_zone).default.map(|default| match default {
        DefaultValue::Constant(value) => ast::Expr::Literal(value),
        DefaultValue::Now => {
            let fsp = ast::Expr::Literal(Value::Int(field.ty.data_type().scale().into()));
            ast::Expr::Call { name: "now".into(), args: vec![fsp], distinct: false }
        }
        DefaultValue::Call(name) => ast::Expr::Call { name, args: Vec::new(), distinct: false },
    });
    ColumnDefinition {
        name: field.name.clone(),
        ty: field.ty,
        is_boolean: field.is_boolean,
        collation: Some(field.collation),
        nullable: (!field.nullable).then_some(false),
        default,
        auto_increment: field.auto_increment,
        on_update_now: field.on_update_now,
        comment: Some(field.comment.clone()),
    }
}

/// The field that stands in for a missing primary key.
pub(super) fn row_id(id: FieldId) -> Field {
    Field {
        id,
        name: "_tidb_rowid".into(),
        ty: ColumnType::Integer { width: IntegerWidth::Big, unsigned: false },
        is_boolean: false,
        collation: Collation::Bin,
        nullable: false,
        default: None,
        auto_increment: false,
        on_update_now: false,
        hidden: true,
        comment: String::new(),
        backfill: Value::Null,
    }
}

/// Error 1291 if two labels are equal in their collation.
fn checked_labels(coding: Coding, column: &str) -> Result<Coding> {
    let Some(labels) = coding.labels() else { return Ok(coding) };
    let names = labels.names();
    match names
        .iter()
        .enumerate()
        .find(|(position, name)| labels.position(name.as_bytes()) != Some(*position))
    {
        Some((_, name)) => Err(Code::DuplicateLabel
            .error(format!("Column '{column}' has duplicated value '{name:.64}'"))),
        None => Ok(coding),
    }
}

fn check_countable(column: &ColumnDefinition) -> Result<()> {
    match column.ty {
        ColumnType::Integer { .. } => Ok(()),
        ColumnType::Float | ColumnType::Double => {
            Err(Error::unsupported("AUTO_INCREMENT on a FLOAT or DOUBLE column"))
        }
        _ => Err(Code::WrongColumnSpecifier
            .error(format!("Incorrect column specifier for column '{}'", column.name))),
    }
}

fn default_value(
    column: &ColumnDefinition,
    ty: ColumnType,
    collation: Collation,
    time_zone: TimeZone,
) -> Result<Option<DefaultValue>> {
    let name = &column.name;
    let invalid = || Code::InvalidDefault.error(format!("Invalid default value for '{name}'"));
    let literal = match &column.default {
        None => return Ok(None),
        Some(ast::Expr::Literal(Value::Null)) => {
            let refused = column.nullable == Some(false) && !column.auto_increment;
            return if refused { Err(invalid()) } else { Ok(None) };
        }
        Some(_) if column.auto_increment => return Err(invalid()),
        Some(ast::Expr::Call { name, args, .. }) if name == "now" => {
            let fits = now_type(args) == Some(column.ty.data_type());
            return if fits { Ok(Some(DefaultValue::Now)) } else { Err(invalid()) };
        }
        Some(ast::Expr::Call { name, args, .. })
            if DEFAULT_FUNCTIONS.split(' ').any(|it| it == name) && args.is_empty() =>
        {
            return Ok(Some(DefaultValue::Call(name.clone())));
        }
        Some(ast::Expr::Literal(value)) => value.clone(),
        Some(ast::Expr::Bits(bytes)) => bits_value(bytes, column.ty).ok_or_else(invalid)?,
        Some(_) => return Err(Error::unsupported("an expression as a column's default")),
    };
    let strict = Context::new(
        Settings { strict: true, time_zone, ..Settings::default() },
        Canceller::default(),
    );
    let stored = Expr::from(literal).assign(ty, name).evaluate_constant(&strict);
    Ok(Some(DefaultValue::Constant(match stored.map_err(|_| invalid())? {
        Value::Text(text) => collation.value(text),
        other => other,
    })))
}

/// The type of `NOW(args)`.
fn now_type(args: &[ast::Expr]) -> Option<DataType> {
    let fsp = match args {
        [] => 0,
        [ast::Expr::Literal(Value::Int(fsp))] => u8::try_from(*fsp).ok()?,
        _ => return None,
    };
    Some(DataType::DateTime { fsp })
}

/// A hexadecimal or bit literal is a number in a numeric column, and a string in any other.
fn bits_value(bytes: &[u8], ty: ColumnType) -> Option<Value> {
    use ColumnType::{Decimal, Double, Float, Integer};
    if !matches!(ty, Integer { .. } | Decimal { .. } | Float | Double) {
        return Some(Value::Binary(bytes.to_vec()));
    }
    bits_of(bytes).map(Value::UInt)
}
