//! A table's definition.

use serde::{Deserialize, Serialize};
use unnestdb_common::codec::{Keyspace, Sharding};
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::{ColumnId, FieldId, IndexId, TableId};
use unnestdb_common::interrupt::poll;
use unnestdb_common::task::ScanColumn;
use unnestdb_common::types::{Collation, ColumnType, DataType, TimeZone, Value};

use crate::terms::Constraint;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub database: String,
    pub name: String,
    /// In the order of the definition. A table without a primary key ends with a hidden row id.
    pub fields: Vec<Field>,
    /// The first is the primary index, which holds the rows; its parts have no prefixes.
    pub indexes: Vec<Index>,
    /// Empty if there is none.
    pub comment: String,
    #[serde(default)]
    pub constraints: Vec<Constraint>,
    /// No dropped field had an id as high as this. Rows keep their cells, so none is used again.
    #[serde(default)]
    pub dropped_fields_below: u32,
    /// For the text columns that are added without one.
    #[serde(default)]
    pub collation: Collation,
}

/// A stored column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub id: FieldId,
    pub name: String,
    pub ty: ColumnType,
    /// Declared as BOOLEAN or TINYINT(1), which only tells drivers and ORMs how to read it.
    #[serde(default)]
    pub is_boolean: bool,
    /// `Bin` unless it holds text or labels.
    #[serde(default)]
    pub collation: Collation,
    pub nullable: bool,
    /// `None` without a DEFAULT clause, and for `DEFAULT NULL`, which means the same.
    pub default: Option<DefaultValue>,
    pub auto_increment: bool,
    pub on_update_now: bool,
    /// The row id of a table without a primary key, which SQL cannot see.
    pub hidden: bool,
    /// Empty if there is none.
    pub comment: String,
    /// Its value in the rows that were stored before it was added.
    #[serde(default = "null", with = "super::exact_value")]
    pub backfill: Value,
}

fn null() -> Value {
    Value::Null
}

