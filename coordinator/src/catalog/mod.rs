//! Databases, tables, views, indexes, statistics and accounts. The meta shard holds them; this is the cache.
//!
//! A [`Catalog`] is the schema at one moment, and never changes. DDL describes a [`SchemaChange`];
//! the [`Store`] commits it to the meta shard and only then replaces the catalog. A
//! [`SqlTransaction`] keeps the catalog that it began with, and cannot commit to a table whose
//! definition has changed since.

mod analysis;
mod analyze;
mod change;
mod collector;
mod constraint;
mod counter;
mod histogram;
mod listing;
mod live;
mod meta;
mod show;
mod sql_transaction;
mod statistics;
mod store;
mod table;
mod view;
pub(crate) mod waits;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use rpds::RedBlackTreeMapSync;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::TableId;
use unnestdb_common::types::{Collation, HeldLabels};
use unnestdb_common::{Code, Error, Result};

use crate::accounts::Accounts;
use crate::parser::ast::TableName;
pub use analysis::{Analysis, FieldStatistics};
pub(crate) use change::{Copied, Edit, SchemaChange};
pub(crate) use collector::Collector;
pub use constraint::{Constraint, ForeignKey, Rule};
pub(crate) use counter::Counters;
pub use histogram::Histogram;
pub use listing::Listing;
pub(crate) use listing::type_of_column;
use live::LiveTable;
pub(crate) use show::{Schema, is_information_schema, list_columns};
pub use sql_transaction::SqlTransaction;
pub(crate) use sql_transaction::no_such_savepoint;
pub use statistics::TableStatistics;
pub(crate) use statistics::Turnover;
pub use store::Store;
pub use table::{DefaultValue, Field, Index, IndexPart, KeyRole, Table, same_name};
pub use view::View;

/// The database that a new cluster has.
pub(crate) const FIRST_DATABASE: &str = "test";

/// The table ids below this one name the keyspaces of the meta shard. The index ids below it go to
/// the indexes that a table is created with.
const FIRST_ID: u32 = 1000;

/// No table has the name of a view.
#[derive(Clone, Debug, Default, PartialEq)]
struct Database {
    /// For the tables that are created without one.
    collation: Collation,
    tables: RedBlackTreeMapSync<String, Arc<Table>>,
    views: RedBlackTreeMapSync<String, Arc<View>>,
}

/// The schema at one moment. Its maps are persistent, so a changed copy shares nearly all of them.
#[derive(Clone, Debug)]
pub struct Catalog {
    databases: RedBlackTreeMapSync<String, Database>,
    /// Has an entry for each table, which all the catalogs that have the table share.
    live: RedBlackTreeMapSync<TableId, Arc<LiveTable>>,
    /// Those of each table's ENUM and SET columns.
    labels: RedBlackTreeMapSync<TableId, HeldLabels>,
    /// The next id for a table, or for an index that is added to one.
    next_id: u32,
    accounts: Accounts,
}

/// A catalog with no databases.
impl Default for Catalog {
    fn default() -> Self {
        Self {
            databases: Default::default(),
            live: Default::default(),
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

    /// The figures as they are now, not as they were when this catalog was current.
    pub fn statistics(&self, table: TableId) -> TableStatistics {
        self.live.get(&table).map(|live| live.figures.lock().statistics()).unwrap_or_default()
    }

    /// The tables that should be analyzed again, each with the number of rows written to it since
    /// the coordinator started.
    pub(crate) fn stale_tables(&self) -> impl Iterator<Item = (&Arc<Table>, u64)> {
        self.all_tables().filter_map(|table| {
            let figures = self.live.get(&table.id)?.figures.lock();
            figures.is_stale().then_some((table, figures.turnover.written))
        })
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

    /// Those of all the indexes.
    fn keyspaces(&self) -> impl Iterator<Item = Keyspace> {
        self.all_tables().flat_map(|table| table.indexes.iter().map(|index| table.keyspace(index)))
    }

    /// The keyspaces that this catalog must no longer read once `later` is current: those that were
    /// dropped, and those whose new rows may lack a field, or hold what it does not allow.
    fn outdated_by(&self, later: &Self) -> BTreeSet<Keyspace> {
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

    pub(crate) fn count_writes_to(&self, table: &Table, turnover: Turnover) -> Result<()> {
        self.live(table).map(|live| live.figures.lock().turnover += turnover)
    }

    /// As they are now.
    pub(crate) fn counters(&self, table: &Table) -> Result<Counters> {
        Ok(waits::lock(&self.live(table)?.counters)?.clone())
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

    fn live(&self, table: &Table) -> Result<&LiveTable> {
        self.live.get(&table.id).map(Arc::as_ref).ok_or_else(|| schema_changed(table))
    }
}

#[cfg(test)]
impl Catalog {
    /// Runs a script of DDL in memory, with `test` as the current database.
    pub fn for_tests(ddl: &str) -> Self {
        let empty = Self::default();
        empty.changed(&SchemaChange::first()).after_script(ddl).unwrap()
    }

    /// The catalog after a script of DDL, or the script's first error.
    pub fn after_script(&self, ddl: &str) -> Result<Self> {
        use crate::parser::{ast::Statement, parse, statements_of};

        let mut catalog = self.clone();
        for sql in statements_of(ddl) {
            let Statement::Ddl(ddl) = parse(sql)?.statement else { panic!("not DDL: {sql}") };
            let context = unnestdb_common::Context::default();
            let change =
                crate::statement::ddl::plan(&catalog, &ddl, Some(FIRST_DATABASE), &context)?;
            catalog = catalog.changed(&change);
        }
        Ok(catalog)
    }

    /// Analyzes a table of the database `test` as if it held `rows`.
    pub fn analyze_rows(&self, name: &str, rows: &[Vec<unnestdb_common::types::Value>]) {
        let table = self.test_table(name);
        let analysis = Arc::new(analyze::of_rows(table, rows));
        self.live(table).unwrap().figures.lock().set_analysis(analysis, <_>::default());
    }

    pub(crate) fn count_writes(&self, name: &str, turnover: Turnover) {
        self.count_writes_to(self.test_table(name), turnover).unwrap();
    }

    /// A table of the database `test`.
    pub fn test_table(&self, name: &str) -> &Arc<Table> {
        self.find(FIRST_DATABASE, name).unwrap()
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

fn schema_changed(table: &Table) -> Error {
    Code::SchemaChanged.error(format!(
        "Table '{}.{}' was changed or dropped while the transaction ran; try it again",
        table.database, table.name
    ))
}
