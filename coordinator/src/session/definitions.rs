//! DDL, and SHOW of what it defined, as far as they need a session: to bind the query of a view,
//! or to run the one that fills a new table.

use unnestdb_common::{Error, Result};

use super::result::send_table;
use super::run::Mode;
use super::{Origin, Outcome, Request, Session};
use crate::accounts::{Access, no_such_definer};
use crate::binder::{Action, Bound, bind};
use crate::catalog::{Catalog, Field, list_columns};
use crate::ddl::{self, QueryColumn};
use crate::parser::ast::{
    CreateTable, CreateView, DataStatement, Ddl, FirstRows, Insert, InsertSource, Query, QueryBody,
    Select, SelectItem, Show, TableName, TableRef,
};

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
        Ok(Outcome::default())
    }

    pub(super) fn show_catalog(&self, show: &Show, request: &mut Request) -> Result<()> {
        let catalog = self.engine.store.catalog();
        let (names, rows) = if let Show::Columns(name) = show
            && let Some(view) = catalog.view(name, self.database())
        {
            let columns =
                self.columns_of(&select_all(name), &catalog, &Access::unrestricted(), request)?;
            list_columns(&ddl::view_as_table(view, &columns)?)
        } else {
            catalog.show(show, self.database(), &self.access())?
        };
        send_table(request.sink, &names, &rows)
    }

    fn create_view(&self, create: &CreateView, request: &Request) -> Result<()> {
        let (catalog, access) = (self.engine.store.catalog(), self.access());
        let definer = create.definer.as_ref().unwrap_or(access.name());
        if catalog.accounts().get(definer).is_none() {
            request.context.warn(no_such_definer(definer));
        }
        let selected = self.columns_of(&create.query, &catalog, &access, request)?;
        let columns = ddl::view_columns(&create.columns, &selected)?;
        let selected = selected.into_iter().map(|column| column.name).collect();
        let definer = Some(definer.clone());
        let named = Ddl::CreateView(CreateView { columns, selected, definer, ..create.clone() });
        // Only once the view is in place does it show whether it reads itself, or nests too deeply.
        let change = ddl::plan(&catalog, &named, self.database(), &request.context)?;
        let (whole, catalog) = (select_all(&create.view), catalog.changed(&change));
        self.columns_of(&whole, &catalog, &Access::unrestricted(), request)?;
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
        let selected = self.columns_of(&rows.query, &catalog, &self.access(), request)?;
        let columns = ddl::table_columns(&create.columns, &selected);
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
        self.this_statement.written_rows =
            filled.as_ref().ok().map(|outcome| outcome.affected_rows);
        if filled.is_err() {
            self.roll_back();
            store.discard(&table).unwrap_or_else(|problem| request.context.warn(problem));
        }
        filled
    }

    fn columns_of<'c>(
        &self,
        query: &Query,
        catalog: &'c Catalog,
        access: &Access,
        request: &Request,
    ) -> Result<Vec<QueryColumn<'c>>> {
        let statement = DataStatement::Query(Box::new(query.clone()));
        let Bound { plan, action: Action::Return(columns), .. } =
            bind(&statement, catalog, self, access, &self.options(), request.parameters)?
        else {
            return Err(Error::internal("a query was bound as a write"));
        };
        let never_null = plan.not_null();
        let columns = columns.into_iter().map(|(column, described)| QueryColumn {
            name: described.name,
            ty: column.ty,
            origin: described.origin.and_then(|origin| stored_field(catalog, &origin)),
            is_never_null: never_null.contains(column),
        });
        Ok(columns.collect())
    }
}

fn stored_field<'c>(catalog: &'c Catalog, origin: &Origin) -> Option<&'c Field> {
    let (table, position) = &origin.stored;
    catalog.find(&table.database, &table.name)?.fields.get(*position)
}

/// `SELECT * FROM name`.
fn select_all(name: &TableName) -> Query {
    let select = Select {
        hints: Vec::new(),
        distinct: false,
        items: vec![SelectItem::Wildcard(None)],
        from: Some(TableRef::Table { name: name.clone(), alias: None, index_hints: Vec::new() }),
        filter: None,
        group_by: Vec::new(),
        rollup: false,
        having: None,
        windows: Vec::new(),
    };
    let body = QueryBody::Select(Box::new(select));
    Query { with: None, body, order_by: Vec::new(), limit: None, locking: None }
}