/// The most that a table's keys make of a field, as clients are told.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyRole {
    Primary,
    Unique,
    Multiple,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum DefaultValue {
    /// Of the field's type.
    Constant(#[serde(with = "super::exact_value")] Value),
    Now,
    /// Of the function with this name, without arguments.
    Call(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub id: IndexId,
    pub name: String,
    pub unique: bool,
    /// A foreign key brought it.
    #[serde(default)]
    pub is_implied: bool,
    pub parts: Vec<IndexPart>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct IndexPart {
    /// A position in [`Table::fields`].
    pub field: usize,
    /// The leading characters, or bytes, that the key holds.
    pub prefix: Option<u32>,
}

impl Table {
    pub fn primary(&self) -> &Index {
        &self.indexes[0]
    }

    /// The position of the visible field with this name, in any case.
    pub fn field_named(&self, name: &str) -> Option<usize> {
        self.fields.iter().position(|field| !field.hidden && same_name(&field.name, name))
    }

    /// The fields that SQL can see, with their positions.
    pub fn visible_fields(&self) -> impl Iterator<Item = (usize, &Field)> {
        self.fields.iter().enumerate().filter(|(_, field)| !field.hidden)
    }

    /// The indexes that SQL can see: all but the primary index on a hidden row id.
    pub fn visible_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| !self.fields[index.parts[0].field].hidden)
    }

    /// The fields that take their values from a counter, with their positions.
    pub(crate) fn counted_fields(&self) -> impl Iterator<Item = (usize, &Field)> {
        self.fields.iter().enumerate().filter(|(_, field)| field.hidden || field.auto_increment)
    }

    /// The AUTO_INCREMENT field, with its position.
    pub(crate) fn auto_increment_field(&self) -> Option<(usize, &Field)> {
        self.visible_fields().find(|(_, field)| field.auto_increment)
    }

    pub fn key_role(&self, field: usize) -> Option<KeyRole> {
        // MySQL calls the first unique index on whole NOT NULL columns the primary key.
        let primary = self.visible_indexes().find(|index| {
            let mut parts = index.parts.iter();
            index.unique
                && parts.all(|part| part.prefix.is_none() && !self.fields[part.field].nullable)
        });
        let mut led = self.indexes.iter().filter(|index| index.parts[0].field == field);
        if primary.is_some_and(|index| index.parts.iter().any(|part| part.field == field)) {
            Some(KeyRole::Primary)
        } else if led.clone().any(|index| index.unique && index.parts.len() == 1) {
            Some(KeyRole::Unique)
        } else {
            led.next().map(|_| KeyRole::Multiple)
        }
    }

    /// Whether its rows are rows of an earlier definition too.
    pub(super) fn keeps_fields_of(&self, earlier: &Self) -> bool {
        let shape = |field: &Field| (field.id, field.ty, field.collation, field.nullable);
        std::ptr::eq(self, earlier)
            || earlier
                .fields
                .iter()
                .all(|old| self.fields.iter().any(|new| shape(new) == shape(old)))
    }

    pub fn keyspace(&self, index: &Index) -> Keyspace {
        Keyspace { table: self.id, index: index.id }
    }

    pub fn sharding(&self, index: &Index) -> Sharding {
        if self.fields[index.parts[0].field].hidden {
            Sharding::RowIdBlock
        } else {
            Sharding::FirstColumn
        }
    }

    /// Whether the entries of `index` hold the field at this position: the primary index holds
    /// all, and another its whole parts and the primary key.
    pub fn covers(&self, index: &Index, field: usize) -> bool {
        let mut parts = index.parts.iter().chain(&self.primary().parts);
        index.id == IndexId::PRIMARY
            || parts.any(|part| part.field == field && part.prefix.is_none())
    }

    /// Reads the fields at `positions`. A column's id is its field's position.
    pub(crate) fn scan_columns(&self, positions: impl Iterator<Item = usize>) -> Vec<ScanColumn> {
        let columns = positions.map(|position| {
            let field = &self.fields[position];
            field.scan_into(Column { id: ColumnId(position as u32), ty: field.data_type() })
        });
        columns.collect()
    }

    /// The columns of [`Self::scan_columns`] for every field.
    pub(crate) fn columns(&self) -> Vec<Column> {
        self.scan_columns(0..self.fields.len()).iter().map(|scanned| scanned.column).collect()
    }

    /// As [`Field::in_time_zone`].
    pub(crate) fn in_time_zone(&self, zone: TimeZone) -> Self {
        let fields = self.fields.iter().map(|field| field.in_time_zone(zone)).collect();
        Self { fields, ..self.clone() }
    }
}

impl Index {
    /// What the key holds for `value` in the part at this position: its prefix, or all of it.
    pub fn key_value(&self, part: usize, value: Value) -> Value {
        match (value, self.parts[part].prefix) {
            // Equal strings start with equal weights, but not always with equal characters.
            (Value::Collated(text, weights), prefix @ Some(_)) => {
                Value::Binary(weights.key(text.as_bytes(), prefix))
            }
            (value, _) => self.prefix_of(part, value),
        }
    }

    /// The characters or bytes of `value` that the part at this position covers.
    pub fn prefix_of(&self, part: usize, mut value: Value) -> Value {
        let Some(prefix) = self.parts[part].prefix else { return value };
        match &mut value {
            Value::Text(text) | Value::Collated(text, _) => {
                if let Some((end, _)) = text.char_indices().nth(prefix as usize) {
                    text.truncate(end);
                }
            }
            Value::Binary(bytes) => bytes.truncate(prefix as usize),
            _ => {}
        }
        value
    }
}

impl Field {
    pub fn data_type(&self) -> DataType {
        let ty = self.ty.data_type();
        if ty.is_text() { self.collation.data_type() } else { ty }
    }

    /// Whether it is stored in UTC, and shown in the session's time zone.
    pub fn is_timestamp(&self) -> bool {
        matches!(self.ty, ColumnType::Timestamp { .. })
    }

    /// As in CREATE TABLE.
    pub fn declared_type(&self) -> String {
        if self.is_boolean { "tinyint(1)".to_owned() } else { self.ty.to_string() }
    }

    /// A stored value as the session sees it, which [`Self::assign`] undoes.
    pub fn shown(&self, stored: Expr) -> Expr {
        if self.is_timestamp() { stored.in_time_zone() } else { stored }
    }

    /// The definition as a session in `zone` writes it. A TIMESTAMP's default is kept in UTC.
    pub(crate) fn in_time_zone(&self, zone: TimeZone) -> Self {
        let mut field = self.clone();
        if self.is_timestamp()
            && let Some(DefaultValue::Constant(Value::DateTime { micros, .. })) = &mut field.default
        {
            *micros = zone.local(*micros);
        }
        field
    }

    /// Converts a value for storing in this field.
    pub fn assign(&self, value: Expr) -> Expr {
        value.assign(self.ty, &self.name).cast(self.data_type())
    }

    /// Reads this field into `column`.
    pub fn scan_into(&self, column: Column) -> ScanColumn {
        ScanColumn { column, field: self.id, missing: self.backfill.clone() }
    }

    /// The highest value that a counter can give this field.
    pub(crate) fn max_counted(&self) -> u64 {
        match self.ty {
            ColumnType::Integer { width, unsigned } => {
                u64::MAX >> (u64::BITS - width as u32 + u32::from(!unsigned))
            }
            _ => 0,
        }
    }
}

/// Whether two names of columns or indexes are the same. Their case does not count.
pub fn same_name(left: &str, right: &str) -> bool {
    poll();
    if left.is_ascii() && right.is_ascii() {
        return left.eq_ignore_ascii_case(right);
    }
    left.chars().flat_map(char::to_lowercase).eq(right.chars().flat_map(char::to_lowercase))
}
