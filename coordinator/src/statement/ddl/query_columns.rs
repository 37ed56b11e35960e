//! The columns that a view or a new table takes from a query.

use unnestdb_common::ids::TableId;
use unnestdb_common::types::{ColumnType, DataType, TimeZone, Value};
use unnestdb_common::{Code, Result};

use super::field::definition_of;
use super::name::NameKind;
use super::table;
use crate::catalog::{Field, Table, same_name};
use crate::parser::ast::{ColumnDefinition, CreateTable, Expr, TableName};

/// A column of a query's result.
pub(crate) struct QueryColumn<'a> {
    pub name: String,
    pub ty: DataType,
    /// The stored field that it shows as it is, if any.
    pub origin: Option<&'a Field>,
    pub is_never_null: bool,
}

impl QueryColumn<'_> {
    /// As in MySQL, a stored field passes on everything but its AUTO_INCREMENT and its keys.
    fn definition(&self, time_zone: TimeZone) -> ColumnDefinition {
        let origin = self.origin;
        let is_not_null = self.is_never_null && origin.is_some_and(|field| !field.nullable);
        ColumnDefinition {
            name: self.name.clone(),
            ty: origin.map_or_else(|| ColumnType::widest(self.ty), |field| field.ty),
            is_boolean: origin.is_some_and(|field| field.is_boolean),
            collation: self.ty.decoded().collation(),
            nullable: is_not_null.then_some(false),
            default: origin.and_then(|field| default_of(field, time_zone)),
            auto_increment: false,
            on_update_now: origin.is_some_and(|field| field.on_update_now),
            comment: origin.map(|field| field.comment.clone()),
        }
    }
}

/// The columns of CREATE TABLE ... SELECT: those that are only `defined`, then the query's. A
/// definition overrides the query's column of the same name.
pub(crate) fn table_columns(
    defined: &[ColumnDefinition],
    selected: &[QueryColumn],
    time_zone: TimeZone,
) -> Vec<ColumnDefinition> {
    let mut columns = defined.to_vec();
    let selected = selected.iter().map(|column| {
        let position = columns.iter().position(|each| same_name(&each.name, &column.name));
        position.map_or_else(|| column.definition(time_zone), |position| columns.remove(position))
    });
    let selected: Vec<_> = selected.collect();
    [columns, selected].concat()
}

/// The names of a view's columns: those `listed`, or else the query's. The text of an expression
/// that is no valid name gives way to `Name_exp_` and the column's number. Error 1353.
pub(crate) fn view_columns(listed: &[String], selected: &[QueryColumn]) -> Result<Vec<String>> {
    if listed.len() == selected.len() {
        return Ok(listed.to_vec());
    }
    if !listed.is_empty() {
        return Err(Code::ColumnListMismatch
            .error("View's SELECT and view's field list have different column counts"));
    }
    let names = selected.iter().zip(1..).map(|(column, number): (_, usize)| {
        let is_valid = NameKind::Column.check(&column.name).is_ok();
        if is_valid { column.name.clone() } else { format!("Name_exp_{number}") }
    });
    Ok(names.collect())
}

/// A table that would hold a query's rows, to describe a view by. It is never stored.
pub(crate) fn as_table(database: &str, name: &str, selected: &[QueryColumn]) -> Result<Table> {
    let name = TableName { database: None, name: name.to_owned() };
    let create = CreateTable {
        columns: table_columns(&[], selected, TimeZone::UTC),
        ..CreateTable::new(name)
    };
    table::build(TableId(0), database, &create, TimeZone::UTC)
}

fn default_of(field: &Field, time_zone: TimeZone) -> Option<Expr> {
    let zero = field.auto_increment.then_some(Expr::Literal(Value::Int(0)));
    definition_of(field, time_zone).default.or(zero)
}
