//! The value stored under a key: a cell for each field, in the order of their ids.
//!
//! A cell is `field id | length + 1 | content`, with 0 in place of the length for NULL. It does not
//! name its type, which the reader knows, and its length lets a reader step over it unread.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::{
    BinaryViewBuilder, BooleanBuilder, Decimal128Builder, Float64Builder, Int64Builder,
    UInt64Builder,
};

use super::key::push_low_bytes;
use crate::expr::Column;
use crate::ids::FieldId;
use crate::task::ScanColumn;
use crate::types::{DataType, Decimal, Value};
use crate::{Batch, Error, Result};

/// A cell's content, or `None` for NULL.
type Content<'a> = Option<&'a [u8]>;

/// Encodes the value stored under a key. A row's value holds all its columns, and an index
/// entry's those that the index covers, so a scan never decodes a key.
pub fn encode_row<'a>(fields: impl IntoIterator<Item = (FieldId, &'a Value)>) -> Vec<u8> {
    let mut fields: Vec<_> = fields.into_iter().collect();
    fields.sort_by_key(|(field, _)| *field);
    fields.dedup_by_key(|(field, _)| *field);
    let mut row = Vec::with_capacity(fields.len() * 8);
    let mut scratch = [0; 16];
    for (field, value) in fields {
        push_cell(&mut row, field, content_of(value, &mut scratch));
    }
    row
}

#[inline]
pub(super) fn push_cell(row: &mut Vec<u8>, field: FieldId, content: Content) {
    push_varint(row, field.0.into());
    push_varint(row, content.map_or(0, |content| content.len() as u64 + 1));
    row.extend_from_slice(content.unwrap_or_default());
}

#[inline]
pub(super) fn push_integer_cell(row: &mut Vec<u8>, field: FieldId, number: i128) {
    let length = integer_length(number);
    push_varint(row, field.0.into());
    row.push(length as u8 + 1);
    push_low_bytes(row, number, length);
}

/// Decodes `fields` of one stored value.
pub fn decode_row(bytes: &[u8], fields: &[ScanColumn]) -> Result<Vec<Value>> {
    let mut cells = Cells::new(bytes);
    let values = fields.iter().map(|scanned| {
        if cells.field > Some(scanned.field) {
            cells = Cells::new(bytes);
        }
        match cells.find(scanned.field)? {
            None => Ok(scanned.missing.clone()),
            Some(None) => Ok(Value::Null),
            Some(Some(content)) => value_of(content, scanned.column.ty),
        }
    });
    values.collect::<Result<_, Corrupt>>().map_err(Error::from)
}

/// Decodes some fields of many stored values straight into a batch's arrays.
pub struct RowDecoder {
    columns: Arc<[Column]>,
    /// In the order of their fields, so that one pass over a row serves them all.
    targets: Vec<Target>,
    rows: usize,
}

struct Target {
    field: FieldId,
    position: usize,
    missing: Option<Vec<u8>>,
    builder: Builder,
}

impl RowDecoder {
    /// Makes room for `capacity` rows.
    pub fn new(fields: &[ScanColumn], capacity: usize) -> Self {
        let targets = fields.iter().enumerate().map(|(position, scanned)| Target {
            field: scanned.field,
            position,
            missing: content_of(&scanned.missing, &mut [0; 16]).map(<[u8]>::to_vec),
            builder: Builder::new(scanned.column.ty, capacity),
        });
        let mut targets: Vec<_> = targets.collect();
        targets.sort_by_key(|target| target.field);
        Self { columns: fields.iter().map(|scanned| scanned.column).collect(), targets, rows: 0 }
    }

    /// Adds a row. After an error the decoder must be dropped.
    pub fn push(&mut self, row: &[u8]) -> Result<()> {
        let mut cells = Cells::new(row);
        for target in &mut self.targets {
            let content = cells.find(target.field)?.unwrap_or(target.missing.as_deref());
            target.builder.push(content)?;
        }
        self.rows += 1;
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn finish(mut self) -> Batch {
        self.targets.sort_by_key(|target| target.position);
        let arrays = self.targets.iter_mut().map(|target| target.builder.finish()).collect();
        Batch::new(self.columns, arrays, self.rows)
    }
}

enum Builder {
    Bool(BooleanBuilder),
    Int(Int64Builder),
    UInt(UInt64Builder),
    Decimal(Decimal128Builder),
    Double(Float64Builder),
    String(BinaryViewBuilder),
}

impl Builder {
    fn new(ty: DataType, capacity: usize) -> Self {
        match ty {
            DataType::Bool => Self::Bool(BooleanBuilder::with_capacity(capacity)),
            DataType::Null
            | DataType::Int
            | DataType::Date
            | DataType::DateTime { .. }
            | DataType::Time { .. } => Self::Int(Int64Builder::with_capacity(capacity)),
            DataType::UInt | DataType::Coded(_) => {
                Self::UInt(UInt64Builder::with_capacity(capacity))
            }
            DataType::Decimal { .. } => Self::Decimal(Decimal128Builder::with_capacity(capacity)),
            DataType::Float | DataType::Double => {
                Self::Double(Float64Builder::with_capacity(capacity))
            }
            DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json => {
                Self::String(BinaryViewBuilder::with_capacity(capacity))
            }
        }
    }

