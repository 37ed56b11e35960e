//! Has foreign keys follow the tables and columns that they refer to, when those are renamed.

use std::sync::Arc;

use crate::catalog::{Catalog, Table};
use crate::table::{Edit, SchemaChange};
use crate::terms::Rule;

/// Mends the keys of `new`, which takes the place of `old`, and adds edits for the other tables'.
pub(super) fn follow(catalog: &Catalog, old: &Table, new: &mut Table, change: &mut SchemaChange) {
    let parent = new.clone();
    retarget(new, &old.database, old, &parent);
    for child in catalog.all_tables().filter(|table| table.id != old.id) {
        if child
            .constraints
            .iter()
            .filter_map(|it| it.foreign_key())
            .any(|it| it.parent == old.name)
        {
            let mut mended = Table::clone(child);
            retarget(&mut mended, &child.database, old, &parent);
            if mended.constraints != child.constraints {
                change.edits.push(Edit::AlterTable { old: child.clone(), new: Arc::new(mended) });
            }
        }
    }
}

/// `home` is the database that `child` was in when its keys were written.
fn retarget(child: &mut Table, home: &str, old: &Table, new: &Table) {
    for constraint in &mut child.constraints {
        let Rule::ForeignKey(key) = &mut constraint.rule else { continue };
        let mut database = key.database.take().unwrap_or_else(|| home.to_owned());
        if (&database, &key.parent) == (&old.database, &old.name) {
            (database, key.parent) = (new.database.clone(), new.name.clone());
            for column in &mut key.parent_columns {
                let id = old.field_named(column).map(|position| old.fields[position].id);
                if let Some(field) = new.fields.iter().find(|field| Some(field.id) == id) {
                    column.clone_from(&field.name);
                }
            }
        }
        key.database = (database != child.database).then_some(database);
    }
}
