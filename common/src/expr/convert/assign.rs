//! Converts values for storing in a column, and refuses what would not be stored as it is.
//!
//! Under IGNORE, the nearest value that fits is stored with a warning instead. A date that does not
//! exist has no nearest value, since there are no zero dates, and stays an error.

use std::ops::RangeInclusive;

use arrow_array::ArrayRef;

use super::cast::quoted;
use super::source::{Number, Source};
use crate::expr::kernel::Invocation;
use crate::expr::kernel::utf8::Charset;
use crate::types::numeral::Reading;
use crate::types::temporal::{self, SECOND};
use crate::types::{ColumnType, DataType, pow10, sort_key};
use crate::{Code, Error, Result};

/// From 1970-01-01 00:00:01 to 2038-01-19 03:14:07.999999.
const TIMESTAMP_RANGE: RangeInclusive<i64> = SECOND..=(1 << 31) * SECOND - 1;

pub fn assign(ty: ColumnType, column: &str, call: &Invocation) -> Result<ArrayRef> {
    let target = Target { ty, column, call, source: Source::of(call)? };
    match ty {
        ColumnType::Integer { width, unsigned } => {
            let range = width.range(unsigned);
            call.try_map_exact(|row| target.within(&range, target.number(row)?.integer()).map(Some))
        }
        ColumnType::Decimal { precision, scale } => {
            let range = 1 - pow10(precision)..=pow10(precision) - 1;
            call.try_map(|row| target.within(&range, target.number(row)?.units_at(scale)).map(Some))
        }
        ColumnType::Float => call.try_map(|row| {
            let single = target.number(row)?.double() as f32;
            target.within(&(f32::MIN..=f32::MAX), single).map(|single| Some(f64::from(single)))
        }),
        ColumnType::Double => call.try_map(|row| {
            target.within(&(f64::MIN..=f64::MAX), target.number(row)?.double()).map(Some)
        }),
        ColumnType::Date | ColumnType::DateTime { .. } | ColumnType::Timestamp { .. } => {
            call.try_map(|row| target.time(row).map(Some))
        }
        _ => target.strings(),
    }
}

struct Target<'a> {
    ty: ColumnType,
    column: &'a str,
    call: &'a Invocation<'a>,
    source: Source<'a>,
}

impl<'a> Target<'a> {
    /// Fails, or under IGNORE warns and lets the caller go on with the nearest value.
    #[cold]
    fn report(&self, problem: Error) -> Result<()> {
        if !self.call.context.settings.ignore {
            return Err(problem);
        }
        self.call.context.warn(problem);
        Ok(())
    }

    #[inline]
    fn within<T: Copy + PartialOrd>(&self, range: &RangeInclusive<T>, value: T) -> Result<T> {
        if range.contains(&value) {
            return Ok(value);
        }
        let message = format!("Out of range value for column '{}'", self.column);
        self.report(Code::ValueOutOfRange.error(message))?;
        Ok(*if value < *range.start() { range.start() } else { range.end() })
    }

    fn truncated(&self) -> Error {
        Code::DataTruncated.error(format!("Data truncated for column '{}'", self.column))
    }

    /// Reports that the end of a value is lost: as `refusal`, or under IGNORE as warning 1265.
    fn report_loss(&self, refusal: Error) -> Result<()> {
        self.report(if self.call.context.settings.ignore { self.truncated() } else { refusal })
    }

    fn incorrect(&self, code: Code, kind: &str, value: &str) -> Error {
        code.error(format!("Incorrect {kind} value: {value} for column '{}'", self.column))
    }

    #[inline]
    fn number(&self, row: usize) -> Result<Number<'a>> {
        let number = self.source.number(row);
        let kind = match (number.reading(), self.ty) {
            (Reading::Whole, _) => return Ok(number),
            (Reading::Nothing, ColumnType::Integer { .. }) => "integer",
            (_, ColumnType::Decimal { .. }) => "decimal",
            _ => return self.report(self.truncated()).map(|()| number),
        };
        self.report(self.incorrect(Code::IncorrectValue, kind, &quoted(self.call, row)))?;
        Ok(number)
    }

    fn time(&self, row: usize) -> Result<i64> {
        let kind = if self.ty == ColumnType::Date { "date" } else { "datetime" };
        let incorrect = || self.incorrect(Code::TruncatedValue, kind, &quoted(self.call, row));
        let moment = self.source.moment(row).ok_or_else(incorrect)?;
        let rounded = temporal::round(moment.micros, self.call.ty.scale());
        let stored = match self.ty {
            ColumnType::Date => rounded.map(temporal::midnight),
            ColumnType::Timestamp { .. } => rounded.filter(|time| TIMESTAMP_RANGE.contains(time)),
            _ => rounded,
        };
        if !moment.whole {
            self.report_loss(incorrect())?;
        }
        stored.ok_or_else(incorrect)
    }

    fn strings(&self) -> Result<ArrayRef> {
        let (arg, strings) = (self.call.arg(0)?, self.call.strings(0)?);
        let needs_validation = arg.ty == DataType::Binary && self.call.ty.is_text();
        let padded = if let ColumnType::Binary(length) = self.ty { length as usize } else { 0 };
        let mut kept = vec![&[][..]; self.call.rows()];
        let mut is_unchanged = true;
        for row in self.call.live.valid_indices() {
            let value = strings.at(row);
            kept[row] =
                self.fitted(if needs_validation { self.validated(value)? } else { value })?;
            is_unchanged &= kept[row].len() == value.len() && value.len() >= padded;
        }
        if is_unchanged {
            return Ok(arg.array.clone());
        }
        self.call.map_strings(|row, out| {
            out.extend_from_slice(kept[row]);
            out.resize(kept[row].len().max(padded), 0);
        })
    }

    /// The value up to its first byte that is not UTF-8.
    fn validated<'v>(&self, value: &'v [u8]) -> Result<&'v [u8]> {
        let Err(error) = str::from_utf8(value) else { return Ok(value) };
        let (valid, rest) = value.split_at(error.valid_up_to());
        let shown = itertools::join(rest.iter().take(6).map(|byte| format!("\\x{byte:02X}")), "");
        self.report(self.incorrect(Code::IncorrectValue, "string", &format!("'{shown}'")))?;
        Ok(valid)
    }

    /// The part of the value that the column keeps. Text may lose spaces without a word.
    fn fitted<'v>(&self, value: &'v [u8]) -> Result<&'v [u8]> {
        let charset = Charset::of(self.call.ty);
        let (kept, excess) = match self.ty {
            ColumnType::Char(length)
            | ColumnType::Varchar(length)
            | ColumnType::Binary(length)
            | ColumnType::Varbinary(length) => charset.split(value, length as usize),
            ColumnType::Text(size) | ColumnType::Blob(size) => {
                let is_boundary =
                    |&at: &usize| value.get(at).is_none_or(|&byte| charset.starts_character(byte));
                let limit = value.len().min(size.max_bytes() as usize);
                value.split_at((0..=limit).rfind(is_boundary).unwrap_or(0))
            }
            _ => return Ok(value),
        };
        if !(if charset == Charset::Utf8 { sort_key(excess) } else { excess }).is_empty() {
            let message = format!("Data too long for column '{}'", self.column);
            self.report_loss(Code::DataTooLong.error(message))?;
        }
        Ok(if matches!(self.ty, ColumnType::Char(_)) { sort_key(kept) } else { kept })
    }
}