    fn push(&mut self, content: Content) -> Result<(), Corrupt> {
        match self {
            Self::Bool(array) => array.append_option(content.map(|content| !content.is_empty())),
            Self::Int(array) => array.append_option(content.map(integer).transpose()?),
            Self::UInt(array) => array.append_option(content.map(integer).transpose()?),
            Self::Decimal(array) => array.append_option(content.map(integer).transpose()?),
            Self::Double(array) => array.append_option(content.map(double).transpose()?),
            Self::String(array) => array.append_option(content),
        }
        Ok(())
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Bool(array) => Arc::new(array.finish()),
            Self::Int(array) => Arc::new(array.finish()),
            Self::UInt(array) => Arc::new(array.finish()),
            Self::Decimal(array) => Arc::new(array.finish()),
            Self::Double(array) => Arc::new(array.finish()),
            Self::String(array) => Arc::new(array.finish()),
        }
    }
}

/// Bytes that no encoder wrote. It has no size, to keep the results of the inner loop small.
struct Corrupt;

impl From<Corrupt> for Error {
    fn from(_: Corrupt) -> Self {
        Self::internal("a stored row is corrupt")
    }
}

/// Walks forward over a row's cells.
struct Cells<'a> {
    rest: &'a [u8],
    /// The field of the cell that was read last.
    field: Option<FieldId>,
    content: Content<'a>,
}

impl<'a> Cells<'a> {
    fn new(row: &'a [u8]) -> Self {
        Self { rest: row, field: None, content: None }
    }

    /// The content of `field`, if the row has a cell for it that is not behind us.
    fn find(&mut self, field: FieldId) -> Result<Option<Content<'a>>, Corrupt> {
        while self.field < Some(field) && !self.rest.is_empty() {
            self.field = Some(FieldId(self.varint()?));
            self.content = match self.varint()?.checked_sub(1) {
                Some(length) => Some(self.rest.split_off(..length as usize).ok_or(Corrupt)?),
                None => None,
            };
        }
        Ok((self.field == Some(field)).then_some(self.content))
    }

    fn varint(&mut self) -> Result<u32, Corrupt> {
        let (mut value, mut shift) = (0, 0);
        while shift < u32::BITS {
            let byte = *self.rest.split_off_first().ok_or(Corrupt)?;
            value |= u32::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
            shift += 7;
        }
        Err(Corrupt)
    }
}

#[inline]
fn push_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Strings are themselves, floats are doubles, and everything else is an integer in as few
/// big-endian bytes of two's complement as it needs: none for zero.
fn content_of<'a>(value: &'a Value, scratch: &'a mut [u8; 16]) -> Content<'a> {
    let (number, length) = match value {
        Value::Text(text) | Value::Collated(text, _) | Value::Json(text) => {
            return Some(text.as_bytes());
        }
        Value::Binary(bytes) => return Some(bytes),
        Value::Float(value) => (f64::from(*value).to_bits().into(), 8),
        Value::Double(value) => (value.to_bits().into(), 8),
        _ => value.units().map(|number| (number, integer_length(number)))?,
    };
    *scratch = number.to_be_bytes();
    Some(&scratch[16 - length..])
}

#[inline]
fn integer_length(number: i128) -> usize {
    let redundant = (number ^ (number >> 127)).leading_zeros() - 1;
    if number == 0 { 0 } else { 16 - redundant as usize / 8 }
}

fn value_of(content: &[u8], ty: DataType) -> Result<Value, Corrupt> {
    Ok(match ty {
        DataType::Null => Value::Null,
        DataType::Bool => Value::Bool(!content.is_empty()),
        DataType::Int => Value::Int(integer(content)?),
        DataType::UInt => Value::UInt(integer(content)?),
        DataType::Decimal { scale } => Value::Decimal(Decimal { units: integer(content)?, scale }),
        DataType::Float => Value::Float(double(content)? as f32),
        DataType::Double => Value::Double(double(content)?),
        DataType::Text => Value::Text(String::from_utf8_lossy(content).into_owned()),
        DataType::Collated(weights) => {
            Value::Collated(String::from_utf8_lossy(content).into_owned(), weights)
        }
        DataType::Binary => Value::Binary(content.to_vec()),
        DataType::Time { fsp } => Value::Time { micros: integer(content)?, fsp },
        DataType::Coded(coding) => Value::Coded(integer(content)?, coding),
        DataType::Json => Value::Json(String::from_utf8_lossy(content).into_owned()),
        DataType::Date => Value::Date(integer(content)?),
        DataType::DateTime { fsp } => Value::DateTime { micros: integer(content)?, fsp },
    })
}

fn integer<T: TryFrom<i128>>(content: &[u8]) -> Result<T, Corrupt> {
    let value = match content {
        [] => 0,
        [first, rest @ ..] if rest.len() < 16 => {
            let signed = i128::from(first.cast_signed());
            rest.iter().fold(signed, |value, &byte| value << 8 | i128::from(byte))
        }
        _ => return Err(Corrupt),
    };
    T::try_from(value).map_err(|_| Corrupt)
}

fn double(content: &[u8]) -> Result<f64, Corrupt> {
    let value = content.try_into().ok().map(f64::from_be_bytes);
    value.filter(|value| value.is_finite()).ok_or(Corrupt)
}
