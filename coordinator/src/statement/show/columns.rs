//! SHOW COLUMNS, and `information_schema.COLUMNS`.

use itertools::Itertools;
use unnestdb_common::types::{BYTES_PER_CHARACTER, Coding, ColumnType, DataType, TimeZone, Value};

use super::create_table::{constant_text, current_timestamp};
use super::schema::CATALOG;
use super::schema::Schema;
use super::{CHARACTER_SET, number, text};
use crate::accounts::{Access, Level};
use crate::catalog::{DefaultValue, Field, KeyRole, Listing, Table};
use crate::terms::Privilege;

const NAMES: &str = "\
    TABLE_CATALOG TABLE_SCHEMA TABLE_NAME COLUMN_NAME ORDINAL_POSITION COLUMN_DEFAULT IS_NULLABLE \
    DATA_TYPE CHARACTER_MAXIMUM_LENGTH CHARACTER_OCTET_LENGTH NUMERIC_PRECISION NUMERIC_SCALE \
    DATETIME_PRECISION CHARACTER_SET_NAME COLLATION_NAME COLUMN_TYPE COLUMN_KEY EXTRA PRIVILEGES \
    COLUMN_COMMENT GENERATION_EXPRESSION SRS_ID";

pub(crate) fn list_columns(table: &Table) -> Listing {
    Listing::new(NAMES, rows(table, &Access::unrestricted()))
        .pick("COLUMN_NAME COLUMN_TYPE IS_NULLABLE COLUMN_KEY COLUMN_DEFAULT EXTRA")
        .renamed("Field Type Null Key Default Extra")
}

impl Schema<'_> {
    /// Each of `views` is a table like a view.
    pub fn columns(&self, views: &[Table], time_zone: TimeZone) -> Listing {
        let rows_of = |table: &Table| rows(&table.in_time_zone(time_zone), self.access);
        Listing::new(NAMES, self.tables().chain(views).flat_map(rows_of))
    }

    pub fn show_full_columns(&self, table: &Table) -> Listing {
        Listing::new(NAMES, rows(table, self.access))
            .pick(
                "COLUMN_NAME COLUMN_TYPE COLLATION_NAME IS_NULLABLE COLUMN_KEY COLUMN_DEFAULT EXTRA \
                 PRIVILEGES COLUMN_COMMENT",
            )
            .renamed("Field Type Collation Null Key Default Extra Privileges Comment")
    }
}

fn rows(table: &Table, access: &Access) -> Vec<Vec<Value>> {
    let level = Level::table(&table.database, &table.name);
    let held = [Privilege::Select, Privilege::Insert, Privilege::Update].into_iter();
    let held = held.filter(|privilege| access.allows(*privilege, &level));
    let privileges = held.map(|privilege| privilege.name().to_lowercase()).join(",");
    let row = |(position, field): (usize, &Field)| {
        let (ty, declared) = (field.data_type(), field.declared_type());
        let if_text = |name| if ty.decoded().is_text() { text(name) } else { Value::Null };
        let ((characters, bytes), (precision, scale)) =
            (lengths(field.ty).unzip(), digits(field.ty));
        vec![
            text(CATALOG),
            text(&table.database),
            text(&table.name),
            text(&field.name),
            number(Some(position + 1)),
            match &field.default {
                None => Value::Null,
                Some(DefaultValue::Now) => text(current_timestamp(field)),
                Some(DefaultValue::Call(name)) => text(format!("{name}()")),
                Some(DefaultValue::Constant(value)) => text(constant_text(value)),
            },
            text(if field.nullable { "YES" } else { "NO" }),
            text(declared.split(['(', ' ']).next().unwrap_or_default()),
            number(characters),
            number(bytes),
            number(precision),
            number(scale),
            number(
                matches!(ty, DataType::DateTime { .. } | DataType::Time { .. }).then(|| ty.scale()),
            ),
            if_text(CHARACTER_SET),
            if_text(field.collation.name()),
            text(&declared),
            text(match table.key_role(position) {
                Some(KeyRole::Primary) => "PRI",
                Some(KeyRole::Unique) => "UNI",
                Some(KeyRole::Multiple) => "MUL",
                None => "",
            }),
            text(extra(field)),
            text(&privileges),
            text(&field.comment),
            text(""),
            Value::Null,
        ]
    };
    table.visible_fields().map(row).collect()
}

/// The most characters and bytes of a string.
fn lengths(ty: ColumnType) -> Option<(u64, u64)> {
    let of_text = |length: u32| (length.into(), u64::from(length) * u64::from(BYTES_PER_CHARACTER));
    Some(match ty {
        ColumnType::Char(length) | ColumnType::Varchar(length) => of_text(length),
        ColumnType::Coded(coding) => of_text(coding.longest()?),
        ColumnType::Binary(length) | ColumnType::Varbinary(length) => {
            (length.into(), length.into())
        }
        ColumnType::Text(size) | ColumnType::Blob(size) => (size.max_bytes(), size.max_bytes()),
        _ => return None,
    })
}

/// A number's precision and scale.
fn digits(ty: ColumnType) -> (Option<u32>, Option<u8>) {
    match ty {
        ColumnType::Integer { width, unsigned } => {
            (Some(width.range(unsigned).end().ilog10() + 1), Some(0))
        }
        ColumnType::Decimal { precision, scale } => (Some(precision.into()), Some(scale)),
        ColumnType::Coded(Coding::Bits(width)) => (Some(width.into()), None),
        ColumnType::Float => (Some(12), None),
        ColumnType::Double => (Some(22), None),
        _ => (None, None),
    }
}

fn extra(field: &Field) -> String {
    let notes = [
        field.auto_increment.then(|| "auto_increment".into()),
        matches!(field.default, Some(DefaultValue::Now | DefaultValue::Call(_)))
            .then(|| "DEFAULT_GENERATED".into()),
        field.on_update_now.then(|| format!("on update {}", current_timestamp(field))),
    ];
    notes.into_iter().flatten().join(" ")
}
