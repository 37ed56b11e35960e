//! Builds a table's definition from CREATE TABLE.

use unnestdb_common::ids::{FieldId, IndexId, TableId};
use unnestdb_common::types::TimeZone;
use unnestdb_common::{Code, Result};

use super::name::duplicate_column;
use super::{constraint, field, index};
use crate::catalog::{IndexPart, Table, same_name};
use crate::parser::ast::{CreateTable, IndexKind};

/// InnoDB's limit.
const MAX_COLUMNS: usize = 1017;
const MAX_COMMENT_CHARS: usize = 2048;

pub(super) fn build(
    id: TableId,
    database: &str,
    create: &CreateTable,
    time_zone: TimeZone,
) -> Result<Table> {
    let mut table = Table {
        id,
        database: database.into(),
        name: create.table.name.clone(),
        fields: Vec::new(),
        indexes: Vec::new(),
        comment: create.comment.clone().unwrap_or_default(),
        constraints: Vec::new(),
        dropped_fields_below: 0,
        collation: create.collation.unwrap_or_default(),
    };
    if table.comment.chars().count() > MAX_COMMENT_CHARS {
        return Err(Code::TableCommentTooLong.error(format!(
            "Comment for table '{}' is too long (max = {MAX_COMMENT_CHARS})",
            table.name
        )));
    }
    add_fields(&mut table, create, time_zone)?;
    add_indexes(&mut table, create)?;
    constraint::add_all(&mut table, &create.constraints)?;
    check_auto_increment(&table)?;
    index::sort(&mut table);
    Ok(table)
}

fn add_fields(table: &mut Table, create: &CreateTable, time_zone: TimeZone) -> Result<()> {
    if create.columns.is_empty() {
        return Err(Code::TableMustHaveColumns.error("A table must have at least 1 column"));
    }
    check_width(create.columns.len())?;
    let primary = create.indexes.iter().find(|index| index.kind == IndexKind::Primary);
    let primary_parts = primary.map_or(&[][..], |primary| &primary.parts);
    for (id, column) in (0..).zip(&create.columns) {
        if table.field_named(&column.name).is_some() {
            return Err(duplicate_column(&column.name));
        }
        let in_primary_key = primary_parts.iter().any(|part| same_name(&part.column, &column.name));
        let field = field::build(FieldId(id), column, in_primary_key, table.collation, time_zone)?;
        table.fields.push(field);
    }
    Ok(())
}

fn add_indexes(table: &mut Table, create: &CreateTable) -> Result<()> {
    let (primaries, others): (Vec<_>, Vec<_>) =
        index::needed(&create.indexes).partition(|index| index.kind == IndexKind::Primary);
    let declared = match primaries[..] {
        [] => None,
        [primary] => Some(index::parts(table, primary)?),
        _ => return Err(index::multiple_primary_keys()),
    };
    match declared {
        Some(parts) if parts.iter().all(|part| part.prefix.is_none()) => {
            table.indexes.push(index::primary(IndexId::PRIMARY, parts))
        }
        // Rows are found by whole values, so a primary key on a prefix is a unique index on row ids.
        prefixed => {
            let field = table.fields.len();
            table.fields.push(field::row_id(FieldId(field as u32)));
            table
                .indexes
                .push(index::primary(IndexId::PRIMARY, vec![IndexPart { field, prefix: None }]));
            table.indexes.extend(prefixed.map(|parts| index::primary(IndexId(1), parts)));
        }
    }
    let first_id = table.indexes.len() as u32;
    (first_id..)
        .zip(others)
        .try_for_each(|(id, definition)| index::add(table, IndexId(id), definition))
}

pub(super) fn check_width(columns: usize) -> Result<()> {
    if columns > MAX_COLUMNS {
        return Err(Code::TooManyColumns.error("Too many columns"));
    }
    Ok(())
}

/// A table has at most one AUTO_INCREMENT column, and some index starts with it.
fn check_auto_increment(table: &Table) -> Result<()> {
    let mut automatic = table.visible_fields().filter(|(_, field)| field.auto_increment);
    let Some((position, _)) = automatic.next() else { return Ok(()) };
    let is_key = table.indexes.iter().any(|index| index.parts[0].field == position);
    if automatic.next().is_some() || !is_key {
        return Err(Code::WrongAutoKey.error(
            "Incorrect table definition; there can be only one auto column and it must be defined \
             as a key",
        ));
    }
    Ok(())
}
