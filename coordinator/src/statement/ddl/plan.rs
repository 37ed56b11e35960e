//! Turns each DDL statement into edits of the catalog.

use std::collections::HashSet;
use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::ids::TableId;
use unnestdb_common::types::Collation;
use unnestdb_common::{Code, Context, Error, Result};

use super::name::{NameKind, duplicate_column};
use super::{alter, references, table};
use crate::accounts::is_user_table;
use crate::catalog::{
    Table, View, database_of, is_information_schema, no_database_selected, unknown_database,
    wrong_object,
};
use crate::parser::ast::{AlterTable, Alteration, CreateTable, CreateView, Ddl, TableName};
use crate::table::{Counters, Edit, LiveCatalog, SchemaChange};
use crate::terms::AccountName;

/// The change that `ddl` makes. It has no edits if `IF [NOT] EXISTS` leaves nothing to do.
pub(crate) fn plan(
    catalog: &LiveCatalog,
    ddl: &Ddl,
    current_database: Option<&str>,
    context: &Context,
) -> Result<SchemaChange> {
    let mut planner =
        Planner { catalog, current_database, context, change: SchemaChange::new(catalog) };
    match ddl {
        Ddl::CreateDatabase { name, if_not_exists, collation } => {
            planner.create_database(name, *if_not_exists, *collation)
        }
        Ddl::AlterDatabase { name, collation } => {
            planner.alter_database(name.as_deref(), *collation)
        }
        Ddl::DropDatabase { name, if_exists } => planner.drop_database(name, *if_exists),
        Ddl::CreateTable(create) => planner.create_table(create),
        Ddl::CreateTableLike { table, if_not_exists, model } => {
            planner.create_table_like(table, *if_not_exists, model)
        }
        Ddl::DropTables { tables, if_exists } => planner.drop_tables(tables, *if_exists),
        Ddl::CreateIndex { table, index } => {
            planner.alter_once(table, Alteration::AddIndex(index.clone()))
        }
        Ddl::DropIndex { table, name } => {
            planner.alter_once(table, Alteration::DropIndex(name.clone()))
        }
        Ddl::AlterTable(alter) => planner.alter(alter),
        Ddl::RenameTables(pairs) => planner.rename_all(pairs),
        Ddl::Truncate(table) => planner.truncate(table),
        Ddl::CreateView(create) => planner.create_view(create),
        Ddl::DropViews { views, if_exists } => planner.drop_views(views, *if_exists),
    }?;
    Ok(planner.change)
}

struct Planner<'a> {
    catalog: &'a LiveCatalog,
    current_database: Option<&'a str>,
    context: &'a Context,
    change: SchemaChange,
}

impl<'a> Planner<'a> {
    fn create_database(
        &mut self,
        name: &str,
        if_not_exists: bool,
        collation: Collation,
    ) -> Result<()> {
        NameKind::Database.check(name)?;
        if self.catalog.has_database(name) || is_information_schema(name) {
            let message = format!("Can't create database '{name}'; database exists");
            return self.note_or_fail(if_not_exists, Code::DatabaseExists.error(message));
        }
        self.change.edits.push(Edit::PutDatabase(name.into(), collation));
        Ok(())
    }

    fn alter_database(&mut self, name: Option<&str>, collation: Option<Collation>) -> Result<()> {
        let name = name.or(self.current_database).ok_or_else(no_database_selected)?;
        if !self.catalog.has_database(name) {
            return Err(unknown_database(name));
        }
        self.change.edits.extend(collation.map(|it| Edit::PutDatabase(name.into(), it)));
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
        let collation = create.collation.or(Some(self.catalog.collation(database)));
        let create = CreateTable { collation, ..create.clone() };
        let id = TableId(self.change.take_id()?);
        let table = Arc::new(table::build(id, database, &create, self.context.settings.time_zone)?);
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
            constraints: model
                .constraints
                .iter()
                .filter(|it| it.foreign_key().is_none())
                .cloned()
                .collect(),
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
            collation: create.collation,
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

    fn alter_once(&mut self, table: &TableName, change: Alteration) -> Result<()> {
        self.alter(&AlterTable {
            table: table.clone(),
            changes: vec![change],
            new_name: None,
            next_auto_value: None,
        })
    }

    fn alter(&mut self, alter: &AlterTable) -> Result<()> {
        let old = self.catalog.table(&alter.table, self.current_database)?;
        let new_name = alter.new_name.as_ref().unwrap_or(&alter.table);
        let name = (self.database_for(new_name)?, new_name.name.as_str());
        if name != (&*old.database, &*old.name) {
            self.check_free(name.0, name.1)?;
        } else if alter.changes.is_empty() && alter.next_auto_value.is_none() {
            return Ok(());
        }
        alter::plan(self.catalog, old, alter, name, &mut self.change, self.context)
    }

    /// Each pair sees what those before it have done, so two tables can swap their names.
    fn rename_all(&mut self, pairs: &[(TableName, TableName)]) -> Result<()> {
        let mut catalog = self.catalog.clone();
        for (old, new) in pairs {
            let mut step =
                Planner { catalog: &catalog, change: SchemaChange::new(&catalog), ..*self };
            step.rename(old, new)?;
            for edit in step.change.edits {
                catalog.apply(&edit);
                self.change.edits.push(edit);
            }
        }
        Ok(())
    }

    fn rename(&mut self, old: &TableName, new: &TableName) -> Result<()> {
        let (database, name) = (self.database_for(new)?.to_owned(), new.name.clone());
        let view = self.catalog.view(old, self.current_database);
        let table =
            view.is_none().then(|| self.catalog.table(old, self.current_database)).transpose()?;
        self.check_free(&database, &name)?;
        if let Some(old) = table {
            let mut new = Table { database, name, ..Table::clone(old) };
            references::follow(self.catalog, old, &mut new, &mut self.change);
            self.change.edits.push(Edit::AlterTable { old: old.clone(), new: Arc::new(new) });
        } else if let Some(old) = view {
            let new = Arc::new(View { database, name, ..View::clone(old) });
            self.change.edits.extend([Edit::DropView(old.clone()), Edit::CreateView(new)]);
        }
        Ok(())
    }

    /// An empty table takes its place.
    fn truncate(&mut self, name: &TableName) -> Result<()> {
        let old = self.catalog.table(name, self.current_database)?;
        let table = Arc::new(Table { id: TableId(self.change.take_id()?), ..Table::clone(old) });
        let counters = Counters::initial(&table, 1);
        self.change
            .edits
            .extend([Edit::DropTable(old.clone()), Edit::CreateTable { table, counters }]);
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
