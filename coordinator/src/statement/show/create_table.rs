//! SHOW CREATE TABLE: a statement in MySQL's layout that parses back to the same definition.

use itertools::Itertools;
use unnestdb_common::types::{Coding, Collation, ColumnType, Value};

use super::CHARACTER_SET;
use super::fixed::ENGINE;
use crate::catalog::{DefaultValue, Field, Index, Table};
use crate::terms::{Constraint, Rule, identifier};

pub(super) fn statement(table: &Table, next_auto_value: u64) -> String {
    let fields = table.visible_fields().map(|(_, field)| field_line(table, field));
    let indexes = table.visible_indexes().map(|index| index_line(table, index));
    let lines =
        fields.chain(indexes).chain(table.constraints.iter().map(constraint_line)).join(",\n  ");
    let options = [
        Some(format!("ENGINE={ENGINE}")),
        (next_auto_value > 1).then(|| format!("AUTO_INCREMENT={next_auto_value}")),
        Some(format!("DEFAULT CHARSET={CHARACTER_SET} COLLATE={}", table.collation.name())),
        (!table.comment.is_empty()).then(|| format!("COMMENT={}", string(&table.comment))),
    ];
    let options = options.into_iter().flatten().join(" ");
    format!("CREATE TABLE {} (\n  {lines}\n) {options}", identifier(&table.name))
}

fn field_line(table: &Table, field: &Field) -> String {
    let nullability = match field.ty {
        _ if !field.nullable => Some("NOT NULL"),
        ColumnType::Timestamp { .. } => Some("NULL"),
        _ => None,
    };
    let is_lob = matches!(field.ty, ColumnType::Text(_) | ColumnType::Blob(_));
    let default = match &field.default {
        None => (field.nullable && !is_lob).then(|| "NULL".into()),
        Some(DefaultValue::Now) => Some(current_timestamp(field)),
        Some(DefaultValue::Call(name)) => Some(format!("({name}())")),
        // MySQL takes no bare literal for these.
        Some(DefaultValue::Constant(value)) if is_lob || field.ty == ColumnType::Json => {
            Some(format!("({})", literal(value)))
        }
        Some(DefaultValue::Constant(value)) => Some(literal(value)),
    };
    let words = [
        Some(format!("{} {}", identifier(&field.name), field.declared_type())),
        collation_clause(table, field),
        nullability.map(String::from),
        default.map(|default| format!("DEFAULT {default}")),
        field.on_update_now.then(|| format!("ON UPDATE {}", current_timestamp(field))),
        field.auto_increment.then(|| "AUTO_INCREMENT".into()),
        (!field.comment.is_empty()).then(|| format!("COMMENT {}", string(&field.comment))),
    ];
    words.into_iter().flatten().join(" ")
}

fn collation_clause(table: &Table, field: &Field) -> Option<String> {
    let collation = field.data_type().decoded().collation()?;
    if collation != table.collation {
        return Some(format!("CHARACTER SET {CHARACTER_SET} COLLATE {}", collation.name()));
    }
    (collation != Collation::default()).then(|| format!("COLLATE {}", collation.name()))
}

fn index_line(table: &Table, index: &Index) -> String {
    let mut parts = index.parts.iter().map(|part| {
        let prefix = part.prefix.map(|prefix| format!("({prefix})")).unwrap_or_default();
        identifier(&table.fields[part.field].name) + &prefix
    });
    let parts = parts.join(",");
    if index.name == table.primary().name {
        return format!("PRIMARY KEY ({parts})");
    }
    let kind = if index.unique { "UNIQUE KEY" } else { "KEY" };
    format!("{kind} {} ({parts})", identifier(&index.name))
}

fn constraint_line(Constraint { name, rule }: &Constraint) -> String {
    let list = |names: &[String]| names.iter().map(|name| identifier(name)).join(", ");
    let rule = match rule {
        Rule::Check(condition) => format!("CHECK ({condition})"),
        Rule::ForeignKey(key) => {
            let parent =
                key.database.iter().chain([&key.parent]).map(|name| identifier(name)).join(".");
            let actions = [("DELETE", &key.on_delete), ("UPDATE", &key.on_update)].into_iter();
            let actions = actions
                .filter_map(|(event, action)| Some(format!(" ON {event} {}", action.as_ref()?)));
            let (columns, targets) = (list(&key.columns), list(&key.parent_columns));
            format!("FOREIGN KEY ({columns}) REFERENCES {parent} ({targets}){}", actions.format(""))
        }
    };
    format!("CONSTRAINT {} {rule}", identifier(name))
}

fn literal(value: &Value) -> String {
    match value {
        Value::Binary(bytes) if !bytes.is_empty() => constant_text(value),
        Value::Coded(_, Coding::Bits(_)) => constant_text(value),
        _ => string(&constant_text(value)),
    }
}

/// A default's text, without quotes.
pub(super) fn constant_text(value: &Value) -> String {
    match value {
        Value::Binary(bytes) if !bytes.is_empty() => format!("0x{}", hex::encode_upper(bytes)),
        Value::Coded(_, Coding::Bits(_)) => value.to_sql(),
        // A FLOAT prints with six digits, which need not be enough to get it back.
        Value::Float(float) if value.to_string().parse() != Ok(*float) => {
            Value::Double((*float).into()).to_string()
        }
        _ => value.to_string(),
    }
}

pub(super) fn current_timestamp(field: &Field) -> String {
    match field.ty {
        ColumnType::DateTime { fsp: fsp @ 1.. } | ColumnType::Timestamp { fsp: fsp @ 1.. } => {
            format!("CURRENT_TIMESTAMP({fsp})")
        }
        _ => "CURRENT_TIMESTAMP".into(),
    }
}

fn string(text: &str) -> String {
    Value::Text(text.into()).to_sql()
}
