//! The tables of `information_schema`, with MySQL 8's columns. Each is made when it is read.

use std::collections::BTreeMap;

use unnestdb_common::Result;
use unnestdb_common::types::Value;

use super::fixed::{self, EMPTY_TABLES, ENGINE};
use super::{CHARACTER_SET, number, text};
use crate::accounts::{Access, Level};
use crate::catalog::{INFORMATION_SCHEMA, Listing, Table, View, is_information_schema};
use crate::table::LiveCatalog;
use crate::terms::Privilege;

pub(super) const CATALOG: &str = "def";

type Make = fn(&Schema) -> Listing;

/// The tables but for the empty ones, and for two that need a session: COLUMNS and PROCESSLIST.
const TABLES: &[(&str, Make)] = &[
    ("CHARACTER_SETS", |_| fixed::character_sets()),
    ("CHECK_CONSTRAINTS", |schema| schema.check_constraints()),
    ("COLLATIONS", |_| fixed::collations()),
    ("COLLATION_CHARACTER_SET_APPLICABILITY", |_| {
        fixed::collations().pick("COLLATION_NAME CHARACTER_SET_NAME")
    }),
    ("ENGINES", |_| fixed::engines()),
    ("KEY_COLUMN_USAGE", |schema| schema.key_column_usage()),
    ("REFERENTIAL_CONSTRAINTS", |schema| schema.referential_constraints()),
    ("SCHEMATA", |schema| schema.schemata()),
    ("STATISTICS", |schema| schema.statistics()),
    ("TABLES", |schema| schema.tables_of(|_| true)),
    ("TABLE_CONSTRAINTS", |schema| schema.table_constraints()),
    ("VIEWS", |schema| schema.view_definitions()),
];

/// The part of a catalog that an account may see.
pub struct Schema<'a> {
    pub catalog: &'a LiveCatalog,
    pub access: &'a Access,
}

impl<'a> Schema<'a> {
    /// `name` is in upper case.
    pub fn table(&self, name: &str) -> Option<Listing> {
        let made = TABLES.iter().find(|(known, _)| *known == name).map(|(_, make)| make(self));
        let empty = EMPTY_TABLES.iter().find(|(known, _)| *known == name);
        made.or(empty.map(|(_, names)| Listing::empty(names)))
    }

    pub(super) fn tables(&self) -> impl Iterator<Item = &Table> {
        let tables = self.catalog.all_tables().map(|table| &**table);
        tables.filter(|table| self.sees(&table.database, &table.name))
    }

    pub fn views(&self) -> impl Iterator<Item = &View> {
        let views = self.catalog.all_views().map(|view| &**view);
        views.filter(|view| self.sees(&view.database, &view.name))
    }

    fn sees(&self, database: &str, name: &str) -> bool {
        self.access.sees(&Level::table(database, name))
    }

    /// What a database has, each with its kind. Error 1049.
    pub(super) fn names_in(&self, database: &str) -> Result<BTreeMap<&'a str, &'static str>> {
        if is_information_schema(database) {
            let names = TABLES
                .iter()
                .map(|(name, _)| *name)
                .chain(EMPTY_TABLES.iter().map(|(name, _)| *name));
            return Ok(names
                .chain(["COLUMNS", "PROCESSLIST"])
                .map(|name| (name, "SYSTEM VIEW"))
                .collect());
        }
        let tables = self.catalog.tables(database)?.map(|table| (&*table.name, "BASE TABLE"));
        let views = self.catalog.views(database)?.map(|view| (&*view.name, "VIEW"));
        Ok(tables.chain(views).filter(|(name, _)| self.sees(database, name)).collect())
    }

    pub(super) fn database_names(&self) -> impl Iterator<Item = &str> {
        let sees_all = self.access.allows(Privilege::ShowDatabases, &Level::Global);
        let is_seen =
            move |name: &&str| sees_all || self.access.sees(&Level::Database((*name).into()));
        itertools::merge(self.catalog.database_names().filter(is_seen), [INFORMATION_SCHEMA])
    }

    fn schemata(&self) -> Listing {
        let row = |name: &str| {
            [
                text(CATALOG),
                text(name),
                text(CHARACTER_SET),
                text(self.catalog.collation(name).name()),
                Value::Null,
                text("NO"),
            ]
        };
        Listing::new(
            "CATALOG_NAME SCHEMA_NAME DEFAULT_CHARACTER_SET_NAME DEFAULT_COLLATION_NAME SQL_PATH \
             DEFAULT_ENCRYPTION",
            self.database_names().map(row),
        )
    }

    /// The rows are an estimate, and sizes and times are not known.
    fn tables_of(&self, is_wanted: impl Fn(&str) -> bool) -> Listing {
        let mut rows = Vec::new();
        for database in self.database_names().filter(|name| is_wanted(name)) {
            for (name, kind) in self.names_in(database).unwrap_or_default() {
                let mut row = [CATALOG, database, name, kind].map(text).to_vec();
                if let Some(table) = self.catalog.find(database, name) {
                    let count = number(self.catalog.statistics(table.id).rows);
                    row.extend([text(ENGINE), Value::UInt(10), text("Dynamic"), count]);
                    row.resize(13, Value::Null);
                    row.push(number(self.catalog.next_auto_value(table)));
                    row.resize(17, Value::Null);
                    row.extend([
                        text(table.collation.name()),
                        Value::Null,
                        text(""),
                        text(&table.comment),
                    ]);
                } else {
                    row.resize(20, Value::Null);
                    row.push(text(if kind == "VIEW" { kind } else { "" }));
                }
                rows.push(row);
            }
        }
        Listing::new(&format!("TABLE_CATALOG TABLE_SCHEMA TABLE_NAME TABLE_TYPE {STATUS}"), rows)
    }

    pub fn show_table_status(&self, database: &str) -> Listing {
        self.tables_of(|name| name == database).pick(&format!("TABLE_NAME {STATUS}")).renamed(
            "Name Engine Version Row_format Rows Avg_row_length Data_length Max_data_length \
             Index_length Data_free Auto_increment Create_time Update_time Check_time Collation \
             Checksum Create_options Comment",
        )
    }

    fn view_definitions(&self) -> Listing {
        let row = |view: &View| {
            let level = Level::table(&view.database, &view.name);
            let is_open = [Privilege::ShowView, Privilege::Select]
                .iter()
                .all(|it| self.access.allows(*it, &level));
            let (query, definer) = (if is_open { &*view.query } else { "" }, view.definer.plain());
            let security = if view.runs_as_invoker { "INVOKER" } else { "DEFINER" };
            let names = [CATALOG, &view.database, &view.name];
            let facts =
                [query, "NONE", "NO", &definer, security, CHARACTER_SET, view.collation.name()];
            Vec::from_iter(names.into_iter().chain(facts).map(text))
        };
        Listing::new(
            "TABLE_CATALOG TABLE_SCHEMA TABLE_NAME VIEW_DEFINITION CHECK_OPTION IS_UPDATABLE DEFINER \
             SECURITY_TYPE CHARACTER_SET_CLIENT COLLATION_CONNECTION",
            self.views().map(row),
        )
    }
}

const STATUS: &str = "\
    ENGINE VERSION ROW_FORMAT TABLE_ROWS AVG_ROW_LENGTH DATA_LENGTH MAX_DATA_LENGTH INDEX_LENGTH \
    DATA_FREE AUTO_INCREMENT CREATE_TIME UPDATE_TIME CHECK_TIME TABLE_COLLATION CHECKSUM \
    CREATE_OPTIONS TABLE_COMMENT";
