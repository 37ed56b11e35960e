//! What a DDL statement does to the catalog, as a value that can be stored and applied.

use std::sync::Arc;

use unnestdb_common::types::Collation;
use unnestdb_common::{Code, Result};

use super::live::LiveTable;
use crate::accounts::Account;
use crate::catalog::{Catalog, FIRST_DATABASE, Table, View};
use crate::table::{Counters, LiveCatalog};
use crate::terms::AccountName;

/// Edits that take effect together, in their order.
#[derive(Debug)]
pub(crate) struct SchemaChange {
    pub edits: Vec<Edit>,
    pub copied: Option<Copied>,
    pub(crate) next_id: u32,
}

/// The dropped table whose rows the created one gets, by the ids of their fields.
#[derive(Debug)]
pub(crate) struct Copied {
    pub from: Arc<Table>,
    /// AUTO_INCREMENT goes on from its counter, and not only from its highest value.
    pub keeps_counter: bool,
}

#[derive(Debug)]
pub(crate) enum Edit {
    /// One that exists keeps its tables and views.
    PutDatabase(String, Collation),
    /// Comes after the drops of the database's tables and views.
    DropDatabase(String),
    CreateTable {
        table: Arc<Table>,
        counters: Counters,
    },
    /// Both have one id. The name may differ.
    AlterTable {
        old: Arc<Table>,
        new: Arc<Table>,
    },
    DropTable(Arc<Table>),
    /// Replaces any view of the same name.
    CreateView(Arc<View>),
    DropView(Arc<View>),
    /// Replaces any account of the same name.
    PutAccount(Arc<Account>),
    DropAccount(AccountName),
}

impl SchemaChange {
    /// A change that leaves `catalog` as it is.
    pub fn new(catalog: &Catalog) -> Self {
        Self { edits: Vec::new(), copied: None, next_id: catalog.next_id }
    }

    /// The change that sets up a new cluster.
    pub(crate) fn first() -> Self {
        let edits = vec![Edit::PutDatabase(FIRST_DATABASE.into(), Collation::default())];
        Self { edits, ..Self::new(&Catalog::default()) }
    }

    /// An id that no table or index has had.
    pub fn take_id(&mut self) -> Result<u32> {
        let id = self.next_id;
        let exhausted = || Code::Unknown.error("The cluster has run out of table and index ids");
        self.next_id = id.checked_add(1).ok_or_else(exhausted)?;
        Ok(id)
    }

    /// A change that uses up the same ids and does nothing else.
    pub fn ids_only(&self) -> Self {
        Self { edits: Vec::new(), copied: None, next_id: self.next_id }
    }

    pub fn created_tables(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.edits.iter().filter_map(|edit| match edit {
            Edit::CreateTable { table, .. } => Some(table),
            _ => None,
        })
    }

    /// The existing tables that this change alters or drops.
    pub(crate) fn affected_tables(&self) -> impl Iterator<Item = &Table> {
        self.edits.iter().filter_map(|edit| match edit {
            Edit::AlterTable { old: table, .. } | Edit::DropTable(table) => Some(table.as_ref()),
            Edit::PutDatabase(..)
            | Edit::DropDatabase(_)
            | Edit::CreateTable { .. }
            | Edit::CreateView(_)
            | Edit::DropView(_)
            | Edit::PutAccount(_)
            | Edit::DropAccount(_) => None,
        })
    }
}

impl LiveCatalog {
    pub(crate) fn changed(&self, change: &SchemaChange) -> Self {
        let mut changed = self.clone();
        changed.catalog.next_id = change.next_id;
        change.edits.iter().for_each(|edit| changed.apply(edit));
        changed
    }

    pub(crate) fn apply(&mut self, edit: &Edit) {
        let Self { catalog, live } = self;
        match edit {
            Edit::PutDatabase(name, collation) => catalog.put_database(name, *collation),
            Edit::DropDatabase(name) => catalog.remove_database(name),
            Edit::CreateTable { table, counters } => {
                live.insert_mut(table.id, Arc::new(LiveTable::empty(counters.clone())));
                catalog.put_table(table.clone());
            }
            Edit::AlterTable { old, new } => {
                catalog.remove_table(old);
                catalog.put_table(new.clone());
            }
            Edit::DropTable(table) => {
                live.remove_mut(&table.id);
                catalog.remove_table(table);
            }
            Edit::CreateView(view) => catalog.put_view(view.clone()),
            Edit::DropView(view) => catalog.remove_view(view),
            Edit::PutAccount(account) => catalog.accounts.put(account.clone()),
            Edit::DropAccount(name) => catalog.accounts.remove(name),
        }
    }
}
