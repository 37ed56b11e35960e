//! Values in the binary protocol: a prepared statement's parameters, and its rows.

use bytes::{Buf, BufMut};
use chrono::{DateTime, Datelike, Timelike};
use mysql_common::constants::ColumnType as WireType;
use mysql_common::io::{BufMutExt, ParseBuf};
use unnestdb_common::types::{Value, time_fields};
use unnestdb_common::{Batch, Code, Error, Result};

use super::response::string_at;
use crate::parser::CharacterSet;
use crate::server::literal::{parse_date, parse_datetime, parse_decimal};

const UNSIGNED: u8 = 0x80;
/// A row's bitmap of NULLs leaves its first bits unused.
const UNUSED_BITS: usize = 2;

#[derive(Clone, Copy)]
pub struct ParameterType {
    wire: WireType,
    is_unsigned: bool,
}

pub fn malformed() -> Error {
    Code::MalformedPacket.error("Malformed communication packet.")
}

pub fn take<'a>(input: &mut &'a [u8], count: usize) -> Result<&'a [u8]> {
    input.split_off(..count).ok_or_else(malformed)
}

impl ParameterType {
    pub fn read(input: &mut &[u8]) -> Result<Self> {
        let [code, flags] = input.try_get_u16_le().map_err(|_| malformed())?.to_le_bytes();
        let wire = WireType::try_from(code).map_err(|_| malformed())?;
        Ok(Self { wire, is_unsigned: flags & UNSIGNED != 0 })
    }

    /// A date or a decimal that is none arrives as its text, to be refused as a literal would be.
    pub fn read_value(self, input: &mut &[u8], client: CharacterSet) -> Result<Value> {
        use WireType::*;
        let or_text = |text: String, parse: fn(&str) -> Option<Value>| {
            parse(&text).unwrap_or(Value::Text(text))
        };
        Ok(match self.wire {
            MYSQL_TYPE_NULL => Value::Null,
            MYSQL_TYPE_FLOAT => Value::Float(finite(take(input, 4)?.get_f32_le())?),
            MYSQL_TYPE_DOUBLE => Value::Double(finite(take(input, 8)?.get_f64_le())?),
            MYSQL_TYPE_DATE => or_text(date_text(counted(input)?), parse_date),
            MYSQL_TYPE_DATETIME | MYSQL_TYPE_TIMESTAMP => {
                let fields = counted(input)?;
                let clock = clock_text(0, fields.get(4..).unwrap_or_default());
                or_text(format!("{} {clock}", date_text(fields)), parse_datetime)
            }
            MYSQL_TYPE_TIME => or_text(time_text(counted(input)?), Value::parse_time),
            MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => {
                or_text(String::from_utf8_lossy(counted(input)?).into_owned(), parse_decimal)
            }
            other => match integer_bytes(other) {
                Some(count) => self.integer(take(input, count)?),
                None => self.string(counted(input)?.to_vec(), client),
            },
        })
    }

    /// Drivers send bytes under the types of text too.
    pub fn string(self, bytes: Vec<u8>, client: CharacterSet) -> Value {
        use WireType::*;
        match self.wire {
            MYSQL_TYPE_TINY_BLOB
            | MYSQL_TYPE_BLOB
            | MYSQL_TYPE_MEDIUM_BLOB
            | MYSQL_TYPE_LONG_BLOB => Value::Binary(bytes),
            _ if !client.is_utf8() => match client.decode(&bytes) {
                Ok(text) => Value::Text(text.into_owned()),
                Err(_) => Value::Binary(bytes),
            },
            _ => String::from_utf8(bytes)
                .map_or_else(|not| Value::Binary(not.into_bytes()), Value::Text),
        }
    }

    /// Has the type that its literal would have.
    fn integer(self, mut bytes: &[u8]) -> Value {
        if !self.is_unsigned {
            return Value::Int(bytes.get_int_le(bytes.len()));
        }
        let number = bytes.get_uint_le(bytes.len());
        number.try_into().map_or(Value::UInt(number), Value::Int)
    }
}

fn integer_bytes(ty: WireType) -> Option<usize> {
    match ty {
        WireType::MYSQL_TYPE_TINY => Some(1),
        WireType::MYSQL_TYPE_SHORT | WireType::MYSQL_TYPE_YEAR => Some(2),
        WireType::MYSQL_TYPE_INT24 | WireType::MYSQL_TYPE_LONG => Some(4),
        WireType::MYSQL_TYPE_LONGLONG => Some(8),
        _ => None,
    }
}

fn finite<F: Copy + Into<f64>>(number: F) -> Result<F> {
    let refusal = || Code::WrongArguments.error("Incorrect parameter: expected a finite number");
    Some(number).filter(|number| (*number).into().is_finite()).ok_or_else(refusal)
}

/// The bytes after a length.
fn counted<'a>(input: &mut &'a [u8]) -> Result<&'a [u8]> {
    let mut buffer = ParseBuf(input);
    let length = buffer.checked_eat_lenenc_int().ok_or_else(malformed)?;
    *input = buffer.0;
    take(input, length.try_into().map_err(|_| malformed())?)
}

// The sender leaves off a date's or a time's last fields if they are zero.

fn date_text(mut fields: &[u8]) -> String {
    let year = fields.try_get_u16_le().unwrap_or(0);
    let [month, day] = [(); 2].map(|()| fields.try_get_u8().unwrap_or(0));
    format!("{year:04}-{month:02}-{day:02}")
}

