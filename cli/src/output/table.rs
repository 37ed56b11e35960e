//! Rows as a table, in the style of MySQL's client.

use comfy_table::{CellAlignment, LineStyle, Table, presets};
use unnestdb_proto::sql::{Column, Row, Type};

use super::text_of;

pub fn empty_table() -> Table {
    let mut table = Table::new();
    let rule = LineStyle::new('+', '-', '+', '+');
    table.load_style(presets::ASCII_FULL_CONDENSED.header_separator(rule));
    table
}

pub fn table(columns: &[Column], rows: &[Row]) -> Table {
    let mut table = empty_table();
    table.set_header(columns.iter().map(|column| inert(&column.name)));
    for row in rows {
        table.add_row(
            row.values.iter().map(|value| inert(&text_of(value).unwrap_or("NULL".into()))),
        );
    }
    for (shown, column) in table.column_iter_mut().zip(columns) {
        if let Type::Int | Type::Uint | Type::Decimal | Type::Float | Type::Double = column.r#type()
        {
            shown.set_cell_alignment(CellAlignment::Right);
        }
    }
    table
}

/// Spells out the characters that a terminal would obey.
fn inert(text: &str) -> String {
    let shown = text.chars().map(|character| match character {
        '\n' | '\t' => character.to_string(),
        _ if character.is_control() => character.escape_default().to_string(),
        _ => character.to_string(),
    });
    shown.collect()
}
