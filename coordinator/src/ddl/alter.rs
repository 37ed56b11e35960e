//! ALTER TABLE: takes a table back to its definition, edits that, and builds it again.
//!
//! The result then inherits the old ids wherever the stored rows and entries still fit it. So adding,
//! dropping, renaming and widening a column rewrite nothing, and only the indexes that changed are
//! filled. If a row's key or a stored value could change, the table is copied under a new id.

use std::mem::take;
use std::sync::Arc;

use unnestdb_common::ids::{FieldId, IndexId, TableId};
use unnestdb_common::types::{ColumnType, Value};
use unnestdb_common::{Code, Context, Error, Result};

use super::{field, index, table};
use crate::binder::default_value;
use crate::catalog::{
    Constraint, Copied, Counters, Edit, Field, Index, Rule, SchemaChange, Table, same_name,
};
use crate::parser::ast::{
    AlterTable, Alteration, ColumnDefinition, ConstraintKind, CreateTable, IndexKind, Place,
    TableName,
};
use crate::write::zero;

/// Adds the edits that make `old` the table `database.name`, changed by `alter`.
pub(super) fn plan(
    old: &Arc<Table>,
    alter: &AlterTable,
    (database, name): (&str, &str),
    change: &mut SchemaChange,
    context: &Context,
) -> Result<()> {
    let mut draft = Draft::of(old, name);
    draft.apply(&alter.changes)?;
    let mut new = table::build(old.id, database, &draft.create)?;
    let holds_rows = inherit_fields(&mut new, old, &draft.origins, context)?;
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

struct Draft<'a> {
    old: &'a Table,
    create: CreateTable,
    /// For each column, the old field that it comes from.
    origins: Vec<Option<&'a Field>>,
}

impl<'a> Draft<'a> {
    fn of(old: &'a Table, name: &str) -> Self {
        let fields = old.visible_fields().map(|(_, field)| field);
        let (columns, origins) =
            fields.map(|field| (field::definition_of(field), Some(field))).unzip();
        let create = CreateTable {
            columns,
            indexes: old.visible_indexes().map(|index| index::definition_of(old, index)).collect(),
            constraints: old.constraints.clone(),
            comment: Some(old.comment.clone()),
            collation: Some(old.collation),
            ..CreateTable::new(TableName { database: None, name: name.to_owned() })
        };
        Self { old, create, origins }
    }

    fn apply(&mut self, changes: &[Alteration]) -> Result<()> {
        changes.iter().try_for_each(|change| self.edit(change))?;
        if self.create.columns.is_empty() {
            let message = "You can't delete all columns with ALTER TABLE; use DROP TABLE instead";
            return Err(Code::CannotDropAllColumns.error(message));
        }
        self.follow_columns()?;
        for change in changes {
            match change {
                Alteration::AddIndex(index) => self.create.indexes.push(index.clone()),
                Alteration::AddConstraint(new) => self.create.constraints.push(new.clone()),
                _ => {}
            }
        }
        Ok(())
    }

    fn edit(&mut self, change: &Alteration) -> Result<()> {
        match change {
            Alteration::AddColumn(new, place) => {
                self.insert(new, None, place, self.origins.len())?
            }
            Alteration::ChangeColumn { old, new, place } => {
                let at = self.column(old)?;
                let origin = self.remove(at);
                self.insert(new, origin, place, at)?;
            }
            Alteration::RenameColumn { old, new } => {
                let at = self.column(old)?;
                self.create.columns[at].name.clone_from(new);
            }
            Alteration::SetDefault { column, default } => {
                let at = self.column(column)?;
                self.create.columns[at].default.clone_from(default);
            }
            Alteration::DropColumn(name) => {
                self.remove(self.column(name).map_err(|_| cannot_drop(name))?);
            }
            Alteration::RenameIndex { old, new } => {
                let at = self
                    .index(old)
                    .filter(|_| !same_name(old, index::PRIMARY_NAME))
                    .ok_or_else(|| {
                        Code::KeyDoesNotExist.error(format!(
                            "Key '{old}' doesn't exist in table '{}'",
                            self.old.name
                        ))
                    })?;
                self.create.indexes[at].name = Some(new.clone());
            }
            Alteration::DropIndex(name) => {
                self.create.indexes.remove(self.index(name).ok_or_else(|| cannot_drop(name))?);
            }
            Alteration::DropConstraint(kind, name) => self.drop_constraint(*kind, name)?,
            Alteration::Comment(comment) => self.create.comment = Some(comment.clone()),
            Alteration::Collation(collation) => self.create.collation = Some(*collation),
            Alteration::Convert => {
                self.create.columns.iter_mut().for_each(|column| column.collation = None);
            }
            // These go by the new names.
            Alteration::AddIndex(_) | Alteration::AddConstraint(_) => {}
        }
        Ok(())
    }

