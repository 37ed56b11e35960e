//! Column definitions, from which clients choose how to convert a result's text.

use bytes::BufMut;
use mysql_common::constants::{ColumnFlags, ColumnType as WireType};
use mysql_common::io::BufMutExt;
use unnestdb_common::types::{
    BYTES_PER_CHARACTER, Coding, ColumnType, DataType, IntegerWidth, LobSize,
};

use crate::catalog::{KeyRole, Table};
use crate::parser::CharacterSet;
use crate::planner::binder::ResultColumn;

const BINARY: u8 = 63;
/// Stands for the digits after the point of a floating-point number.
const FLOATING_DECIMALS: u8 = 31;
/// The length of a definition's part after the names.
const FIXED_BYTES: u8 = 12;

/// Written here because mysql_common's `Column::serialize` swaps the length and the character set.
pub fn write_definition(packet: &mut Vec<u8>, column: &ResultColumn, results: CharacterSet) {
    let (database, alias, table, field) = match &column.origin {
        Some(origin) => (&*origin.database, &*origin.alias, &*origin.table, &*origin.field),
        None => ("", "", "", ""),
    };
    for name in ["def", database, alias, table, &column.name, field] {
        packet.put_lenenc_str(&results.encode(name));
    }
    let (ty, length, decimals) = shape(column);
    let is_text = is_text(column.ty);
    let stored = column.origin.as_ref().map(|origin| &origin.stored);
    let is_boolean = stored.is_some_and(|(table, field)| table.fields[*field].is_boolean);
    let length = if is_boolean { 1 } else { length };
    let mut flags = stored.map_or(ColumnFlags::empty(), |(table, field)| flags_of(table, *field));
    flags.set(ColumnFlags::NOT_NULL_FLAG, column.is_never_null);
    flags.set(ColumnFlags::BINARY_FLAG, !is_text);
    flags.set(ColumnFlags::UNSIGNED_FLAG, column.ty.decoded() == DataType::UInt);
    flags.set(ColumnFlags::ENUM_FLAG, matches!(column.ty, DataType::Coded(Coding::Enum(_))));
    flags.set(ColumnFlags::SET_FLAG, matches!(column.ty, DataType::Coded(Coding::Set(_))));
    flags.set(ColumnFlags::BLOB_FLAG, ty == WireType::MYSQL_TYPE_BLOB);

    packet.put_u8(FIXED_BYTES);
    packet.put_u16_le(if is_text { results.id() } else { BINARY }.into());
    packet.put_u32_le(if is_text && results.is_utf8() {
        length.saturating_mul(BYTES_PER_CHARACTER)
    } else {
        length
    });
    packet.put_u8(ty as u8);
    packet.put_u16_le(flags.bits());
    packet.put_u8(decimals);
    packet.put_u16_le(0);
}

/// Whether values of the type are sent in the client's character set.
pub fn is_text(ty: DataType) -> bool {
    ty.decoded().is_text() || ty == DataType::Json
}

pub fn wire_type(column: &ResultColumn) -> WireType {
    shape(column).0
}

fn shape(column: &ResultColumn) -> (WireType, u32, u8) {
    let declared = column.origin.as_ref().map(|origin| origin.ty).or(described_as(column.ty));
    declared.map_or((WireType::MYSQL_TYPE_NULL, 0, 0), describe)
}

fn flags_of(table: &Table, position: usize) -> ColumnFlags {
    let field = &table.fields[position];
    let mut flags = match table.key_role(position) {
        Some(KeyRole::Primary) => ColumnFlags::PRI_KEY_FLAG,
        Some(KeyRole::Unique) => ColumnFlags::UNIQUE_KEY_FLAG,
        Some(KeyRole::Multiple) => ColumnFlags::MULTIPLE_KEY_FLAG,
        None => ColumnFlags::empty(),
    };
    let has_default = field.nullable || field.auto_increment || field.default.is_some();
    flags.set(ColumnFlags::NO_DEFAULT_VALUE_FLAG, !has_default);
    flags.set(ColumnFlags::AUTO_INCREMENT_FLAG, field.auto_increment);
    flags.set(ColumnFlags::ON_UPDATE_NOW_FLAG, field.on_update_now);
    flags
}

/// The declared type that a computed column is described as.
fn described_as(ty: DataType) -> Option<ColumnType> {
    Some(match ty {
        DataType::Null => return None,
        DataType::Bool => ColumnType::widest(DataType::Int),
        DataType::Text | DataType::Collated(_) => ColumnType::Varchar(16_383),
        DataType::Binary => ColumnType::Varbinary(65_535),
        _ => ColumnType::widest(ty),
    })
}

