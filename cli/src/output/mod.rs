//! Result sets as text: a table for people, and CSV and JSON for programs.

mod csv;
mod json;
mod table;

use std::borrow::Cow;
use std::io::Write;

use anyhow::Result;
use unnestdb_common::types::Value as SqlValue;
use unnestdb_proto::sql::value::Kind;
use unnestdb_proto::sql::{Column, Row, Value};

pub use self::table::{empty_table, table};
use crate::client::{Receiver, ResultSet};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    /// CSV in which no text can pass for a formula.
    Spreadsheet,
    Json,
}

/// Prints one statement's result. Only a table waits for the last row, to know its widths.
pub struct Printer<W> {
    format: Format,
    out: W,
    held: ResultSet,
    json_keys: Vec<String>,
    count: u64,
    has_formula: bool,
}

impl<W: Write> Printer<W> {
    pub fn new(format: Format, out: W) -> Self {
        Self {
            format,
            out,
            held: ResultSet::default(),
            json_keys: Vec::new(),
            count: 0,
            has_formula: false,
        }
    }

    /// Takes each field with whether it is text.
    fn write_csv<'a>(
        &mut self,
        fields: impl Iterator<Item = (Option<Cow<'a, str>>, bool)>,
    ) -> Result<()> {
        let fields = fields.map(|(field, is_text)| match field {
            Some(text) if is_text && text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
                self.has_formula = true;
                Some(if self.format == Format::Spreadsheet {
                    format!("'{text}").into()
                } else {
                    text
                })
            }
            other => other,
        });
        Ok(csv::write_record(&mut self.out, fields)?)
    }

    /// Ends the result, and gives its number of rows: `None` if the statement had no result set.
    pub fn finish(mut self) -> Result<Option<u64>> {
        if self.held.columns.is_empty() {
            return Ok(None);
        }
        match self.format {
            Format::Table => writeln!(self.out, "{}", table(&self.held.columns, &self.held.rows))?,
            Format::Csv if self.has_formula => eprintln!(
                "Note: a spreadsheet would take some of this text for formulas; for one, give --format spreadsheet"
            ),
            Format::Csv | Format::Spreadsheet => {}
            Format::Json => writeln!(self.out, "{}", if self.count == 0 { "[]" } else { "\n]" })?,
        }
        self.out.flush()?;
        Ok(Some(self.count))
    }
}

impl<W: Write> Receiver for Printer<W> {
    fn columns(&mut self, columns: Vec<Column>) -> Result<()> {
        let names = columns.iter().map(|column| column.name.as_str());
        match self.format {
            Format::Table => {}
            Format::Csv | Format::Spreadsheet => {
                self.write_csv(names.map(|name| (Some(name.into()), true)))?
            }
            Format::Json => self.json_keys = json::keys(names),
        }
        self.held.columns(columns)
    }

    fn rows(&mut self, rows: Vec<Row>) -> Result<()> {
        for row in rows {
            match self.format {
                Format::Table => self.held.rows.push(row),
                Format::Csv | Format::Spreadsheet => {
                    let is_text = |value: &Value| matches!(value.kind, Some(Kind::TextValue(_)));
                    self.write_csv(row.values.iter().map(|value| (text_of(value), is_text(value))))?
                }
                Format::Json => {
                    write!(self.out, "{}\n  ", if self.count == 0 { '[' } else { ',' })?;
                    json::write_object(&mut self.out, &self.json_keys, &row.values)?;
                }
            }
            self.count += 1;
        }
        Ok(self.out.flush()?)
    }
}

/// A value as MySQL's client prints it, with binary strings in hexadecimal; `None` for NULL.
pub fn text_of(value: &Value) -> Option<Cow<'_, str>> {
    Some(match value.kind.as_ref()? {
        Kind::IntValue(number) => number.to_string().into(),
        Kind::UintValue(number) => number.to_string().into(),
        Kind::FloatValue(number) => SqlValue::Float(*number).to_string().into(),
        Kind::DoubleValue(number) => SqlValue::Double(*number).to_string().into(),
        Kind::BinaryValue(bytes) => format!("0x{}", hex::encode_upper(bytes)).into(),
        Kind::DecimalValue(text)
        | Kind::TextValue(text)
        | Kind::DateValue(text)
        | Kind::DatetimeValue(text) => text.into(),
    })
}
