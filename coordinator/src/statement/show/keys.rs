//! The tables of `information_schema` about indexes and constraints.

use unnestdb_common::types::Value;

use super::schema::{CATALOG, Schema};
use super::{indexes, number, text};
use crate::catalog::{Listing, Table};
use crate::terms::{ForeignKey, Rule};

const CONSTRAINT: &str = "CONSTRAINT_CATALOG CONSTRAINT_SCHEMA CONSTRAINT_NAME";

/// A row that starts with the columns of [`CONSTRAINT`].
fn row<'a>(table: &'a Table, name: &'a str, rest: impl IntoIterator<Item = &'a str>) -> Vec<Value> {
    [CATALOG, &table.database, name].into_iter().chain(rest).map(text).collect()
}

impl Schema<'_> {
    pub(super) fn statistics(&self) -> Listing {
        let rows = self.tables().flat_map(|table| {
            let parts = indexes::list(table, self.catalog.statistics(table.id).analysis.as_deref());
            parts.rows.into_iter().map(|part| {
                let (place, index) =
                    ([text(CATALOG), text(&table.database)], [text(&table.database)]);
                [&place[..], &part[..2], &index, &part[2..]].concat()
            })
        });
        Listing::new(
            "TABLE_CATALOG TABLE_SCHEMA TABLE_NAME NON_UNIQUE INDEX_SCHEMA INDEX_NAME SEQ_IN_INDEX \
             COLUMN_NAME COLLATION CARDINALITY SUB_PART PACKED NULLABLE INDEX_TYPE COMMENT \
             INDEX_COMMENT IS_VISIBLE EXPRESSION",
            rows,
        )
    }

    pub(super) fn table_constraints(&self) -> Listing {
        let rows = self.tables().flat_map(|table| {
            let keys = table.visible_indexes().filter(|index| index.unique).map(|index| {
                let is_primary = index.name == table.primary().name;
                (&index.name, if is_primary { "PRIMARY KEY" } else { "UNIQUE" }, "YES")
            });
            let others = table.constraints.iter().map(|constraint| match constraint.rule {
                Rule::ForeignKey(_) => (&constraint.name, "FOREIGN KEY", "NO"),
                Rule::Check(_) => (&constraint.name, "CHECK", "NO"),
            });
            keys.chain(others).map(|(name, kind, is_enforced)| {
                row(table, name, [&table.database, &table.name, kind, is_enforced])
            })
        });
        Listing::new(
            &format!("{CONSTRAINT} TABLE_SCHEMA TABLE_NAME CONSTRAINT_TYPE ENFORCED"),
            rows,
        )
    }

    pub(super) fn check_constraints(&self) -> Listing {
        let rows = self.tables().flat_map(|table| {
            table.constraints.iter().filter_map(|constraint| match &constraint.rule {
                Rule::Check(condition) => Some(row(table, &constraint.name, [condition.as_str()])),
                Rule::ForeignKey(_) => None,
            })
        });
        Listing::new(&format!("{CONSTRAINT} CHECK_CLAUSE"), rows)
    }

    pub(super) fn key_column_usage(&self) -> Listing {
        let part = |table: &Table, name: &str, column: &str, position: usize| {
            let mut row = row(table, name, [CATALOG, &table.database, &table.name, column]);
            row.push(number(Some(position + 1)));
            row
        };
        let mut rows = Vec::new();
        for table in self.tables() {
            for index in table.visible_indexes().filter(|index| index.unique) {
                for (position, each) in index.parts.iter().enumerate() {
                    let own = part(table, &index.name, &table.fields[each.field].name, position);
                    rows.push([own, vec![Value::Null; 4]].concat());
                }
            }
        }
        for (table, name, key) in self.foreign_keys() {
            for (position, (column, target)) in
                key.columns.iter().zip(&key.parent_columns).enumerate()
            {
                let parent = [parent_database(table, key), &key.parent, target].map(text);
                rows.push(
                    [
                        &part(table, name, column, position)[..],
                        &[number(Some(position + 1))],
                        &parent,
                    ]
                    .concat(),
                );
            }
        }
        let names = "TABLE_CATALOG TABLE_SCHEMA TABLE_NAME COLUMN_NAME ORDINAL_POSITION \
                     POSITION_IN_UNIQUE_CONSTRAINT REFERENCED_TABLE_SCHEMA REFERENCED_TABLE_NAME \
                     REFERENCED_COLUMN_NAME";
        Listing::new(&format!("{CONSTRAINT} {names}"), rows)
    }

    pub(super) fn referential_constraints(&self) -> Listing {
        let rows = self.foreign_keys().map(|(table, name, key)| {
            let [on_update, on_delete] =
                [&key.on_update, &key.on_delete].map(|it| it.as_deref().unwrap_or("NO ACTION"));
            let mut row = row(table, name, [CATALOG, parent_database(table, key)]);
            row.push(Value::Null);
            row.extend(["NONE", on_update, on_delete, &table.name, &key.parent].map(text));
            row
        });
        let names = "UNIQUE_CONSTRAINT_CATALOG UNIQUE_CONSTRAINT_SCHEMA UNIQUE_CONSTRAINT_NAME \
                     MATCH_OPTION UPDATE_RULE DELETE_RULE TABLE_NAME REFERENCED_TABLE_NAME";
        Listing::new(&format!("{CONSTRAINT} {names}"), rows)
    }

    fn foreign_keys(&self) -> impl Iterator<Item = (&Table, &str, &ForeignKey)> {
        self.tables().flat_map(|table| {
            table
                .constraints
                .iter()
                .filter_map(move |it| Some((table, &*it.name, it.foreign_key()?)))
        })
    }
}

fn parent_database<'a>(table: &'a Table, key: &'a ForeignKey) -> &'a str {
    key.database.as_ref().unwrap_or(&table.database)
}
