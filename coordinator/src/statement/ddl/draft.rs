//! A table's definition, as ALTER TABLE edits it.

use std::mem::take;

use unnestdb_common::types::TimeZone;
use unnestdb_common::{Code, Error, Result};

use super::{field, index};
use crate::catalog::{Field, Table, same_name};
use crate::parser::ast::{
    Alteration, ColumnDefinition, ColumnPosition, ConstraintKind, CreateTable, IndexKind, TableName,
};
use crate::parser::with_names;
use crate::terms::{Constraint, Rule};

pub(super) struct Draft<'a> {
    old: &'a Table,
    pub create: CreateTable,
    /// For each column, the old field that it comes from.
    pub origins: Vec<Option<&'a Field>>,
}

impl<'a> Draft<'a> {
    pub fn of(old: &'a Table, name: &str, time_zone: TimeZone) -> Self {
        let fields = old.visible_fields().map(|(_, field)| field);
        let (columns, origins) =
            fields.map(|field| (field::definition_of(field, time_zone), Some(field))).unzip();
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

    pub fn apply(&mut self, changes: &[Alteration]) -> Result<()> {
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
                let index = &mut self.create.indexes[at];
                index.name = Some(new.clone());
                if index.kind == IndexKind::Implied {
                    index.kind = IndexKind::Plain;
                }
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
        place: &Option<ColumnPosition>,
        otherwise: usize,
    ) -> Result<()> {
        let at = match place {
            None => otherwise,
            Some(ColumnPosition::First) => 0,
            Some(ColumnPosition::After(name)) => {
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
        let is_unique = |&at: &usize| {
            matches!(self.create.indexes[at].kind, IndexKind::Primary | IndexKind::Unique)
        };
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
        self.create.indexes = indexes;
        for Constraint { name, rule } in constraints {
            let rule = match rule {
                Rule::Check(condition) => self.followed(&name, &condition)?.map(Rule::Check),
                key => Some(key),
            };
            self.create.constraints.extend(rule.map(|rule| Constraint { name, rule }));
        }
        Ok(())
    }

    /// A CHECK's condition with its columns' new names. `None` if it goes with its only column.
    fn followed(&self, check: &str, condition: &str) -> Result<Option<String>> {
        let (mut dropped, mut reads_others) = (None, false);
        let renamed = with_names(condition, |name| {
            self.old.field_named(name)?;
            let Ok(at) = self.column(name) else {
                dropped = Some(name.to_owned());
                return None;
            };
            reads_others = true;
            Some(self.create.columns[at].name.clone()).filter(|new| !same_name(new, name))
        });
        match dropped {
            Some(column) if reads_others => Err(Code::ColumnInCheck.error(format!(
                "Check constraint '{check}' uses column '{column}', hence column cannot be dropped"
            ))),
            _ => Ok(dropped.is_none().then_some(renamed)),
        }
    }

    fn unknown_column(&self, name: &str) -> Error {
        Code::UnknownColumn.error(format!("Unknown column '{name}' in '{}'", self.old.name))
    }
}

fn cannot_drop(name: &str) -> Error {
    Code::CannotDropKey.error(format!("Can't DROP '{name}'; check that column/key exists"))
}
