//! What a DDL statement does to the catalog, as a value that can be stored and applied.

use std::sync::Arc;

use unnestdb_common::types::{Collation, HeldLabels};
use unnestdb_common::{Code, Result};

use super::counter::Counters;
use super::live::LiveTable;
use super::statistics::{Figures, TableStatistics};
use super::{Catalog, FIRST_DATABASE, Table, View};
use crate::accounts::{Account, AccountName};

/// Edits that take effect together, in their order.
#[derive(Debug)]
pub(crate) struct SchemaChange {
    pub edits: Vec<Edit>,
    pub copied: Option<Copied>,
    pub(super) next_id: u32,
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
    pub(super) fn first() -> Self {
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
    pub(super) fn affected_tables(&self) -> impl Iterator<Item = &Table> {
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

impl Catalog {
    pub(crate) fn changed(&self, change: &SchemaChange) -> Self {
        let mut catalog = Self { next_id: change.next_id, ..self.clone() };
        change.edits.iter().for_each(|edit| catalog.apply(edit));
        catalog
    }

    pub(crate) fn apply(&mut self, edit: &Edit) {
        match edit {
            Edit::PutDatabase(name, collation) => {
                let old = self.databases.get(name).cloned().unwrap_or_default();
                let database = super::Database { collation: *collation, ..old };
                self.databases.insert_mut(name.clone(), database);
            }
            Edit::DropDatabase(name) => {
                self.databases.remove_mut(name);
            }
            Edit::CreateTable { table, counters } => {
                let figures = Figures::new(TableStatistics { rows: Some(0), ..<_>::default() });
                let live = LiveTable::new(counters.clone(), figures);
                self.live.insert_mut(table.id, Arc::new(live));
                self.define(table.clone());
            }
            Edit::AlterTable { old, new } => {
                self.undefine(old);
                self.define(new.clone());
            }
            Edit::DropTable(table) => {
                self.live.remove_mut(&table.id);
                self.undefine(table);
            }
            Edit::CreateView(view) => {
                if let Some(database) = self.databases.get_mut(&view.database) {
                    database.views.insert_mut(view.name.clone(), view.clone());
                }
            }
            Edit::DropView(view) => {
                if let Some(database) = self.databases.get_mut(&view.database) {
                    database.views.remove_mut(&view.name);
                }
            }
            Edit::PutAccount(account) => self.accounts.put(account.clone()),
            Edit::DropAccount(name) => self.accounts.remove(name),
        }
    }

    fn undefine(&mut self, table: &Table) {
        self.labels.remove_mut(&table.id);
        if let Some(database) = self.databases.get_mut(&table.database) {
            database.tables.remove_mut(&table.name);
        }
    }

    pub(super) fn define(&mut self, table: Arc<Table>) {
        let types = table.fields.iter().map(|field| field.data_type());
        self.labels.insert_mut(table.id, HeldLabels::of(types));
        if let Some(database) = self.databases.get_mut(&table.database) {
            database.tables.insert_mut(table.name.clone(), table);
        }
    }
}
