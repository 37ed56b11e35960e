//! DDL, as far as it needs a session: to bind the query of a view, or to run the one that fills a new table.

use unnestdb_common::interrupt::interruptible;
use unnestdb_common::types::Value;
use unnestdb_common::{Error, Result};

use super::run::Mode;
use super::{Request, Session};
use crate::accounts::{Access, no_such_definer};
use crate::catalog::{Field, Table};
use crate::parser::ast::{
    CreateTable, CreateView, DataStatement, Ddl, FirstRows, Insert, InsertSource, Query,
    SelectItem, TableName, TableRef,
};
use crate::planner::binder::{Action, Bound, Origin, bind};
use crate::statement::Outcome;
use crate::statement::ddl::{self, QueryColumn};
use crate::table::LiveCatalog;

impl Session {
    pub(super) fn ddl(&mut self, ddl: &Ddl, request: &mut Request) -> Result<Outcome> {
        self.commit()?;
        match ddl {
            Ddl::CreateTable(create @ CreateTable { rows: Some(rows), .. }) => {
                return self.create_filled_table(create, rows, request);
            }
            Ddl::CreateView(create) => self.create_view(create, request)?,
            _ => drop(self.engine.store.run_ddl(ddl, self.database(), &request.context)?),
        }
        if matches!(ddl, Ddl::DropDatabase { name, .. } if self.database() == Some(name)) {
            self.database = None;
        }
        self.note_database_collation();
        Ok(Outcome::default())
    }

    /// A table that would hold the rows of a view or a virtual table.
    pub(super) fn as_table(
        &self,
        database: &str,
        name: &str,
        catalog: &LiveCatalog,
    ) -> Result<Table> {
        let name = TableName { database: Some(database.to_owned()), name: name.to_owned() };
        let columns = self.columns_of(&select_all(&name), catalog, &Access::unrestricted(), &[])?;
        ddl::as_table(database, &name.name, &columns)
    }

    fn create_view(&self, create: &CreateView, request: &Request) -> Result<()> {
        let (catalog, access) = (self.engine.store.catalog(), self.access());
        let mut definer = create.definer.as_ref().unwrap_or(access.name());
        if catalog.accounts().get(definer).is_none() {
            request.context.warn(no_such_definer(definer));
            // A dump names its maker's account on the other server, such as `root@localhost`.
            if definer.user == access.name().user {
                definer = access.name();
            }
        }
        let selected = self.columns_of(&create.query, &catalog, &access, request.parameters)?;
        let columns = ddl::view_columns(&create.columns, &selected)?;
        let selected = selected.into_iter().map(|column| column.name).collect();
        let (definer, collation) = (Some(definer.clone()), self.variables.collation());
        let named =
            Ddl::CreateView(CreateView { columns, selected, definer, collation, ..create.clone() });
        // Only once the view is in place does it show whether it reads itself, or nests too deeply.
        let change = ddl::plan(&catalog, &named, self.database(), &request.context)?;
        let (whole, catalog) = (select_all(&create.view), catalog.changed(&change));
        self.columns_of(&whole, &catalog, &Access::unrestricted(), request.parameters)?;
        self.engine.store.run_ddl(&named, self.database(), &request.context).map(drop)
    }

    /// The table is created empty and filled by one INSERT, and dropped again if that fails.
    fn create_filled_table(
        &mut self,
        create: &CreateTable,
        rows: &FirstRows,
        request: &mut Request,
    ) -> Result<Outcome> {
        let store = self.engine.store.clone();
        let catalog = store.catalog();
        let selected =
            self.columns_of(&rows.query, &catalog, &self.access(), request.parameters)?;
        let columns = ddl::table_columns(&create.columns, &selected, self.variables.time_zone());
        let empty = Ddl::CreateTable(CreateTable { columns, rows: None, ..create.clone() });
        let Some(table) = store.run_ddl(&empty, self.database(), &request.context)? else {
            return Ok(Outcome::default());
        };
        let insert = DataStatement::Insert(Box::new(Insert {
            table: create.table.clone(),
            columns: Some(selected.into_iter().map(|column| column.name).collect()),
            source: InsertSource::Query(rows.query.clone()),
            ignore: rows.ignore,
            on_duplicate: rows.on_duplicate.clone(),
        }));
        let filled = self.run_in_transaction(&insert, Mode::Execute, request);
        let filled = filled.and_then(|outcome| self.commit().map(|()| outcome));
        if filled.is_err() {
            self.roll_back();
            store.discard(table).unwrap_or_else(|problem| request.context.warn(problem));
        }
        filled
    }

    fn columns_of<'c>(
        &self,
        query: &Query,
        catalog: &'c LiveCatalog,
        access: &Access,
        parameters: &[Value],
    ) -> Result<Vec<QueryColumn<'c>>> {
        let statement = DataStatement::Query(Box::new(query.clone()));
        let bind = || bind(&statement, catalog, self, access, &self.options(), parameters);
        let Bound { action: Action::Return(columns), .. } = interruptible(&self.canceller(), bind)?
        else {
            return Err(Error::internal("a query was bound as a write"));
        };
        let columns = columns.into_iter().map(|(column, described)| QueryColumn {
            name: described.name,
            ty: column.ty,
            origin: described.origin.and_then(|origin| stored_field(catalog, &origin)),
            is_never_null: described.is_never_null,
        });
        Ok(columns.collect())
    }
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