    /// The position of the column that had this name.
    fn column(&self, name: &str) -> Result<usize> {
        let position =
            self.origins.iter().position(|old| old.is_some_and(|old| same_name(&old.name, name)));
        position.ok_or_else(|| self.unknown_column(name))
    }

    fn index(&self, name: &str) -> Option<usize> {
        self.create
            .indexes
            .iter()
            .position(|index| index.name.as_ref().is_some_and(|own| same_name(own, name)))
    }

    fn remove(&mut self, at: usize) -> Option<&'a Field> {
        self.create.columns.remove(at);
        self.origins.remove(at)
    }

    fn insert(
        &mut self,
        column: &ColumnDefinition,
        origin: Option<&'a Field>,
        place: &Option<Place>,
        otherwise: usize,
    ) -> Result<()> {
        let at = match place {
            None => otherwise,
            Some(Place::First) => 0,
            Some(Place::After(name)) => {
                let before = self.create.columns.iter().position(|it| same_name(&it.name, name));
                before.ok_or_else(|| self.unknown_column(name))? + 1
            }
        };
        self.create.columns.insert(at, column.clone());
        self.origins.insert(at, origin);
        Ok(())
    }

    fn drop_constraint(&mut self, kind: ConstraintKind, name: &str) -> Result<()> {
        let is_meant = |constraint: &Constraint| {
            let own = if constraint.foreign_key().is_some() {
                ConstraintKind::ForeignKey
            } else {
                ConstraintKind::Check
            };
            same_name(&constraint.name, name) && [own, ConstraintKind::Any].contains(&kind)
        };
        let is_unique = |&at: &usize| self.create.indexes[at].kind != IndexKind::Plain;
        let unique = self.index(name).filter(|at| kind == ConstraintKind::Any && is_unique(at));
        match (self.create.constraints.iter().position(is_meant), unique) {
            (Some(at), _) => drop(self.create.constraints.remove(at)),
            (None, Some(at)) => drop(self.create.indexes.remove(at)),
            (None, None) => return Err(cannot_drop(name)),
        }
        Ok(())
    }

    /// Gives the old keys their columns' new names. An index loses the columns that are dropped.
    fn follow_columns(&mut self) -> Result<()> {
        let (mut indexes, mut constraints) =
            (take(&mut self.create.indexes), take(&mut self.create.constraints));
        let now = |name: &str| self.column(name).ok().map(|at| &self.create.columns[at]);
        for index in &mut indexes {
            index.parts.retain_mut(|part| {
                let Some(column) = now(&part.column) else { return false };
                part.column.clone_from(&column.name);
                part.prefix.take_if(|prefix| !index::takes_prefix(column.ty, *prefix));
                true
            });
        }
        indexes.retain(|index| !index.parts.is_empty());
        for constraint in &mut constraints {
            let Rule::ForeignKey(key) = &mut constraint.rule else { continue };
            for name in &mut key.columns {
                *name = now(name).map(|column| column.name.clone()).ok_or_else(|| {
                    Code::ColumnInForeignKey.error(format!(
                        "Cannot drop column '{name}': needed in a foreign key constraint '{}'",
                        constraint.name
                    ))
                })?;
            }
        }
        (self.create.indexes, self.create.constraints) = (indexes, constraints);
        Ok(())
    }

    fn unknown_column(&self, name: &str) -> Error {
        Code::UnknownColumn.error(format!("Unknown column '{name}' in '{}'", self.old.name))
    }
}

fn cannot_drop(name: &str) -> Error {
    Code::CannotDropKey.error(format!("Can't DROP '{name}'; check that column/key exists"))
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
                size.max_bytes() >= u64::from(old) * 4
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
