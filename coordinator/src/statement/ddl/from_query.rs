//! The DDL that has a query: CREATE VIEW binds it, and CREATE TABLE ... SELECT also runs it.

use unnestdb_common::Result;
use unnestdb_common::types::Value;

use super::commit::{commit_ddl, discard};
use super::query_columns::{self, QueryColumn};
use crate::accounts::{Access, no_such_definer};
use crate::catalog::{Field, Table};
use crate::parser::ast::{
    CreateTable, CreateView, DataStatement, Ddl, FirstRows, Insert, InsertSource, Query,
    SelectItem, TableName, TableRef,
};
use crate::planner::binder::{Origin, ResultColumn};
use crate::state::SessionState;
use crate::statement::query::describe;
use crate::statement::{Mode, Outcome, Request, dml};
use crate::table::LiveCatalog;

/// A table that would hold the rows of a view or a virtual table.
pub fn as_table(
    state: &SessionState,
    database: &str,
    name: &str,
    catalog: &LiveCatalog,
) -> Result<Table> {
    let name = TableName { database: Some(database.to_owned()), name: name.to_owned() };
    let columns = columns_of(state, &select_all(&name), catalog, &Access::unrestricted(), &[])?;
    query_columns::as_table(database, &name.name, &columns)
}

pub(super) fn create_view(create: &CreateView, request: &Request) -> Result<()> {
    let state = &*request.state;
    let (catalog, access) = (state.globals.store.catalog(), state.access());
    let mut definer = create.definer.as_ref().unwrap_or(access.name());
    if catalog.accounts().get(definer).is_none() {
        request.context.warn(no_such_definer(definer));
        // A dump names its maker's account on the other server, such as `root@localhost`.
        if definer.user == access.name().user {
            definer = access.name();
        }
    }
    let selected = columns_of(state, &create.query, &catalog, &access, request.parameters)?;
    let columns = query_columns::view_columns(&create.columns, &selected)?;
    let selected = selected.into_iter().map(|column| column.name).collect();
    let (definer, collation) = (Some(definer.clone()), state.variables.collation());
    let named =
        Ddl::CreateView(CreateView { columns, selected, definer, collation, ..create.clone() });
    // Only once the view is in place does it show whether it reads itself, or nests too deeply.
    let change = super::plan(&catalog, &named, state.database(), &request.context)?;
    let (whole, catalog) = (select_all(&create.view), catalog.changed(&change));
    columns_of(state, &whole, &catalog, &Access::unrestricted(), request.parameters)?;
    commit_ddl(&state.globals.store, &named, state.database(), &request.context).map(drop)
}

/// The table is created empty and filled by one INSERT, and dropped again if that fails.
pub(super) fn create_filled_table(
    create: &CreateTable,
    rows: &FirstRows,
    request: &mut Request,
) -> Result<Outcome> {
    let (state, store) = (&*request.state, request.state.globals.store.clone());
    let catalog = store.catalog();
    let selected = columns_of(state, &rows.query, &catalog, &state.access(), request.parameters)?;
    let columns =
        query_columns::table_columns(&create.columns, &selected, state.variables.time_zone());
    let empty = Ddl::CreateTable(CreateTable { columns, rows: None, ..create.clone() });
    let Some(table) = commit_ddl(&store, &empty, state.database(), &request.context)? else {
        return Ok(Outcome::default());
    };
    let insert = DataStatement::Insert(Box::new(Insert {
        table: create.table.clone(),
        columns: Some(selected.into_iter().map(|column| column.name).collect()),
        source: InsertSource::Query(rows.query.clone()),
        ignore: rows.ignore,
        on_duplicate: rows.on_duplicate.clone(),
    }));
    let filled = dml::execute(&insert, Mode::Execute, request);
    let filled = filled.and_then(|outcome| request.commit().map(|()| outcome));
    if filled.is_err() {
        request.transaction.roll_back();
        discard(&store, table).unwrap_or_else(|problem| request.context.warn(problem));
    }
    filled
}

fn columns_of<'c>(
    state: &SessionState,
    query: &Query,
    catalog: &'c LiveCatalog,
    access: &Access,
    parameters: &[Value],
) -> Result<Vec<QueryColumn<'c>>> {
    let statement = DataStatement::Query(Box::new(query.clone()));
    let columns = describe(state, &statement, catalog, access, parameters)?;
    let columns = columns.into_iter().map(|ResultColumn { name, ty, origin, is_never_null }| {
        let origin = origin.and_then(|origin| stored_field(catalog, &origin));
        QueryColumn { name, ty, origin, is_never_null }
    });
    Ok(columns.collect())
}

fn stored_field<'c>(catalog: &'c LiveCatalog, origin: &Origin) -> Option<&'c Field> {
    let (table, position) = &origin.stored;
    catalog.find(&table.database, &table.name)?.fields.get(*position)
}

/// `SELECT * FROM name`.
fn select_all(name: &TableName) -> Query {
    let table = TableRef::Table { name: name.clone(), alias: None, index_hints: Vec::new() };
    Query::plain(SelectItem::Wildcard(None), Some(table), None)
}
