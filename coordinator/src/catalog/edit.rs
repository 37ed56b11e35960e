//! The steps by which a copy of a catalog becomes the next one. They check nothing.

use std::sync::Arc;

use unnestdb_common::types::{Collation, HeldLabels};

use super::{Catalog, Database, Table, View};

impl Catalog {
    /// A database that exists keeps its tables and views.
    pub(crate) fn put_database(&mut self, name: &str, collation: Collation) {
        let old = self.databases.get(name).cloned().unwrap_or_default();
        self.databases.insert_mut(name.to_owned(), Database { collation, ..old });
    }

    pub(crate) fn remove_database(&mut self, name: &str) {
        self.databases.remove_mut(name);
    }

    pub(crate) fn put_table(&mut self, table: Arc<Table>) {
        let types = table.fields.iter().map(|field| field.data_type());
        self.labels.insert_mut(table.id, HeldLabels::of(types));
        if let Some(database) = self.databases.get_mut(&table.database) {
            database.tables.insert_mut(table.name.clone(), table);
        }
    }

    pub(crate) fn remove_table(&mut self, table: &Table) {
        self.labels.remove_mut(&table.id);
        if let Some(database) = self.databases.get_mut(&table.database) {
            database.tables.remove_mut(&table.name);
        }
    }

    pub(crate) fn put_view(&mut self, view: Arc<View>) {
        if let Some(database) = self.databases.get_mut(&view.database) {
            database.views.insert_mut(view.name.clone(), view);
        }
    }

    pub(crate) fn remove_view(&mut self, view: &View) {
        if let Some(database) = self.databases.get_mut(&view.database) {
            database.views.remove_mut(&view.name);
        }
    }
}
