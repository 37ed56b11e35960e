//! Binds FROM: tables, views, CTEs and derived tables.

use std::sync::Arc;

use unnestdb_common::expr::{Column, Expr, Firmness};
use unnestdb_common::{Code, Error, Result};

use super::query::Relation;
use super::scope::Named;
use super::{Binder, Origin};
use crate::catalog::{Listing, Table, database_of, is_information_schema, same_name};
use crate::parser::ast;
use crate::planner::plan::{Plan, Scan};
use crate::terms::Privilege;

/// The tables that one statement may read, once its views are expanded.
const MAX_TABLES: usize = 4096;

/// A stored table in a block's own FROM, which a write could change.
#[derive(Clone)]
pub struct BaseTable {
    pub alias: String,
    pub table: Arc<Table>,
    pub fields: Vec<Column>,
}

impl Binder<'_> {
    pub(super) fn table_ref(&mut self, table: &ast::TableRef) -> Result<Relation> {
        self.table_ref_for(Privilege::Select, table)
    }

    /// A table that stands alone needs `privilege`, and those in a join or a query need SELECT.
    pub(super) fn table_ref_for(
        &mut self,
        privilege: Privilege,
        table: &ast::TableRef,
    ) -> Result<Relation> {
        self.nested(|binder| match table {
            ast::TableRef::Table { name, alias, index_hints } => {
                binder.named_table(privilege, name, alias.as_deref(), index_hints)
            }
            ast::TableRef::Derived { query, alias, columns, lateral } => {
                binder.derived(query, *lateral)?.renamed(alias, columns)
            }
            ast::TableRef::Join(join) => binder.join(join),
            ast::TableRef::Rows { names, rows } => {
                Ok(binder.virtual_table(Listing { names: names.clone(), rows: rows.clone() }))
            }
        })
    }

    fn derived(&mut self, query: &ast::Query, lateral: bool) -> Result<Relation> {
        let block = self.block();
        block.columns = if lateral { block.lateral.clone() } else { Vec::new() };
        let relation = self.query(query);
        self.block().columns.clear();
        relation
    }

    fn named_table(
        &mut self,
        privilege: Privilege,
        name: &ast::TableName,
        alias: Option<&str>,
        index_hints: &[ast::IndexHint],
    ) -> Result<Relation> {
        self.tables_read += 1;
        if self.tables_read > MAX_TABLES {
            return Err(Code::TooManyTables
                .error(format!("Too many tables; a statement can read at most {MAX_TABLES}")));
        }
        let alias = alias.unwrap_or(&name.name);
        let (relation, database) = if let Some(cte) = self.cte(name)? {
            (cte, None)
        } else {
            let database = database_of(name, self.database.as_deref())?.to_owned();
            // It has only the rows that its reader may see.
            if privilege != Privilege::Select || !is_information_schema(&database) {
                self.require_on(privilege, &database, &name.name)?;
            }
            if let Some(view) = self.catalog.find_view(&database, &name.name) {
                (self.view(view)?, Some(database))
            } else if let Some(table) = self.environment.virtual_table(&database, &name.name) {
                (self.virtual_table(table), Some(database))
            } else {
                return self.stored_table(name, alias, index_hints);
            }
        };
        if let Some(index) = index_hints.iter().flat_map(|hint| &hint.indexes).next() {
            return Err(no_such_key(index, alias));
        }
        let mut relation = relation.renamed(alias, &[])?;
        for named in &mut relation.columns {
            named.database.clone_from(&database);
            // A view's reader may have no right to know what is behind it.
            if let Some((origin, database)) = named.origin.as_mut().zip(database.clone()) {
                (origin.database, origin.table) = (database, name.name.clone());
                (origin.alias, origin.field) = (alias.to_owned(), named.name.clone());
            }
        }
        Ok(relation)
    }

    fn virtual_table(&mut self, listing: Listing) -> Relation {
        let listing = listing.with_caseless_names();
        let columns: Vec<_> = listing.types().map(|ty| self.symbols.columns.add(ty)).collect();
        let caseless = columns.iter().filter(|column| column.ty.weights().is_some());
        self.firmness.extend(caseless.map(|column| (*column, Firmness::Listed)));
        let named = listing.names.into_iter().zip(&columns);
        let named = named.map(|(name, column)| Named::computed(name, *column)).collect();
        let rows = listing.rows.into_iter().map(|row| {
            row.into_iter().zip(&columns).map(|(value, column)| Expr::Literal(value, column.ty))
        });
        let rows = rows.map(Iterator::collect).collect();
        Relation::new(Plan::Values { columns, rows }, named)
    }

    fn stored_table(
        &mut self,
        name: &ast::TableName,
        alias: &str,
        index_hints: &[ast::IndexHint],
    ) -> Result<Relation> {
        let table = self.catalog.table(name, self.database.as_deref())?;
        let statistics = self.catalog.statistics(table.id);
        let mut scan =
            Scan::new(table.clone(), alias.to_owned(), &statistics, &mut self.symbols.columns);
        scan.usable_indexes = usable_indexes(table, index_hints)?;
        self.note_stored(&table.fields, &scan.fields);
        let base = BaseTable {
            alias: alias.to_owned(),
            table: table.clone(),
            fields: scan.fields.clone(),
        };
        let columns = base.named();
        self.block().tables.push(base);
        Ok(Relation::new(Plan::Scan(Box::new(scan)), columns))
    }
}

impl BaseTable {
    /// The columns that SQL can see.
    pub fn named(&self) -> Vec<Named> {
        let Self { alias, table, fields } = self;
        let visible = table.visible_fields();
        let named = visible.map(|(position, field)| Named {
            database: Some(table.database.clone()),
            table: Some(alias.clone()),
            origin: Some(Origin {
                database: table.database.clone(),
                table: table.name.clone(),
                alias: alias.clone(),
                field: field.name.clone(),
                ty: field.ty,
                stored: (table.clone(), position),
            }),
            ..Named::computed(field.name.clone(), fields[position])
        });
        named.collect()
    }
}

fn no_such_key(name: &str, table: &str) -> Error {
    Code::KeyDoesNotExist.error(format!("Key '{name}' doesn't exist in table '{table}'"))
}

fn usable_indexes(table: &Table, hints: &[ast::IndexHint]) -> Result<Vec<usize>> {
    let named = |ignore: bool| {
        let names =
            hints.iter().filter(|hint| hint.ignore == ignore).flat_map(|hint| &hint.indexes);
        let position = |name: &String| {
            table
                .indexes
                .iter()
                .position(|index| same_name(&index.name, name))
                .ok_or_else(|| no_such_key(name, &table.name))
        };
        names.map(position).collect::<Result<Vec<usize>>>()
    };
    let (chosen, ignored) = (named(false)?, named(true)?);
    let all_allowed = hints.iter().all(|hint| hint.ignore);
    let usable = |position: &usize| {
        (all_allowed || chosen.contains(position)) && !ignored.contains(position)
    };
    Ok((0..table.indexes.len()).filter(usable).collect())
}
