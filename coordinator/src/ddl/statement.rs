//! Turns each DDL statement into edits of the catalog.

use std::collections::HashSet;
use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::ids::{IndexId, TableId};
use unnestdb_common::{Code, Context, Error, Result};

use super::name::{NameKind, duplicate_column};
use super::{index, table};
use crate::accounts::{AccountName, is_user_table};
use crate::catalog::{
    Catalog, Counters, Edit, SchemaChange, Table, View, database_of, unknown_database, wrong_object,
};
use crate::parser::ast::{CreateTable, CreateView, Ddl, IndexDefinition, TableName};

/// The change that `ddl` makes. It has no edits if `IF [NOT] EXISTS` leaves nothing to do.
pub(crate) fn plan(
    catalog: &Catalog,
    ddl: &Ddl,
    current_database: Option<&str>,
    context: &Context,
) -> Result<SchemaChange> {
    let mut planner =
        Planner { catalog, current_database, context, change: SchemaChange::new(catalog) };
    match ddl {
        Ddl::CreateDatabase { name, if_not_exists } => {
            planner.create_database(name, *if_not_exists)
        }
        Ddl::DropDatabase { name, if_exists } => planner.drop_database(name, *if_exists),
        Ddl::CreateTable(create) => planner.create_table(create),
        Ddl::CreateTableLike { table, if_not_exists, model } => {
            planner.create_table_like(table, *if_not_exists, model)
        }
        Ddl::DropTables { tables, if_exists } => planner.drop_tables(tables, *if_exists),
        Ddl::CreateIndex { table, index } => planner.create_index(table, index),
        Ddl::DropIndex { table, name } => planner.drop_index(table, name),
        Ddl::CreateView(create) => planner.create_view(create),
        Ddl::DropViews { views, if_exists } => planner.drop_views(views, *if_exists),
    }?;
    Ok(planner.change)
}

struct Planner<'a> {
    catalog: &'a Catalog,
    current_database: Option<&'a str>,
    context: &'a Context,
    change: SchemaChange,
}

impl<'a> Planner<'a> {
    fn create_database(&mut self, name: &str, if_not_exists: bool) -> Result<()> {
        NameKind::Database.check(name)?;
        if self.catalog.has_database(name) {
            let message = format!("Can't create database '{name}'; database exists");
            return self.note_or_fail(if_not_exists, Code::DatabaseExists.error(message));
        }
        self.change.edits.push(Edit::CreateDatabase(name.into()));
        Ok(())
    }

    fn drop_database(&mut self, name: &str, if_exists: bool) -> Result<()> {
        NameKind::Database.check(name)?;
        if !self.catalog.has_database(name) {
            let message = format!("Can't drop database '{name}'; database doesn't exist");
            return self.note_or_fail(if_exists, Code::DropMissingDatabase.error(message));
        }
        self.change.edits.extend(self.catalog.tables(name)?.cloned().map(Edit::DropTable));
        self.change.edits.extend(self.catalog.views(name)?.cloned().map(Edit::DropView));
        self.change.edits.push(Edit::DropDatabase(name.into()));
        Ok(())
    }

    fn create_table(&mut self, create: &CreateTable) -> Result<()> {
        let database = self.database_for(&create.table)?;
        if let Err(exists) = self.check_free(database, &create.table.name) {
            return self.note_or_fail(create.if_not_exists, exists);
        }
        let table = Arc::new(table::build(TableId(self.change.take_id()?), database, create)?);
        let counters = Counters::initial(&table, create.first_auto_value.unwrap_or(1));
        self.change.edits.push(Edit::CreateTable { table, counters });
        Ok(())
    }

    fn create_table_like(
        &mut self,
        name: &TableName,
        if_not_exists: bool,
        model: &TableName,
    ) -> Result<()> {
        let database = self.database_for(name)?;
        let model = self.catalog.table(model, self.current_database)?;
        if let Err(exists) = self.check_free(database, &name.name) {
            return self.note_or_fail(if_not_exists, exists);
        }
        let table = Arc::new(Table {
            id: TableId(self.change.take_id()?),
            database: database.into(),
            name: name.name.clone(),
            ..Table::clone(model)
        });
        self.change.edits.push(Edit::CreateTable { counters: Counters::initial(&table, 1), table });
        Ok(())
    }