fn time_text(mut fields: &[u8]) -> String {
    let sign = if fields.try_get_u8().unwrap_or(0) == 0 { "" } else { "-" };
    let days = fields.try_get_u32_le().unwrap_or(0);
    format!("{sign}{}", clock_text(days, fields))
}

fn clock_text(days: u32, mut fields: &[u8]) -> String {
    let [hour, minute, second] = [(); 3].map(|()| fields.try_get_u8().unwrap_or(0));
    let hours = u64::from(days) * 24 + u64::from(hour);
    match fields.try_get_u32_le().unwrap_or(0) {
        0 => format!("{hours:02}:{minute:02}:{second:02}"),
        micros => format!("{hours:02}:{minute:02}:{second:02}.{micros:06}"),
    }
}

/// `types` are those of the columns' definitions.
pub fn write_row(packet: &mut Vec<u8>, batch: &Batch, row: usize, types: &[WireType]) {
    packet.put_u8(0);
    let nulls = packet.len();
    packet.put_bytes(0, (UNUSED_BITS + types.len()).div_ceil(8));
    let cells = batch.columns().iter().zip(batch.arrays());
    for (((column, array), &ty), bit) in cells.zip(types).zip(UNUSED_BITS..) {
        if let Some(string) = string_at(array, column.ty, row) {
            packet.put_lenenc_str(string);
            continue;
        }
        let (value, width) = (Value::at(array, column.ty, row), integer_bytes(ty).unwrap_or(0));
        match value {
            Value::Null => packet[nulls + bit / 8] |= 1 << (bit % 8),
            Value::Bool(truth) => packet.put_uint_le(truth.into(), width),
            Value::Int(number) => packet.put_int_le(number, width),
            Value::UInt(number) => packet.put_uint_le(number, width),
            Value::Float(number) => packet.put_f32_le(number),
            Value::Double(number) => packet.put_f64_le(number),
            Value::Decimal(_) => packet.put_lenenc_str(value.to_string().as_bytes()),
            Value::Text(text) | Value::Collated(text, _) | Value::Json(text) => {
                packet.put_lenenc_str(text.as_bytes())
            }
            Value::Binary(bytes) => packet.put_lenenc_str(&bytes),
            Value::Coded(..) => packet.put_lenenc_str(value.plain().as_bytes().unwrap_or_default()),
            Value::Time { micros, fsp: 0 } => packet.put_lenenc_str(&clock_fields(micros)[..8]),
            Value::Time { micros, .. } => packet.put_lenenc_str(&clock_fields(micros)),
            Value::Date(micros) => packet.put_lenenc_str(&moment_fields(micros)[..4]),
            Value::DateTime { micros, fsp: 0 } => {
                packet.put_lenenc_str(&moment_fields(micros)[..7])
            }
            Value::DateTime { micros, .. } => packet.put_lenenc_str(&moment_fields(micros)),
        }
    }
}

fn clock_fields(micros: i64) -> Vec<u8> {
    let [hours, minutes, seconds, fraction] = time_fields(micros);
    let (days, clock) =
        ((hours / 24) as u32, [hours % 24, minutes, seconds].map(|field| field as u8));
    [&[u8::from(micros < 0)][..], &days.to_le_bytes(), &clock, &(fraction as u32).to_le_bytes()]
        .concat()
}

fn moment_fields(micros: i64) -> Vec<u8> {
    let time = DateTime::from_timestamp_micros(micros).unwrap_or_default();
    let middle = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
    let (year, fraction) = (time.year() as u16, time.timestamp_subsec_micros());
    [&year.to_le_bytes()[..], &middle.map(|field| field as u8), &fraction.to_le_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(ty: WireType, flags: u8, mut bytes: &[u8]) -> Result<Value> {
        ParameterType::read(&mut &[ty as u8, flags][..])?.read_value(&mut bytes, CharacterSet::UTF8)
    }

    #[test]
    fn parameters_become_what_their_literals_would() {
        use WireType::*;
        let text = |text: &str| Ok(Value::Text(text.into()));
        assert_eq!(read(MYSQL_TYPE_TINY, 0, &[0xff]), Ok(Value::Int(-1)));
        assert_eq!(read(MYSQL_TYPE_TINY, UNSIGNED, &[0xff]), Ok(Value::Int(255)));
        assert_eq!(read(MYSQL_TYPE_LONGLONG, UNSIGNED, &[0xff; 8]), Ok(Value::UInt(u64::MAX)));
        assert_eq!(read(MYSQL_TYPE_DATETIME, 0, &[0]), text("0000-00-00 00:00:00"));
        assert_eq!(read(MYSQL_TYPE_DATE, 0, &[4, 0xe7, 7, 2, 29]), text("2023-02-29"));
        assert_eq!(
            read(MYSQL_TYPE_TIME, 0, &[8, 1, 2, 0, 0, 0, 3, 4, 5]),
            Ok(Value::Time { micros: -((51 * 60 + 4) * 60 + 5) * 1_000_000, fsp: 0 })
        );
        assert_eq!(read(MYSQL_TYPE_VAR_STRING, 0, &[1, 0xff]), Ok(Value::Binary(vec![0xff])));
        assert!(read(MYSQL_TYPE_DOUBLE, 0, &f64::NAN.to_le_bytes()).is_err());
        assert_eq!(read(MYSQL_TYPE_LONG, 0, &[1, 2, 3]), Err(malformed()));
        assert_eq!(read(MYSQL_TYPE_BLOB, 0, &[0xfe, 1, 2, 3, 4, 5, 6, 7, 8]), Err(malformed()));
    }
}
