//! The SHOW statements that read only the catalog.

use itertools::Itertools;
use unnestdb_common::Result;
use unnestdb_common::types::TimeZone;

use super::schema::Schema;
use super::{CHARACTER_SET, create_table, indexes, is_shown, listing, text};
use crate::accounts::Access;
use crate::catalog::{Listing, View, no_database_selected, unknown_database, wrong_object};
use crate::parser::ast::Show;
use crate::table::LiveCatalog;
use crate::terms::identifier;

/// A list of names has only those that `access` may see.
pub(super) fn list_catalog(
    catalog: &LiveCatalog,
    show: &Show,
    current_database: Option<&str>,
    access: &Access,
    time_zone: TimeZone,
) -> Result<Listing> {
    match show {
        Show::Databases { like } => {
            Ok(names("Database", Schema { catalog, access }.database_names(), like.as_deref()))
        }
        Show::Tables { database, full, like } => {
            let database = database.as_deref().or(current_database);
            let database = database.ok_or_else(no_database_selected)?;
            let kinds = Schema { catalog, access }.names_in(database)?;
            let title = format!("Tables_in_{database}");
            let mut listing = names(&title, kinds.keys().copied(), like.as_deref());
            if *full {
                listing.names.push("Table_type".into());
                listing.rows.iter_mut().for_each(|row| row.push(text(kinds[&*row[0].to_string()])));
            }
            Ok(listing)
        }
        Show::CreateDatabase { name, if_not_exists } => {
            if !catalog.has_database(name) {
                return Err(unknown_database(name));
            }
            let statement = format!(
                "CREATE DATABASE {}{} /*!40100 DEFAULT CHARACTER SET {CHARACTER_SET} COLLATE {} */",
                if *if_not_exists { "/*!32312 IF NOT EXISTS*/ " } else { "" },
                identifier(name),
                catalog.collation(name).name()
            );
            Ok(listing(["Database", "Create Database"], [[text(name), text(statement)]]))
        }
        Show::Indexes(name) if catalog.view(name, current_database).is_some() => {
            Ok(Listing::empty(indexes::HEADER))
        }
        Show::Indexes(name) => {
            let table = catalog.table(name, current_database)?;
            Ok(indexes::list(table, catalog.statistics(table.id).analysis.as_deref()))
        }
        Show::CreateTable(name) | Show::CreateView(name) => {
            if let Some(view) = catalog.view(name, current_database) {
                return Ok(create_view(view));
            }
            let table = catalog.table(name, current_database)?;
            if let Show::CreateView(_) = show {
                return Err(wrong_object(&table.database, &table.name, "VIEW"));
            }
            let next = catalog.next_auto_value(table).unwrap_or(1);
            let statement = create_table::statement(&table.in_time_zone(time_zone), next);
            Ok(listing(["Table", "Create Table"], [[text(&table.name), text(statement)]]))
        }
    }
}

fn create_view(view: &View) -> Listing {
    let columns = view.columns.iter().map(|name| identifier(name)).join(",");
    let statement = format!(
        "CREATE DEFINER={} SQL SECURITY {} VIEW {} ({columns}) AS {}",
        view.definer.quoted(),
        if view.runs_as_invoker { "INVOKER" } else { "DEFINER" },
        identifier(&view.name),
        view.query
    );
    listing(
        ["View", "Create View", "character_set_client", "collation_connection"],
        [[text(&view.name), text(statement), text(CHARACTER_SET), text(view.collation.name())]],
    )
}

/// One column of the names that match `like`.
fn names<'a>(title: &str, names: impl Iterator<Item = &'a str>, like: Option<&str>) -> Listing {
    let title = like.map_or_else(|| title.to_owned(), |pattern| format!("{title} ({pattern})"));
    let names = names.filter(|name| is_shown(name, like));
    listing([&title], names.map(|name| [text(name)]))
}