    fn create_view(&mut self, create: &CreateView) -> Result<()> {
        let (database, name) = (self.database_for(&create.view)?, &create.view.name);
        create.columns.iter().try_for_each(|column| NameKind::Column.check(column))?;
        if let Some(repeated) = create.columns.iter().duplicates_by(|c| c.to_lowercase()).next() {
            return Err(duplicate_column(repeated));
        }
        table::check_width(create.columns.len())?;
        if !create.or_replace {
            self.check_free(database, name)?;
        }
        self.check_not_table(database, name)?;
        self.change.edits.push(Edit::CreateView(Arc::new(View {
            selected: create.selected.clone(),
            database: database.into(),
            name: name.clone(),
            columns: create.columns.clone(),
            query: create.text.clone(),
            default_database: self.current_database.map(str::to_owned),
            definer: create.definer.clone().unwrap_or_else(AccountName::root),
            runs_as_invoker: create.runs_as_invoker,
        })));
        Ok(())
    }

    /// The database that a new table or view of this name goes into.
    fn database_for<'n>(&self, name: &'n TableName) -> Result<&'n str>
    where
        'a: 'n,
    {
        NameKind::Table.check(&name.name)?;
        let database = database_of(name, self.current_database)?;
        if !self.catalog.has_database(database) {
            return Err(unknown_database(database));
        }
        Ok(database)
    }

    fn check_free(&self, database: &str, name: &str) -> Result<()> {
        match (self.catalog.find(database, name), self.catalog.find_view(database, name)) {
            (None, None) if !is_user_table(database, name) => Ok(()),
            _ => Err(Code::TableExists.error(format!("Table '{name}' already exists"))),
        }
    }

    fn check_not_table(&self, database: &str, name: &str) -> Result<()> {
        if self.catalog.find(database, name).is_some() || is_user_table(database, name) {
            return Err(wrong_object(database, name, "VIEW"));
        }
        Ok(())
    }

    fn drop_tables(&mut self, tables: &[TableName], if_exists: bool) -> Result<()> {
        self.drop_all(tables, if_exists, |planner, database, name| {
            Ok(planner.catalog.find(database, name).cloned().map(Edit::DropTable))
        })
    }

    fn drop_views(&mut self, views: &[TableName], if_exists: bool) -> Result<()> {
        self.drop_all(views, if_exists, |planner, database, name| {
            planner.check_not_table(database, name)?;
            Ok(planner.catalog.find_view(database, name).cloned().map(Edit::DropView))
        })
    }

    /// `edit_for` gives the edit that drops what has a database and a name, if that exists.
    fn drop_all(
        &mut self,
        names: &[TableName],
        if_exists: bool,
        edit_for: impl Fn(&Self, &str, &str) -> Result<Option<Edit>>,
    ) -> Result<()> {
        let mut seen = HashSet::new();
        let mut missing = Vec::new();
        for name in names {
            let (database, name) = (database_of(name, self.current_database)?, &name.name);
            if !seen.insert((database, name)) {
                return Err(Code::NonUniqueTable.error(format!("Not unique table/alias: '{name}'")));
            }
            match edit_for(self, database, name)? {
                Some(edit) => self.change.edits.push(edit),
                None => missing.push(format!("{database}.{name}")),
            }
        }
        let unknown = |names: &str| Code::UnknownTable.error(format!("Unknown table '{names}'"));
        if !if_exists && !missing.is_empty() {
            return Err(unknown(&missing.join(",")));
        }
        missing.iter().for_each(|name| self.context.warn(unknown(name)));
        Ok(())
    }

    fn create_index(&mut self, table: &TableName, definition: &IndexDefinition) -> Result<()> {
        let id = IndexId(self.change.take_id()?);
        self.alter(table, |table| index::add(table, id, definition))
    }

    fn drop_index(&mut self, table: &TableName, name: &str) -> Result<()> {
        self.alter(table, |table| index::remove(table, name))
    }

    fn alter(
        &mut self,
        name: &TableName,
        edit: impl FnOnce(&mut Table) -> Result<()>,
    ) -> Result<()> {
        let mut table = Table::clone(self.catalog.table(name, self.current_database)?);
        edit(&mut table)?;
        table::check_auto_increment(&table)?;
        index::sort(&mut table);
        self.change.edits.push(Edit::AlterTable(Arc::new(table)));
        Ok(())
    }

    fn note_or_fail(&self, tolerated: bool, problem: Error) -> Result<()> {
        if !tolerated {
            return Err(problem);
        }
        self.context.warn(problem);
        Ok(())
    }
}
