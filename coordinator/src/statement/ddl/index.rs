//! Adds indexes to a table's definition.

use std::cmp::Reverse;

use unnestdb_common::ids::IndexId;
use unnestdb_common::types::{BYTES_PER_CHARACTER, ColumnType, DataType};
use unnestdb_common::{Code, Error, Result};

use super::name::{MAX_NAME_CHARS, NameKind, duplicate_column};
use crate::catalog::{Field, Index, IndexPart, Table, same_name};
use crate::parser::ast::{self, IndexDefinition, IndexKind};

pub(super) const PRIMARY_NAME: &str = "PRIMARY";
const MAX_INDEXES: usize = 64;
const MAX_PARTS: usize = 16;
const MAX_KEY_BYTES: u64 = 3072;

pub(super) fn primary(id: IndexId, parts: Vec<IndexPart>) -> Index {
    Index { id, name: PRIMARY_NAME.into(), unique: true, is_implied: false, parts }
}

pub(super) fn multiple_primary_keys() -> Error {
    Code::MultiplePrimaryKeys.error("Multiple primary key defined")
}

/// Adds a secondary index to a table that has its primary one.
pub(super) fn add(table: &mut Table, id: IndexId, definition: &IndexDefinition) -> Result<()> {
    if table.visible_indexes().count() >= MAX_INDEXES {
        let message = format!("Too many keys specified; max {MAX_INDEXES} keys allowed");
        return Err(Code::TooManyKeys.error(message));
    }
    let parts = parts(table, definition)?;
    let name = match &definition.name {
        Some(name) => check_name(table, name).map(|()| name.clone())?,
        None => free_name(table, &table.fields[parts[0].field].name),
    };
    let (unique, is_implied) =
        (definition.kind == IndexKind::Unique, definition.kind == IndexKind::Implied);
    table.indexes.push(Index { id, name, unique, is_implied, parts });
    Ok(())
}

/// The definitions but for the implied ones whose work another does.
pub(super) fn needed(all: &[IndexDefinition]) -> impl Iterator<Item = &IndexDefinition> {
    let rank = |at: usize| (all[at].kind != IndexKind::Implied, all[at].parts.len(), Reverse(at));
    let starts_with = |index: &IndexDefinition, start: &IndexDefinition| {
        let mut pairs = index.parts.iter().zip(&start.parts);
        index.parts.len() >= start.parts.len()
            && pairs.all(|(own, part)| own.prefix.is_none() && same_name(&own.column, &part.column))
    };
    let is_needless = move |at: usize| {
        all[at].kind == IndexKind::Implied
            && (0..all.len())
                .any(|other| rank(other) > rank(at) && starts_with(&all[other], &all[at]))
    };
    (0..all.len()).filter(move |at| !is_needless(*at)).map(|at| &all[at])
}

/// The definition that gives `index` again.
pub(super) fn definition_of(table: &Table, index: &Index) -> IndexDefinition {
    let kind = match index.unique {
        true if index.name == PRIMARY_NAME => IndexKind::Primary,
        true => IndexKind::Unique,
        false if index.is_implied => IndexKind::Implied,
        false => IndexKind::Plain,
    };
    let part = |part: &IndexPart| ast::IndexPart {
        column: table.fields[part.field].name.clone(),
        prefix: part.prefix,
    };
    IndexDefinition {
        kind,
        name: Some(index.name.clone()),
        parts: index.parts.iter().map(part).collect(),
    }
}

/// Whether a column of this type can be indexed by a prefix of that length.
pub(super) fn takes_prefix(ty: ColumnType, prefix: u32) -> bool {
    ty.data_type().is_string() && declared_length(ty).is_none_or(|length| prefix < length)
}

/// Puts the indexes in MySQL's order, which decides the key that error 1062 names: unique ones
/// first, and of those the ones without nullable parts, then the ones without prefixes.
pub(super) fn sort(table: &mut Table) {
    table.indexes.sort_by_key(|index| {
        let nullable = index.parts.iter().any(|part| table.fields[part.field].nullable);
        let prefixed = index.parts.iter().any(|part| part.prefix.is_some());
        if index.unique { (false, nullable, prefixed) } else { (true, false, false) }
    });
}

fn named<'a>(table: &'a Table, name: &str) -> Option<&'a Index> {
    table.visible_indexes().find(|index| same_name(&index.name, name))
}

fn check_name(table: &Table, name: &str) -> Result<()> {
    NameKind::Index.check(name)?;
    if same_name(name, PRIMARY_NAME) {
        return Err(NameKind::Index.incorrect(name));
    }
    match named(table, name) {
        Some(_) => Err(Code::DuplicateKeyName.error(format!("Duplicate key name '{name}'"))),
        None => Ok(()),
    }
}

