//! SHOW and `information_schema`, as far as they need a session.

use std::cell::Cell;
use std::sync::atomic::Ordering;

use unnestdb_common::types::Value;
use unnestdb_common::{Error, Result};

use super::listing::{send_table, text_row};
use super::sinks::Collected;
use super::{Request, Session};
use crate::catalog::{
    Listing, Table, database_of, is_information_schema, no_database_selected, unknown_database,
};
use crate::parser::ast::{Expr, Overview, Query, SelectItem, Show, Statement, TableName, TableRef};
use crate::planner::binder::Environment;
use crate::statement::show::{Schema, list_catalog, list_columns};

/// The characters of a statement that SHOW PROCESSLIST gives without FULL.
const SHORT_TEXT: usize = 100;

thread_local! {
    /// A view that is being described may read `information_schema.COLUMNS`, which describes views.
    static IS_DESCRIBING: Cell<bool> = const { Cell::new(false) };
}

/// Clears [`IS_DESCRIBING`], also if the statement is interrupted.
struct Describing;

impl Drop for Describing {
    fn drop(&mut self) {
        IS_DESCRIBING.set(false);
    }
}

impl Session {
    pub(super) fn show_catalog(&self, show: &Show, request: &mut Request) -> Result<()> {
        let (catalog, time_zone) = (self.engine.store.catalog(), self.variables.time_zone());
        let listing = list_catalog(&catalog, show, self.database(), &self.access(), time_zone)?;
        send_table(request.sink, &listing.names, &listing.rows)
    }

    pub(super) fn show_overview(&self, overview: &Overview, request: &mut Request) -> Result<()> {
        let (catalog, access) = (self.engine.store.catalog(), self.access());
        let schema = Schema { catalog: &catalog, access: &access };
        let existing = |database: &Option<String>| {
            let name = database.as_deref().or(self.database()).ok_or_else(no_database_selected)?;
            let exists = catalog.has_database(name) || is_information_schema(name);
            exists.then(|| name.to_owned()).ok_or_else(|| unknown_database(name))
        };
        let listing = match overview {
            Overview::Columns(name) => list_columns(&self.described(name)?),
            Overview::FullColumns(name) => schema.show_full_columns(&self.described(name)?),
            Overview::TableStatus(database) => schema.show_table_status(&existing(database)?),
            Overview::Triggers(database) => existing(database).map(|_| Schema::show_triggers())?,
            Overview::Events(database) => existing(database).map(|_| Schema::show_events())?,
            Overview::Routines => Schema::show_routines(),
            Overview::Engines => Schema::show_engines(),
            Overview::CharacterSets => Schema::show_character_sets(),
            Overview::Collations => Schema::show_collations(),
            Overview::Status => self.status(),
            Overview::Processes { full } => self
                .process_list(if *full { usize::MAX } else { SHORT_TEXT })
                .renamed("Id User Host db Command Time State Info"),
        };
        send_table(request.sink, &listing.names, &listing.rows)
    }

    pub(super) fn show_where(
        &mut self,
        show: &Statement,
        filter: &Expr,
        sql: &str,
        request: &mut Request,
    ) -> Result<()> {
        let (mut all, context) = (Collected::default(), request.context.clone());
        self.dispatch(
            show,
            sql,
            &mut Request { parameters: &[], plans: None, context, sink: &mut all },
        )?;
        let from = Some(TableRef::Rows { names: all.0.names, rows: all.0.rows });
        let kept = self
            .list(Query::plain(SelectItem::Wildcard(None), from, Some(filter.clone())), request)?;
        send_table(request.sink, &kept.names, &kept.rows)
    }

    /// The last statement's conditions of these levels.
    pub(super) fn diagnostics(
        &self,
        levels: &[&str],
    ) -> impl Iterator<Item = &(&'static str, Error)> {
        self.diagnostics.iter().filter(|(level, _)| levels.contains(level))
    }

    pub(super) fn show_diagnostics(
        &mut self,
        levels: &[&str],
        request: &mut Request,
    ) -> Result<()> {
        self.this_statement.keeps_diagnostics = true;
        let rows = self.diagnostics(levels).map(|(level, error)| {
            let number = Value::Int(error.code.number().into());
            vec![Value::Text((*level).to_owned()), number, Value::Text(error.message.clone())]
        });
        send_table(request.sink, &["Level", "Code", "Message"], &rows.collect::<Vec<_>>())
    }

    pub(super) fn information_schema(&self, name: &str) -> Option<Listing> {
        let (catalog, access) = (self.engine.store.catalog(), self.access());
        let schema = Schema { catalog: &catalog, access: &access };
        match name.to_ascii_uppercase().as_str() {
            "PROCESSLIST" => Some(self.process_list(usize::MAX)),
            "COLUMNS" if IS_DESCRIBING.replace(true) => Some(schema.columns(&[], <_>::default())),
            "COLUMNS" => {
                let _describing = Describing;
                let views = schema
                    .views()
                    .filter_map(|view| self.as_table(&view.database, &view.name, &catalog).ok());
                let views: Vec<_> = views.collect();
                Some(schema.columns(&views, self.variables.time_zone()))
            }
            name => schema.table(name),
        }
    }

    /// A table, or one that is like the view or the virtual table of that name.
    fn described(&self, name: &TableName) -> Result<Table> {
        let (catalog, database) =
            (self.engine.store.catalog(), database_of(name, self.database())?);
        let time_zone = self.variables.time_zone();
        if catalog.find_view(database, &name.name).is_some()
            || self.virtual_table(database, &name.name).is_some()
        {
            return Ok(self.as_table(database, &name.name, &catalog)?.in_time_zone(time_zone));
        }
        catalog.table(name, self.database()).map(|table| table.in_time_zone(time_zone))
    }

    fn status(&self) -> Listing {
        let engine = &self.engine;
        let figures = [
            ("Connections", engine.sessions_opened.load(Ordering::Relaxed).into()),
            ("Threads_connected", engine.processes.count() as u64),
            ("Uptime", engine.started.elapsed().as_secs()),
        ];
        Listing::new(
            "Variable_name Value",
            figures.map(|(name, value)| text_row([name, &value.to_string()])),
        )
    }
}