/// A type's code, the length of its longest value in characters, and its digits after the point.
fn describe(ty: ColumnType) -> (WireType, u32, u8) {
    let point = |digits: u8| u32::from(digits > 0);
    let time_length = |fsp: u8| 19 + point(fsp) + u32::from(fsp);
    let lob_length = |size: LobSize| size.max_bytes().try_into().unwrap_or(u32::MAX);
    match ty {
        ColumnType::Integer { width, unsigned } => {
            let sign = u32::from(!unsigned);
            match width {
                IntegerWidth::Tiny => (WireType::MYSQL_TYPE_TINY, 3 + sign, 0),
                IntegerWidth::Small => (WireType::MYSQL_TYPE_SHORT, 5 + sign, 0),
                IntegerWidth::Medium => (WireType::MYSQL_TYPE_INT24, 8 + sign, 0),
                IntegerWidth::Regular => (WireType::MYSQL_TYPE_LONG, 10 + sign, 0),
                IntegerWidth::Big => (WireType::MYSQL_TYPE_LONGLONG, 20, 0),
            }
        }
        ColumnType::Decimal { precision, scale } => {
            (WireType::MYSQL_TYPE_NEWDECIMAL, 1 + u32::from(precision) + point(scale), scale)
        }
        ColumnType::Float => (WireType::MYSQL_TYPE_FLOAT, 12, FLOATING_DECIMALS),
        ColumnType::Double => (WireType::MYSQL_TYPE_DOUBLE, 22, FLOATING_DECIMALS),
        ColumnType::Char(length) | ColumnType::Binary(length) => {
            (WireType::MYSQL_TYPE_STRING, length, 0)
        }
        ColumnType::Varchar(length) | ColumnType::Varbinary(length) => {
            (WireType::MYSQL_TYPE_VAR_STRING, length, 0)
        }
        ColumnType::Text(size) | ColumnType::Blob(size) => {
            (WireType::MYSQL_TYPE_BLOB, lob_length(size), 0)
        }
        ColumnType::Time { fsp } => (WireType::MYSQL_TYPE_TIME, time_length(fsp) - 9, fsp),
        ColumnType::Year => (WireType::MYSQL_TYPE_YEAR, 4, 0),
        ColumnType::Coded(Coding::Bits(width)) => (WireType::MYSQL_TYPE_BIT, width.into(), 0),
        ColumnType::Coded(labels) => {
            (WireType::MYSQL_TYPE_STRING, labels.longest().unwrap_or(0), 0)
        }
        ColumnType::Json => (WireType::MYSQL_TYPE_JSON, u32::MAX, 0),
        ColumnType::Date => (WireType::MYSQL_TYPE_DATE, 10, 0),
        ColumnType::DateTime { fsp } => (WireType::MYSQL_TYPE_DATETIME, time_length(fsp), fsp),
        ColumnType::Timestamp { fsp } => (WireType::MYSQL_TYPE_TIMESTAMP, time_length(fsp), fsp),
    }
}

#[cfg(test)]
mod tests {
    use mysql_common::io::ParseBuf;
    use mysql_common::packets::Column;

    use super::*;
    use crate::planner::binder::Origin;
    use crate::table::LiveCatalog;

    #[test]
    fn a_client_library_reads_the_definition() {
        let origin = Origin {
            database: "shop".into(),
            table: "books".into(),
            alias: "b".into(),
            field: "title".into(),
            ty: ColumnType::Varchar(10),
            stored: (LiveCatalog::for_tests("CREATE TABLE t (a TEXT)").test_table("t").clone(), 0),
        };
        let column =
            ResultColumn { origin: Some(origin), ..ResultColumn::computed("name", DataType::Text) };
        let mut packet = Vec::new();
        write_definition(&mut packet, &column, CharacterSet::UTF8);
        let read: Column = ParseBuf(&packet).parse(()).unwrap();
        let names = [
            read.schema_str(),
            read.table_str(),
            read.org_table_str(),
            read.name_str(),
            read.org_name_str(),
        ];
        assert_eq!(names, ["shop", "b", "books", "name", "title"]);
        assert_eq!(read.column_type(), WireType::MYSQL_TYPE_VAR_STRING);
        assert_eq!((read.character_set(), read.column_length()), (46, 40));
    }
}