/// The first of `column`, `column_2`, `column_3` and so on that no index has.
fn free_name(table: &Table, column: &str) -> String {
    let stem = MAX_NAME_CHARS - "_99".len();
    let mut name = column.to_owned();
    let mut number = 1;
    while table.indexes.iter().any(|index| same_name(&index.name, &name)) {
        number += 1;
        name = format!("{column:.stem$}_{number}");
    }
    name
}

/// Resolves and checks an index's parts, of which there is at least one.
pub(super) fn parts(table: &Table, definition: &IndexDefinition) -> Result<Vec<IndexPart>> {
    if definition.parts.is_empty() {
        return Err(Code::Syntax.error("An index needs at least one column"));
    }
    if definition.parts.len() > MAX_PARTS {
        let message = format!("Too many key parts specified; max {MAX_PARTS} parts allowed");
        return Err(Code::TooManyKeyParts.error(message));
    }
    let mut parts = Vec::<IndexPart>::new();
    for part in &definition.parts {
        let field = field_of(table, &part.column)?;
        if parts.iter().any(|earlier| earlier.field == field) {
            return Err(duplicate_column(&part.column));
        }
        parts.push(IndexPart { field, prefix: checked_prefix(&table.fields[field], part.prefix)? });
    }
    let bytes = parts.iter().map(|part| key_bytes(table.fields[part.field].ty, part.prefix));
    if bytes.sum::<u64>() > MAX_KEY_BYTES {
        let message =
            format!("Specified key was too long; max key length is {MAX_KEY_BYTES} bytes");
        return Err(Code::KeyTooLong.error(message));
    }
    Ok(parts)
}

pub(super) fn field_of(table: &Table, column: &str) -> Result<usize> {
    table.field_named(column).ok_or_else(|| {
        Code::KeyColumnDoesNotExist.error(format!("Key column '{column}' doesn't exist in table"))
    })
}

/// The prefix that a part keeps: none if it is as long as the column.
fn checked_prefix(field: &Field, prefix: Option<u32>) -> Result<Option<u32>> {
    let name = &field.name;
    let is_lob = matches!(field.ty, ColumnType::Text(_) | ColumnType::Blob(_));
    match (prefix, declared_length(field.ty)) {
        _ if field.ty == ColumnType::Json => {
            Err(Code::JsonAsKey.error(format!("JSON column '{name}' cannot be indexed")))
        }
        (Some(0), _) => {
            Err(Code::ZeroKeyPart.error(format!("Key part '{name}' length cannot be 0")))
        }
        (Some(_), _) if is_lob => Ok(prefix),
        (None, _) if is_lob => Err(Code::BlobKeyWithoutLength.error(format!(
            "BLOB/TEXT column '{name}' used in key specification without a key length"
        ))),
        (None, Some(0)) => Err(Code::CannotIndexColumn
            .error(format!("The used storage engine can't index column '{name}'"))),
        (None, _) => Ok(None),
        (Some(prefix), Some(length)) if prefix <= length => Ok((prefix < length).then_some(prefix)),
        (Some(_), _) => Err(Code::WrongPrefixKey.error(format!(
            "Incorrect prefix key; the key part '{name}' isn't a string, or the used length is \
             longer than the key part"
        ))),
    }
}

fn declared_length(ty: ColumnType) -> Option<u32> {
    use ColumnType::{Binary, Char, Varbinary, Varchar};
    match ty {
        Char(length) | Varchar(length) | Binary(length) | Varbinary(length) => Some(length),
        _ => None,
    }
}

/// The bytes that MySQL counts for a part, so that the same keys are too long here and there.
fn key_bytes(ty: ColumnType, prefix: Option<u32>) -> u64 {
    // Nine decimal digits take four bytes, and those left over half a byte each.
    let packed = |digits: u8| u64::from(digits / 9 * 4 + (digits % 9).div_ceil(2));
    match ty {
        ColumnType::Integer { width, .. } => width as u64 / 8,
        ColumnType::Decimal { precision, scale } => {
            packed(precision.saturating_sub(scale)) + packed(scale)
        }
        ColumnType::Float => 4,
        ColumnType::Double => 8,
        ColumnType::Date => 3,
        ColumnType::Year => 1,
        ColumnType::Time { fsp } => 3 + u64::from(fsp.div_ceil(2)),
        ColumnType::Coded(coding) => u64::from(coding.greatest().max(1).ilog(256)) + 1,
        ColumnType::DateTime { fsp } => 5 + u64::from(fsp.div_ceil(2)),
        ColumnType::Timestamp { fsp } => 4 + u64::from(fsp.div_ceil(2)),
        string => {
            let length = u64::from(prefix.or(declared_length(string)).unwrap_or(0));
            if string.data_type() == DataType::Text {
                length * u64::from(BYTES_PER_CHARACTER)
            } else {
                length
            }
        }
    }
}
