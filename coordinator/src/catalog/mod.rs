//! The definitions of databases, tables, views, indexes and accounts. It is data, and does no I/O.
//!
//! A [`Catalog`] is the schema at one moment. `table::Store` keeps the current one, and replaces it
//! with an edited copy once DDL has committed.

mod edit;
mod exact_value;
mod listing;
mod table;
mod view;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use rpds::RedBlackTreeMapSync;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::TableId;
use unnestdb_common::types::{Collation, HeldLabels};
use unnestdb_common::{Code, Error, Result};

use crate::accounts::Accounts;
use crate::terms::TableName;
pub use listing::Listing;
pub(crate) use listing::text_row;
pub use table::{DefaultValue, Field, Index, IndexPart, KeyRole, Table, same_name};
pub use view::View;

pub(crate) const INFORMATION_SCHEMA: &str = "information_schema";

/// The database that a new cluster has.
pub(crate) const FIRST_DATABASE: &str = "test";

/// The table ids below this one name the keyspaces of the meta shard. The index ids below it go to
/// the indexes that a table is created with.
const FIRST_ID: u32 = 1000;

/// No table has the name of a view.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Database {
    /// For the tables that are created without one.
    collation: Collation,
    tables: RedBlackTreeMapSync<String, Arc<Table>>,
    views: RedBlackTreeMapSync<String, Arc<View>>,
}

/// The schema at one moment. Its maps are persistent, so a changed copy shares nearly all of them.
#[derive(Clone, Debug)]
pub struct Catalog {
    pub(crate) databases: RedBlackTreeMapSync<String, Database>,
    /// Keeps the labels of each table's ENUM and SET columns alive.
    labels: RedBlackTreeMapSync<TableId, HeldLabels>,
    /// The next id for a table, or for an index that is added to one.
    pub(crate) next_id: u32,
    pub(crate) accounts: Accounts,
}

/// A catalog with no databases.
impl Default for Catalog {
    fn default() -> Self {
        Self {
            databases: Default::default(),
            labels: Default::default(),
            next_id: FIRST_ID,
            accounts: Accounts::default(),
        }
    }
}

impl Catalog {
    pub fn accounts(&self) -> &Accounts {
        &self.accounts
    }

    pub fn has_database(&self, name: &str) -> bool {
        self.databases.contains_key(name)
    }

    /// The default if there is no such database.
    pub fn collation(&self, database: &str) -> Collation {
        self.databases.get(database).map(|database| database.collation).unwrap_or_default()
    }

    /// Errors 1046 and 1146, and 1347 for a view.
    pub fn table(&self, name: &TableName, current_database: Option<&str>) -> Result<&Arc<Table>> {
        let database = database_of(name, current_database)?;
        let name = &name.name;
        self.find(database, name).ok_or_else(|| match self.find_view(database, name) {
            Some(_) => wrong_object(database, name, "BASE TABLE"),
            None => Code::NoSuchTable.error(format!("Table '{database}.{name}' doesn't exist")),
        })
    }

    pub fn view(&self, name: &TableName, current_database: Option<&str>) -> Option<&Arc<View>> {
        self.find_view(database_of(name, current_database).ok()?, &name.name)
    }

    pub(crate) fn database_names(&self) -> impl Iterator<Item = &str> {
        self.databases.keys().map(String::as_str)
    }

    pub(crate) fn all_tables(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.databases.values().flat_map(|database| database.tables.values())
    }

    pub(crate) fn all_views(&self) -> impl Iterator<Item = &Arc<View>> {
        self.databases.values().flat_map(|database| database.views.values())
    }

    /// The keyspaces of all the indexes.
    pub(crate) fn keyspaces(&self) -> impl Iterator<Item = Keyspace> {
        self.all_tables().flat_map(|table| table.indexes.iter().map(|index| table.keyspace(index)))
    }

    /// The keyspaces that this catalog must no longer read once `later` is current: those that were
    /// dropped, and those whose new rows may lack a field, or hold what it does not allow.
    pub(crate) fn outdated_by(&self, later: &Self) -> BTreeSet<Keyspace> {
        let now: HashMap<_, _> = later.all_tables().map(|table| (table.id, table)).collect();
        let outdated = self.all_tables().flat_map(|table| {
            let now = now.get(&table.id).filter(|now| now.keeps_fields_of(table));
            let is_gone = move |index: &&Index| {
                now.is_none_or(|now| now.indexes.iter().all(|it| it.id != index.id))
            };
            table.indexes.iter().filter(is_gone).map(|index| table.keyspace(index))
        });
        outdated.collect()
    }

    pub(crate) fn find(&self, database: &str, table: &str) -> Option<&Arc<Table>> {
        self.databases.get(database)?.tables.get(table)
    }

    pub(crate) fn find_view(&self, database: &str, view: &str) -> Option<&Arc<View>> {
        self.databases.get(database)?.views.get(view)
    }

    /// A database's tables in the order of their names. Error 1049.
    pub(crate) fn tables(&self, database: &str) -> Result<impl Iterator<Item = &Arc<Table>>> {
        Ok(self.database(database)?.tables.values())
    }

    /// A database's views in the order of their names. Error 1049.
    pub(crate) fn views(&self, database: &str) -> Result<impl Iterator<Item = &Arc<View>>> {
        Ok(self.database(database)?.views.values())
    }

    fn database(&self, name: &str) -> Result<&Database> {
        self.databases.get(name).ok_or_else(|| unknown_database(name))
    }
}

/// The database that a table's name refers to. Error 1046.
pub(crate) fn database_of<'a>(name: &'a TableName, current: Option<&'a str>) -> Result<&'a str> {
    name.database.as_deref().or(current).ok_or_else(no_database_selected)
}

pub(crate) fn unknown_database(name: &str) -> Error {
    Code::UnknownDatabase.error(format!("Unknown database '{name}'"))
}

/// Error 1347, for a table where a view is needed, or the reverse.
pub(crate) fn wrong_object(database: &str, name: &str, needed: &str) -> Error {
    Code::WrongObject.error(format!("'{database}.{name}' is not {needed}"))
}

pub(crate) fn no_database_selected() -> Error {
    Code::NoDatabaseSelected.error("No database selected")
}

/// `information_schema` and its tables answer to their names in any case.
pub(crate) fn is_information_schema(database: &str) -> bool {
    database.eq_ignore_ascii_case(INFORMATION_SCHEMA)
}
