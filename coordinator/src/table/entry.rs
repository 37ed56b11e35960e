//! The key and the value that an index holds for a row.
//!
//! | index | key | value |
//! | --- | --- | --- |
//! | primary | the primary key | every field |
//! | unique, with no NULL part | its parts | its whole parts and the primary key |
//! | any other | its parts, then the primary key | its whole parts and the primary key |

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::codec::{Key, decode_row, encode_row};
use unnestdb_common::ids::IndexId;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Error, Result};

use super::Row;
use crate::catalog::{Index, Table};

/// One row's entry in one index.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub table: &'a Table,
    pub index: &'a Index,
    pub row: &'a [Value],
}

impl<'a> Entry<'a> {
    /// The row's entries, in the order of the table's indexes.
    pub fn all(table: &'a Table, row: &'a [Value]) -> impl Iterator<Item = Self> {
        table.indexes.iter().map(move |index| Self { table, index, row })
    }

    pub fn key(self) -> Key {
        let mut columns: Vec<_> = self.parts().collect();
        if !self.is_unique() {
            columns.extend(Self { index: self.table.primary(), ..self }.parts());
        }
        Key::new(self.table.keyspace(self.index), self.table.sharding(self.index), &columns)
    }

    pub fn value(self) -> Bytes {
        let fields = self.table.fields.iter().zip(self.row).enumerate();
        let covered = fields.filter(|(position, _)| self.table.covers(self.index, *position));
        encode_row(covered.map(|(_, (field, value))| (field.id, value))).into()
    }

    /// Whether another row could have an entry with this key. None can if the key ends with the
    /// primary key, or is a row id, which is handed out once.
    pub fn can_collide(self) -> bool {
        self.is_unique() && !self.table.fields[self.index.parts[0].field].hidden
    }

    /// Whether `other`, as a row of the same table, can have a different entry in this index.
    pub fn differs_for(self, other: &[Value]) -> bool {
        if self.index.id == IndexId::PRIMARY {
            return self.row != other;
        }
        let mut parts = self.index.parts.iter().chain(&self.table.primary().parts);
        parts.any(|part| self.row[part.field] != other[part.field])
    }

    /// Error 1062, for when another row has this key.
    pub fn duplicate(self) -> Error {
        let values = self.printed();
        let (table, index) = (&self.table.name, &self.index.name);
        Code::DuplicateEntry
            .error(format!("Duplicate entry '{values:.64}' for key '{table}.{index}'"))
    }

    pub fn printed(self) -> String {
        let parts = self.index.parts.iter().enumerate();
        let values = parts.map(|(at, part)| self.index.prefix_of(at, self.row[part.field].clone()));
        values.map(|value| printable(&value)).join("-")
    }

    fn is_unique(self) -> bool {
        self.index.unique && self.index.parts.iter().all(|part| !self.row[part.field].is_null())
    }

    fn parts(self) -> impl Iterator<Item = Value> {
        let parts = self.index.parts.iter().enumerate();
        parts.map(move |(position, part)| {
            self.index.key_value(position, self.row[part.field].clone())
        })
    }
}

/// The row that an entry's value describes. A field that it does not hold has its `backfill`.
pub(super) fn decode(table: &Table, value: &[u8]) -> Result<Row> {
    decode_row(value, &table.scan_columns(0..table.fields.len()))
}

/// The entries that a stored row has in the secondary indexes.
pub(crate) fn entries_of(table: &Table, stored_row: &[u8]) -> Result<Vec<(Key, Bytes)>> {
    let row = decode(table, stored_row)?;
    Ok(Entry::all(table, &row).skip(1).map(|entry| (entry.key(), entry.value())).collect())
}

/// The key that a row is stored under.
pub(crate) fn primary_key(table: &Table, row: &[Value]) -> Key {
    Entry { table, index: table.primary(), row }.key()
}

/// Whether one of the row's unique entries has this key.
pub(crate) fn has_key(table: &Table, row: &[Value], key: &[u8]) -> bool {
    let is_in = |entry: &Entry| key.starts_with(&table.keyspace(entry.index).prefix());
    Entry::all(table, row).filter(is_in).any(|entry| entry.key().bytes() == key)
}

fn printable(value: &Value) -> String {
    let Value::Binary(bytes) = value.clone().plain() else { return value.to_string() };
    let show = |&byte: &u8| match byte {
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02X}"),
    };
    bytes.iter().map(show).collect()
}
