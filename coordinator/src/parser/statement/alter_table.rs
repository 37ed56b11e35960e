//! ALTER TABLE, from after those words.

use unnestdb_common::Result;

use crate::parser::ast::{
    AlterTable, Alteration, ColumnPosition, ConstraintKind, CreateTable, Ddl, IndexKind,
};
use crate::parser::cursor::Cursor;

const UNSUPPORTED: &[&str] = &[
    "ADD PARTITION",
    "ALTER CHECK",
    "ALTER CONSTRAINT",
    "ALTER INDEX",
    "DISCARD",
    "DROP PARTITION",
    "IMPORT",
    "ORDER BY",
    "PARTITION",
    "REMOVE",
    "TRUNCATE",
];

impl Cursor<'_, '_> {
    pub(super) fn alter_table(&mut self) -> Result<Ddl> {
        let table = self.table_name()?;
        // It takes the keys, constraints and options, which are written as in CREATE TABLE.
        let mut added = CreateTable::new(table.clone());
        let mut alter =
            AlterTable { table, changes: Vec::new(), new_name: None, next_auto_value: None };
        self.list(|c| c.alteration(&mut alter, &mut added))?;
        alter.changes.extend(added.indexes.into_iter().map(Alteration::AddIndex));
        alter.changes.extend(added.constraints.into_iter().map(Alteration::AddConstraint));
        alter.changes.extend(added.comment.map(Alteration::Comment));
        alter.changes.extend(added.collation.map(Alteration::Collation));
        alter.next_auto_value = added.first_auto_value;
        // What CREATE INDEX and DROP INDEX can say too needs only their privilege.
        Ok(match (&alter.changes[..], &alter.new_name, alter.next_auto_value) {
            ([Alteration::AddIndex(index)], None, None) if index.kind != IndexKind::Primary => {
                Ddl::CreateIndex { index: index.clone(), table: alter.table }
            }
            ([Alteration::DropIndex(name)], None, None) => {
                Ddl::DropIndex { name: name.clone(), table: alter.table }
            }
            _ => Ddl::AlterTable(alter),
        })
    }

    fn alteration(&mut self, alter: &mut AlterTable, added: &mut CreateTable) -> Result<()> {
        self.refuse_named("ALTER TABLE ...", UNSUPPORTED)?;
        if self.eat_any(&["ADD COLUMN", "ADD"]) {
            let place = if self.at("(") {
                self.parenthesized(|c| c.list(|c| c.table_element(added))).map(|_| None)?
            } else {
                self.table_element(added)?;
                if added.columns.is_empty() { None } else { self.place()? }
            };
            let columns = added.columns.drain(..);
            alter
                .changes
                .extend(columns.map(|column| Alteration::AddColumn(column, place.clone())));
        } else if let Some(change) = self.change(added)? {
            alter.changes.push(change);
        } else if self.eat_any(&["RENAME TO", "RENAME AS", "RENAME"]) {
            alter.new_name = Some(self.table_name()?);
        } else {
            if self.eat("CONVERT TO") {
                if !self.at_any(&["CHARACTER SET", "CHAR SET", "CHARSET"]) {
                    return Err(self.unexpected());
                }
                alter.changes.push(Alteration::Convert);
            }
            return self.alter_options(added);
        }
        Ok(())
    }

    /// Of a column, an index or a constraint that the table has.
    fn change(&mut self, added: &mut CreateTable) -> Result<Option<Alteration>> {
        Ok(Some(if self.eat_any(&["MODIFY COLUMN", "MODIFY"]) {
            let new = self.column_definition(added)?;
            Alteration::ChangeColumn { old: new.name.clone(), new, place: self.place()? }
        } else if self.eat_any(&["CHANGE COLUMN", "CHANGE"]) {
            let (old, new) = (self.name()?, self.column_definition(added)?);
            Alteration::ChangeColumn { old, new, place: self.place()? }
        } else if self.eat_any(&["ALTER COLUMN", "ALTER"]) {
            let column = self.name()?;
            self.refuse_named("column option", &["SET VISIBLE", "SET INVISIBLE"])?;
            let is_set = self.expect_one_of(&["SET DEFAULT", "DROP DEFAULT"])? == "SET DEFAULT";
            Alteration::SetDefault {
                column,
                default: is_set.then(|| self.column_default()).transpose()?,
            }
        } else if let Some(phrase) =
            self.eat_one_of(&["RENAME COLUMN", "RENAME INDEX", "RENAME KEY"])
        {
            let old = self.name()?;
            let new = self.expect("TO").and_then(|()| self.name())?;
            match phrase {
                "RENAME COLUMN" => Alteration::RenameColumn { old, new },
                _ => Alteration::RenameIndex { old, new },
            }
        } else if self.eat("DROP PRIMARY KEY") {
            Alteration::DropIndex("PRIMARY".into())
        } else if self.eat_any(&["DROP INDEX", "DROP KEY"]) {
            Alteration::DropIndex(self.name()?)
        } else if self.eat("DROP FOREIGN KEY") {
            Alteration::DropConstraint(ConstraintKind::ForeignKey, self.name()?)
        } else if self.eat("DROP CHECK") {
            Alteration::DropConstraint(ConstraintKind::Check, self.name()?)
        } else if self.eat("DROP CONSTRAINT") {
            Alteration::DropConstraint(ConstraintKind::Any, self.name()?)
        } else if self.eat_any(&["DROP COLUMN", "DROP"]) {
            Alteration::DropColumn(self.name()?)
        } else {
            return Ok(None);
        }))
    }

    fn place(&mut self) -> Result<Option<ColumnPosition>> {
        if self.eat("FIRST") {
            Ok(Some(ColumnPosition::First))
        } else {
            self.after("AFTER", |c| c.name().map(ColumnPosition::After))
        }
    }

    fn alter_options(&mut self, added: &mut CreateTable) -> Result<()> {
        if let Some(clause) = self.eat_one_of(&["DISABLE KEYS", "ENABLE KEYS", "FORCE"]) {
            self.source.warn_no_effect(clause);
            return Ok(());
        }
        if !self.alter_method()? && !self.table_option(added)? {
            return Err(self.unexpected());
        }
        while self.table_option(added)? {}
        Ok(())
    }

    /// Passes `ALGORITHM` or `LOCK`, if one is next.
    pub(super) fn alter_method(&mut self) -> Result<bool> {
        let Some(clause) = self.eat_one_of(&["ALGORITHM", "LOCK"]) else { return Ok(false) };
        self.eat("=");
        if self.word_or_string()? != "default" {
            self.source.warn_no_effect(clause);
        }
        Ok(true)
    }
}
