//! The privileges that each statement needs. The tables of a query or a write are the binder's to
//! check, wherever that query stands, and `statement/account` has the rules for changing accounts.

use unnestdb_common::Result;

use crate::accounts::{Access, Level};
use crate::catalog::{database_of, is_information_schema, no_database_selected};
use crate::parser::ast::{
    Admin, AlterTable, Control, Ddl, OnDuplicate, Overview, Scope, Setting, Show, Statement,
    TableName,
};
use crate::state::SessionState;
use crate::terms::Privilege::{
    self, Alter, Create, CreateUser, CreateView, Delete, Drop, Index, Insert, Process, Select,
    ShowView, Super, Update,
};

pub fn authorize(state: &SessionState, statement: &Statement) -> Result<()> {
    let check = || Check { state, access: state.access() };
    match statement {
        Statement::Ddl(ddl) => check().ddl(ddl),
        Statement::Show(show) => check().show(show),
        Statement::ShowOverview(overview) => check().overview(overview),
        Statement::LockTables { tables, .. } => {
            tables.iter().try_for_each(|name| check().sight(name))
        }
        Statement::LoadData(load) if load.replace => check().table(&load.table, &[Insert, Delete]),
        Statement::LoadData(load) => check().table(&load.table, &[Insert]),
        Statement::Analyze(tables) => check().tables(tables, &[Select, Insert]),
        Statement::Admin(Admin::CheckTables(tables)) => check().tables(tables, &[Select]),
        Statement::Admin(Admin::AddNode(_) | Admin::RemoveNode(_) | Admin::CheckReplicas) => {
            check().global(Super)
        }
        // A backup has the passwords' hashes, and a restore can bring any account.
        Statement::Admin(Admin::Backup | Admin::Restore(_)) => {
            Privilege::all().try_for_each(|privilege| check().global(privilege))
        }
        Statement::ShowNodes | Statement::ShowShards => check().global(Process),
        Statement::ShowGrants(Some(account)) if *account != state.login.account => check()
            .global(CreateUser)
            .or_else(|_| state.access().require(Select, &Level::Database("mysql".into()))),
        Statement::Set(settings) if settings.iter().any(is_global) => check().global(Super),
        Statement::Control(control) => match control {
            Control::Reload(_) => check().global(Super),
            Control::CreateBinding { scope, .. }
            | Control::DropBinding { scope, .. }
            | Control::ShowBindings { scope, .. } => match scope {
                Scope::Global => check().global(Super),
                Scope::Session => Ok(()),
            },
            // The prepared statement comes here when it is executed.
            Control::Prepare { .. } | Control::Execute { .. } | Control::Deallocate(_) => Ok(()),
        },
        // The SHOW within comes here by itself, and KILL depends on whose session it names.
        Statement::ShowWhere { .. } | Statement::Kill { .. } => Ok(()),
        Statement::Data(_)
        | Statement::Explain { .. }
        | Statement::Account(_)
        | Statement::Use(_)
        | Statement::Set(_)
        | Statement::ShowGrants(_)
        | Statement::ShowWarnings
        | Statement::ShowErrors
        | Statement::Savepoint(_)
        | Statement::RollbackTo(_)
        | Statement::ReleaseSavepoint(_)
        | Statement::UnlockTables
        | Statement::ShowVariables { .. }
        | Statement::FlushPrivileges
        | Statement::Begin(_)
        | Statement::Commit
        | Statement::Rollback
        | Statement::Comment => Ok(()),
    }
}

fn is_global(setting: &Setting) -> bool {
    matches!(setting, Setting::System { scope: Scope::Global, .. })
}

struct Check<'a> {
    state: &'a SessionState,
    access: Access,
}

