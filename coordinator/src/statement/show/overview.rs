//! The SHOW statements and virtual tables that need a session besides the catalog.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use unnestdb_common::Result;

use super::columns::list_columns;
use super::schema::Schema;
use crate::accounts::{Account, is_user_table};
use crate::catalog::{
    Listing, Table, database_of, is_information_schema, no_database_selected, text_row,
    unknown_database,
};
use crate::parser::ast::Overview;
use crate::state::SessionState;
use crate::statement::ddl::as_table;
use crate::terms::TableName;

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

pub fn overview(state: &SessionState, overview: &Overview) -> Result<Listing> {
    let (catalog, access) = (state.globals.store.catalog(), state.access());
    let schema = Schema { catalog: &catalog, access: &access };
    let existing = |database: &Option<String>| {
        let name = database.as_deref().or(state.database()).ok_or_else(no_database_selected)?;
        let exists = catalog.has_database(name) || is_information_schema(name);
        exists.then(|| name.to_owned()).ok_or_else(|| unknown_database(name))
    };
    Ok(match overview {
        Overview::Columns(name) => list_columns(&described(state, name)?),
        Overview::FullColumns(name) => schema.show_full_columns(&described(state, name)?),
        Overview::TableStatus(database) => schema.show_table_status(&existing(database)?),
        Overview::Triggers(database) => existing(database).map(|_| Schema::show_triggers())?,
        Overview::Events(database) => existing(database).map(|_| Schema::show_events())?,
        Overview::Routines => Schema::show_routines(),
        Overview::Engines => Schema::show_engines(),
        Overview::CharacterSets => Schema::show_character_sets(),
        Overview::Collations => Schema::show_collations(),
        Overview::Status => status(state),
        Overview::Processes { full } => state
            .process_list(if *full { usize::MAX } else { SHORT_TEXT })
            .renamed("Id User Host db Command Time State Info"),
    })
}

/// A table that is not stored, if this names one.
pub fn virtual_table(state: &SessionState, database: &str, name: &str) -> Option<Listing> {
    if is_information_schema(database) {
        return information_schema(state, name);
    }
    is_user_table(database, name).then(|| user_table(state))
}

fn information_schema(state: &SessionState, name: &str) -> Option<Listing> {
    let (catalog, access) = (state.globals.store.catalog(), state.access());
    let schema = Schema { catalog: &catalog, access: &access };
    match name.to_ascii_uppercase().as_str() {
        "PROCESSLIST" => Some(state.process_list(usize::MAX)),
        "COLUMNS" if IS_DESCRIBING.replace(true) => Some(schema.columns(&[], <_>::default())),
        "COLUMNS" => {
            let _describing = Describing;
            let views = schema
                .views()
                .filter_map(|view| as_table(state, &view.database, &view.name, &catalog).ok());
            let views: Vec<_> = views.collect();
            Some(schema.columns(&views, state.variables.time_zone()))
        }
        name => schema.table(name),
    }
}

/// `mysql.user`, which lists the accounts without their hashes.
fn user_table(state: &SessionState) -> Listing {
    let row = |account: &Arc<Account>| {
        text_row([
            account.name.host.as_str(),
            &account.name.user,
            account.password.plugin.name(),
            if account.requires_tls { "ANY" } else { "" },
            if account.is_locked { "Y" } else { "N" },
        ])
    };
    Listing::new(
        "Host User plugin ssl_type account_locked",
        state.globals.store.catalog().accounts().iter().map(row),
    )
}

/// A table, or one that is like the view or the virtual table of that name.
fn described(state: &SessionState, name: &TableName) -> Result<Table> {
    let (catalog, database) = (state.globals.store.catalog(), database_of(name, state.database())?);
    let time_zone = state.variables.time_zone();
    if catalog.find_view(database, &name.name).is_some()
        || virtual_table(state, database, &name.name).is_some()
    {
        return Ok(as_table(state, database, &name.name, &catalog)?.in_time_zone(time_zone));
    }
    catalog.table(name, state.database()).map(|table| table.in_time_zone(time_zone))
}

fn status(state: &SessionState) -> Listing {
    let globals = &state.globals;
    let figures = [
        ("Connections", globals.sessions_opened.load(Ordering::Relaxed).into()),
        ("Threads_connected", globals.processes.count() as u64),
        ("Uptime", globals.started.elapsed().as_secs()),
    ];
    Listing::new(
        "Variable_name Value",
        figures.map(|(name, value)| text_row([name, &value.to_string()])),
    )
}
