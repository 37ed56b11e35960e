//! ALTER TABLE: takes a table back to its definition, edits that, and builds it again.
//!
//! The result then inherits the old ids wherever the stored rows and entries still fit it. So adding,
//! dropping, renaming and widening a column rewrite nothing, and only the indexes that changed are
//! filled. If a row's key or a stored value could change, the table is copied under a new id.

use std::sync::Arc;

use unnestdb_common::ids::{FieldId, IndexId, TableId};
use unnestdb_common::types::{BYTES_PER_CHARACTER, ColumnType, Value};
use unnestdb_common::{Context, Result};

use super::draft::Draft;
use super::{references, table};
use crate::catalog::{Catalog, Field, Index, Table};
use crate::parser::ast::AlterTable;
use crate::table::{
    Copied, Counters, Edit, SchemaChange, default_value, has_volatile_default, zero,
};

/// Adds the edits that make `old` the table `database.name`, changed by `alter`.
pub(super) fn plan(
    catalog: &Catalog,
    old: &Arc<Table>,
    alter: &AlterTable,
    (database, name): (&str, &str),
    change: &mut SchemaChange,
    context: &Context,
) -> Result<()> {
    let time_zone = context.settings.time_zone;
    let mut draft = Draft::of(old, name, time_zone);
    draft.apply(&alter.changes)?;
    let mut new = table::build(old.id, database, &draft.create, time_zone)?;
    let holds_rows = inherit_fields(&mut new, old, &draft.origins, context)?;
    references::follow(catalog, old, &mut new, change);
    if holds_rows
        && is_same_index(&new, new.primary(), old, old.primary())
        && alter.next_auto_value.is_none()
    {
        inherit_indexes(&mut new, old, change)?;
        change.edits.push(Edit::AlterTable { old: old.clone(), new: Arc::new(new) });
        return Ok(());
    }
    new.id = TableId(change.take_id()?);
    let counters = Counters::initial(&new, alter.next_auto_value.unwrap_or(1));
    change.edits.extend([
        Edit::DropTable(old.clone()),
        Edit::CreateTable { table: Arc::new(new), counters },
    ]);
    change.copied =
        Some(Copied { from: old.clone(), keeps_counter: alter.next_auto_value.is_none() });
    Ok(())
}

/// Gives each field the id of its origin or an unused one, and tells whether the stored rows are
/// right as they are.
fn inherit_fields(
    new: &mut Table,
    old: &Table,
    origins: &[Option<&Field>],
    context: &Context,
) -> Result<bool> {
    let ids = old.fields.iter().map(|field| field.id.0 + 1);
    new.dropped_fields_below = ids.fold(old.dropped_fields_below, u32::max);
    let row_id = old.fields.last().filter(|field| field.hidden);
    let (mut unused, mut holds_rows) = (new.dropped_fields_below, true);
    for (field, origin) in new.fields.iter_mut().zip(origins.iter().copied().chain([row_id])) {
        if let Some(origin) = origin {
            holds_rows &= holds(field.ty, origin.ty)
                && field.collation == origin.collation
                && (field.nullable || !origin.nullable)
                && field.auto_increment == origin.auto_increment;
            field.id = origin.id;
            // A column of another type is copied, and then every row has its value.
            if field.data_type() == origin.data_type() {
                field.backfill = origin.backfill.clone();
            }
            continue;
        }
        (field.id, unused) = (FieldId(unused), unused + 1);
        if has_volatile_default(field)? {
            holds_rows = false;
            continue;
        }
        let default = field.assign(default_value(field, true)?).evaluate_constant(context)?;
        let is_counted = field.hidden || field.auto_increment;
        field.backfill = match default {
            Value::Null if !field.nullable && !is_counted => zero(field).unwrap_or(Value::Null),
            default => default,
        };
        holds_rows &= field.nullable || !field.backfill.is_null();
    }
    Ok(holds_rows)
}

/// Whether every stored value of the type `old` is one of `new`, as it is.
fn holds(new: ColumnType, old: ColumnType) -> bool {
    use ColumnType::{Blob, Char, Decimal, Integer, Text, Varbinary, Varchar};
    new.data_type() == old.data_type()
        && match (new, old) {
            (Integer { width: new, .. }, Integer { width: old, .. }) => new as u8 >= old as u8,
            (Decimal { precision: new, .. }, Decimal { precision: old, .. }) => new >= old,
            (Char(new) | Varchar(new), Char(old)) | (Varchar(new), Varchar(old)) => new >= old,
            (Varbinary(new), Varbinary(old)) => new >= old,
            (Text(new), Text(old)) | (Blob(new), Blob(old)) => new as u8 >= old as u8,
            (Text(size) | Blob(size), Char(old) | Varchar(old) | Varbinary(old)) => {
                size.max_bytes() >= u64::from(old) * u64::from(BYTES_PER_CHARACTER)
            }
            _ => new == old,
        }
}

fn inherit_indexes(new: &mut Table, old: &Table, change: &mut SchemaChange) -> Result<()> {
    let mut unclaimed: Vec<_> = old.indexes.iter().skip(1).collect();
    for at in 1..new.indexes.len() {
        let index = &new.indexes[at];
        let same = unclaimed.iter().position(|it| is_same_index(new, index, old, it));
        new.indexes[at].id = match same {
            Some(same) => unclaimed.remove(same).id,
            None => IndexId(change.take_id()?),
        };
    }
    Ok(())
}

fn is_same_index(table: &Table, index: &Index, other_table: &Table, other: &Index) -> bool {
    let parts = |table: &Table, index: &Index| {
        Vec::from_iter(index.parts.iter().map(|part| (table.fields[part.field].id, part.prefix)))
    };
    index.unique == other.unique && parts(table, index) == parts(other_table, other)
}
