//! STR_TO_DATE, the inverse of DATE_FORMAT.

use arrow_array::ArrayRef;

use super::calendar::{DAY_NAMES, MONTH_NAMES};
use super::date_format::{FORMAT, Piece, TIME_12, TIME_24, pieces};
use crate::expr::Expr;
use crate::expr::kernel::Invocation;
use crate::expr::registry::{Builtin, Definition, Returns::Built, function};
use crate::types::DataType;
use crate::types::numeral::{digits_value, split_digits};
use crate::types::temporal::{self, DAY, MAX_FSP};
use crate::{Code, Error, Result};

pub const FUNCTIONS: &[Definition] =
    &[function("str_to_date", 2..=2, &[FORMAT], Built(build_str_to_date), str_to_date)];

fn has_field(format: &[u8], letters: &[u8]) -> bool {
    pieces(format).any(|piece| matches!(piece, Piece::Field(letter) if letters.contains(&letter)))
}

/// A constant format decides the type.
fn build_str_to_date(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    let format = args[1].constant();
    let ty = match format.as_ref().and_then(|format| format.as_bytes()) {
        Some(format) if has_field(format, b"UuVvXx") => {
            return Err(Error::unsupported("STR_TO_DATE with week numbers"));
        }
        Some(format) if !has_field(format, b"HkhIliSsfrT") => DataType::Date,
        Some(format) if !has_field(format, b"YymcMbdeDj") => {
            return Err(Error::unsupported("STR_TO_DATE without a date"));
        }
        Some(format) if !has_field(format, b"f") => DataType::DateTime { fsp: 0 },
        _ => DataType::DateTime { fsp: MAX_FSP },
    };
    Ok(builtin.of(args, ty))
}

fn str_to_date(call: &Invocation) -> Result<ArrayRef> {
    let (arg, strings, formats) = (call.arg(0)?, call.strings(0)?, call.strings(1)?);
    call.try_map(|row| {
        let mut reader = Reader { rest: strings.at(row), ..Reader::default() };
        let Some(micros) = reader.read(formats.at(row)).and_then(|()| reader.micros()) else {
            let message = format!(
                "Incorrect datetime value: {} for function str_to_date",
                arg.value(row).abbreviated()
            );
            return call.null_because(Code::WrongValueForType.error(message));
        };
        if !reader.rest.trim_ascii().is_empty() {
            let message =
                format!("Truncated incorrect {} value: {}", call.ty, arg.value(row).abbreviated());
            call.context.tolerate(Code::TruncatedValue.error(message))?;
        }
        Ok(Some(micros))
    })
}

/// The fields read so far, and the text that is left.
#[derive(Default)]
struct Reader<'a> {
    rest: &'a [u8],
    year: i64,
    month: i64,
    day: i64,
    day_of_year: i64,
    hour: i64,
    minute: i64,
    second: i64,
    fraction: i64,
    is_12_hour: bool,
    is_pm: bool,
}

impl<'a> Reader<'a> {
    fn read(&mut self, format: &[u8]) -> Option<()> {
        for piece in pieces(format) {
            self.rest = self.rest.trim_ascii_start();
            match piece {
                _ if self.rest.is_empty() => break,
                Piece::Plain(byte) if byte.is_ascii_whitespace() => {}
                Piece::Plain(byte) => self.rest = self.rest.strip_prefix(&[byte])?,
                Piece::Field(letter) => self.field(letter)?,
            }
        }
        Some(())
    }

    fn field(&mut self, letter: u8) -> Option<()> {
        match letter {
            b'Y' | b'y' => {
                let digits = self.digits(if letter == b'Y' { 4 } else { 2 })?;
                let year = digits_value(digits);
                self.year = if digits.len() <= 2 { temporal::full_year(year) } else { year };
            }
            b'm' | b'c' => self.month = self.number(2)?,
            b'M' => self.month = self.word(&MONTH_NAMES, usize::MAX)? + 1,
            b'b' => self.month = self.word(&MONTH_NAMES, 3)? + 1,
            b'd' | b'e' => self.day = self.number(2)?,
            b'D' => {
                self.day = self.number(2)?;
                self.rest = self.rest.get(2..).unwrap_or_default();
            }
            b'j' => self.day_of_year = self.number(3)?,
            b'W' => _ = self.word(&DAY_NAMES, usize::MAX)?,
            b'a' => _ = self.word(&DAY_NAMES, 3)?,
            b'w' => _ = self.number(1)?,
            b'H' | b'k' => self.hour = self.number(2)?,
            b'h' | b'I' | b'l' => (self.hour, self.is_12_hour) = (self.number(2)?, true),
            b'i' => self.minute = self.number(2)?,
            b'S' | b's' => self.second = self.number(2)?,
            b'f' => self.fraction = temporal::fraction_micros(self.digits(MAX_FSP.into())?),
            b'p' if self.is_12_hour => self.is_pm = self.word(&["AM", "PM"], 2)? == 1,
            b'r' => self.read(TIME_12)?,
            b'T' => self.read(TIME_24)?,
            b'.' => self.skip(u8::is_ascii_punctuation),
            b'@' => self.skip(u8::is_ascii_alphabetic),
            b'#' => self.skip(u8::is_ascii_digit),
            _ => return None,
        }
        Some(())
    }

    fn digits(&mut self, most: usize) -> Option<&'a [u8]> {
        let digits = split_digits(&self.rest[..most.min(self.rest.len())]).0;
        self.rest = &self.rest[digits.len()..];
        (!digits.is_empty()).then_some(digits)
    }

    fn number(&mut self, most_digits: usize) -> Option<i64> {
        self.digits(most_digits).map(digits_value)
    }

    /// The position of the word whose first `letters` letters come next.
    fn word(&mut self, words: &[&str], letters: usize) -> Option<i64> {
        words.iter().zip(0..).find_map(|(word, position)| {
            let word = &word.as_bytes()[..letters.min(word.len())];
            let (start, rest) = self.rest.split_at_checked(word.len())?;
            start.eq_ignore_ascii_case(word).then(|| {
                self.rest = rest;
                position
            })
        })
    }

    fn skip(&mut self, is_skipped: fn(&u8) -> bool) {
        self.rest = &self.rest[self.rest.iter().take_while(|byte| is_skipped(byte)).count()..];
    }

    fn micros(&self) -> Option<i64> {
        let hour = match self.hour {
            hour if !self.is_12_hour => hour,
            hour @ 1..=12 => hour % 12 + 12 * i64::from(self.is_pm),
            _ => return None,
        };
        let (month, day, later) = if self.day_of_year > 0 {
            (1, 1, self.day_of_year - 1)
        } else {
            (self.month, self.day, 0)
        };
        let micros =
            temporal::from_fields([self.year, month, day, hour, self.minute, self.second])?;
        temporal::in_range(micros + later * DAY + self.fraction)
    }
}
