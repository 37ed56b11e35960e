//! DATE_FORMAT.

use arrow_array::ArrayRef;
use chrono::{Datelike, NaiveDateTime, Timelike};

use super::TEXT;
use super::calendar::{day_name, month_name};
use super::week::Mode;
use crate::Result;
use crate::expr::kernel::{Invocation, MAX_STRING_BYTES, Written};
use crate::expr::registry::{Definition, Param, function};
use crate::interrupt::polled;
use crate::types::temporal::{self};
use crate::types::{DataType, append};

pub(super) const FORMAT: Param = Param::Is(DataType::Text);

pub const DATE_FORMAT: Definition =
    function("date_format", 2..=2, &[Param::Time, FORMAT], TEXT, date_format);

pub const FUNCTIONS: &[Definition] = &[DATE_FORMAT];

pub(super) const TIME_12: &[u8] = b"%I:%i:%S %p";
pub(super) const TIME_24: &[u8] = b"%H:%i:%S";

#[derive(Clone, Copy)]
pub(super) enum Piece {
    Plain(u8),
    /// The letter after a `%`.
    Field(u8),
}

pub(super) fn pieces(format: &[u8]) -> impl Iterator<Item = Piece> {
    let mut bytes = format.iter().copied();
    polled(std::iter::from_fn(move || match bytes.next()? {
        b'%' => Some(bytes.next().map_or(Piece::Plain(b'%'), Piece::Field)),
        byte => Some(Piece::Plain(byte)),
    }))
}

fn date_format(call: &Invocation) -> Result<ArrayRef> {
    let (times, formats) = (call.numbers(0)?, call.strings(1)?);
    call.try_map_strings(|row, out| {
        write(temporal::civil(times.at(row)), formats.at(row), out);
        Ok(if out.is_empty() { Written::Null } else { Written::Value })
    })
}

/// Stops once `out` is too long.
fn write(time: NaiveDateTime, format: &[u8], out: &mut Vec<u8>) {
    for piece in pieces(format) {
        match piece {
            _ if out.len() > MAX_STRING_BYTES => return,
            Piece::Plain(byte) => out.push(byte),
            Piece::Field(letter) => write_field(time, letter, out),
        }
    }
}

fn write_field(time: NaiveDateTime, letter: u8, out: &mut Vec<u8>) {
    let date = time.date();
    let (number, width): (i64, usize) = match letter {
        b'a' => return append(out, &day_name(date)[..3]),
        b'W' => return append(out, day_name(date)),
        b'b' => return append(out, &month_name(date)[..3]),
        b'M' => return append(out, month_name(date)),
        b'D' => return append(out, format_args!("{}{}", date.day(), ordinal_suffix(date.day()))),
        b'p' => return append(out, if time.hour12().0 { "PM" } else { "AM" }),
        b'r' => return write(time, TIME_12, out),
        b'T' => return write(time, TIME_24, out),
        b'Y' => (date.year().into(), 4),
        b'y' => ((date.year() % 100).into(), 2),
        b'm' => (date.month().into(), 2),
        b'c' => (date.month().into(), 1),
        b'd' => (date.day().into(), 2),
        b'e' => (date.day().into(), 1),
        b'j' => (date.ordinal().into(), 3),
        b'w' => (date.weekday().num_days_from_sunday().into(), 1),
        b'H' => (time.hour().into(), 2),
        b'k' => (time.hour().into(), 1),
        b'h' | b'I' => (time.hour12().1.into(), 2),
        b'l' => (time.hour12().1.into(), 1),
        b'i' => (time.minute().into(), 2),
        b'S' | b's' => (time.second().into(), 2),
        b'f' => ((time.nanosecond() / 1000).into(), 6),
        b'U' => (Mode(0).week(date).1, 2),
        b'u' => (Mode(1).week(date).1, 2),
        b'V' => (Mode(2).week(date).1, 2),
        b'v' => (Mode::ISO.week(date).1, 2),
        b'X' => (Mode(2).week(date).0, 4),
        b'x' => (Mode::ISO.week(date).0, 4),
        other => return out.push(other),
    };
    append(out, format_args!("{number:0width$}"));
}

fn ordinal_suffix(day: u32) -> &'static str {
    match day {
        1 | 21 | 31 => "st",
        2 | 22 => "nd",
        3 | 23 => "rd",
        _ => "th",
    }
}