impl Check<'_> {
    fn ddl(&self, ddl: &Ddl) -> Result<()> {
        match ddl {
            Ddl::CreateDatabase { name, .. } => {
                self.access.require(Create, &Level::Database(name.clone()))
            }
            Ddl::AlterDatabase { name, .. } => {
                let name = name.as_deref().or(self.state.database());
                let name = name.ok_or_else(no_database_selected)?;
                self.access.require(Alter, &Level::Database(name.to_owned()))
            }
            Ddl::DropDatabase { name, .. } => {
                self.access.require(Drop, &Level::Database(name.clone()))
            }
            Ddl::CreateTable(create) => {
                let privileges: &[_] = match create.rows.as_ref().map(|rows| &rows.on_duplicate) {
                    None => &[Create],
                    Some(OnDuplicate::Fail) => &[Create, Insert],
                    Some(OnDuplicate::Replace) => &[Create, Insert, Delete],
                    Some(OnDuplicate::Update { .. }) => &[Create, Insert, Update],
                };
                self.table(&create.table, privileges)
            }
            Ddl::CreateTableLike { table, model, .. } => {
                self.table(table, &[Create]).and(self.table(model, &[Select]))
            }
            Ddl::DropTables { tables, .. } | Ddl::DropViews { views: tables, .. } => {
                self.tables(tables, &[Drop])
            }
            Ddl::CreateIndex { table, .. } | Ddl::DropIndex { table, .. } => {
                self.table(table, &[Alter]).or_else(|_| self.table(table, &[Index]))
            }
            Ddl::AlterTable(AlterTable { table, new_name: Some(new), .. }) => {
                self.rename(table, new)
            }
            Ddl::AlterTable(alter) => self.table(&alter.table, &[Alter]),
            Ddl::RenameTables(pairs) => {
                pairs.iter().try_for_each(|(old, new)| self.rename(old, new))
            }
            Ddl::Truncate(table) => self.table(table, &[Drop]),
            Ddl::CreateView(create) => {
                if create.definer.as_ref().is_some_and(|definer| definer != self.access.name()) {
                    self.global(Super)?;
                }
                self.table(
                    &create.view,
                    if create.or_replace { &[CreateView, Drop] } else { &[CreateView] },
                )
            }
        }
    }

    fn show(&self, show: &Show) -> Result<()> {
        match show {
            Show::Databases { .. } => Ok(()),
            Show::Tables { database, .. } => self.database_sight(database.as_deref()),
            Show::CreateDatabase { name, .. } => self.database_sight(Some(name)),
            Show::Indexes(name) => self.sight(name),
            Show::CreateTable(name) | Show::CreateView(name) => {
                self.sight(name)?;
                let catalog = self.state.globals.store.catalog();
                let is_view = catalog.view(name, self.state.database()).is_some();
                self.table(name, if is_view { &[Select, ShowView] } else { &[] })
            }
        }
    }

    fn overview(&self, overview: &Overview) -> Result<()> {
        match overview {
            Overview::Columns(name) | Overview::FullColumns(name) => self.sight(name),
            Overview::TableStatus(database)
            | Overview::Triggers(database)
            | Overview::Events(database) => self.database_sight(database.as_deref()),
            Overview::Routines
            | Overview::Processes { .. }
            | Overview::Status
            | Overview::Engines
            | Overview::CharacterSets
            | Overview::Collations => Ok(()),
        }
    }

    fn database_sight(&self, name: Option<&str>) -> Result<()> {
        match name.or(self.state.database()).filter(|name| !is_information_schema(name)) {
            Some(name) => self.access.require_sight(&Level::Database(name.to_owned())),
            None => Ok(()),
        }
    }

    fn sight(&self, name: &TableName) -> Result<()> {
        if is_information_schema(database_of(name, self.state.database())?) {
            return Ok(());
        }
        self.access.require_sight(&self.level_of(name)?)
    }

    fn rename(&self, old: &TableName, new: &TableName) -> Result<()> {
        self.table(old, &[Alter, Drop]).and(self.table(new, &[Create, Insert]))
    }

    fn global(&self, privilege: Privilege) -> Result<()> {
        self.access.require(privilege, &Level::Global)
    }

    fn tables(&self, names: &[TableName], privileges: &[Privilege]) -> Result<()> {
        names.iter().try_for_each(|name| self.table(name, privileges))
    }

    fn table(&self, name: &TableName, privileges: &[Privilege]) -> Result<()> {
        let level = self.level_of(name)?;
        privileges.iter().try_for_each(|privilege| self.access.require(*privilege, &level))
    }

    fn level_of(&self, name: &TableName) -> Result<Level> {
        Ok(Level::table(database_of(name, self.state.database())?, &name.name))
    }
}
