//! Converts values for storing in a column, and refuses what would not be stored as it is.
//!
//! Under IGNORE, the nearest value that fits is stored with a warning instead. A date that does not
//! exist has no nearest value, since there are no zero dates, and stays an error.

use std::ops::RangeInclusive;

use arrow_array::ArrayRef;

use super::cast::quoted;
use super::coded::{self, Fit};
use super::source::{Number, Source};
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, Written};
use crate::types::numeral::Reading;
use crate::types::temporal::{self, SECOND};
use crate::types::time::{self, GREATEST};
use crate::types::{
    Coding, ColumnType, DataType, Occurrence, TimeZone, has_offset, json, pow10, sort_key,
};
use crate::{Code, Error, Result};

/// From 1970-01-01 00:00:01 to 2038-01-19 03:14:07.999999.
const TIMESTAMP_RANGE: RangeInclusive<i64> = SECOND..=(1 << 31) * SECOND - 1;

pub fn assign(ty: ColumnType, column: &str, is_utc: bool, call: &Invocation) -> Result<ArrayRef> {
    let zone = if is_utc { TimeZone::UTC } else { call.context.settings.time_zone };
    let target = Target { ty, column, zone, call, source: Source::of(call)? };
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
        ColumnType::Time { .. } => call.try_map(|row| target.clock(row).map(Some)),
        ColumnType::Year => call.try_map(|row| {
            let year = coded::year(target.number(row)?.integer(), &target.source, row);
            target.fitted_code(year, || target.out_of_range())
        }),
        ColumnType::Coded(coding) => call.try_map(|row| {
            target.fitted_code(coded::code(coding, &target.source, row), || match coding {
                Coding::Bits(_) => target.too_long(),
                _ => target.truncated(),
            })
        }),
        ColumnType::Json => target.documents(),
        _ => target.strings(),
    }
}

struct Target<'a> {
    ty: ColumnType,
    column: &'a str,
    /// That of the values.
    zone: TimeZone,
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
        self.report(self.out_of_range())?;
        Ok(*if value < *range.start() { range.start() } else { range.end() })
    }

    fn fitted_code(&self, fit: Fit, problem: impl Fn() -> Error) -> Result<Option<u64>> {
        fit.or_else(|nearest| self.report(problem()).map(|()| nearest)).map(Some)
    }

    fn out_of_range(&self) -> Error {
        Code::ValueOutOfRange.error(format!("Out of range value for column '{}'", self.column))
    }

    fn too_long(&self) -> Error {
        Code::DataTooLong.error(format!("Data too long for column '{}'", self.column))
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
        // A moment that is written with an offset is clear even where the session's clocks are not.
        let is_instant = matches!(self.ty, ColumnType::Timestamp { .. })
            && matches!(&self.source, Source::String(texts) if has_offset(texts.at(row)));
        let zone = if is_instant { TimeZone::UTC } else { self.zone };
        let moment = self.source.moment(row, zone).ok_or_else(incorrect)?;
        let rounded = temporal::round(moment.micros, self.call.ty.scale());
        let stored = match self.ty {
            ColumnType::Date => rounded.map(temporal::midnight),
            ColumnType::Timestamp { .. } => match rounded.map(|time| zone.occurrence(time)) {
                Some(Occurrence::Never(next)) => self.report(incorrect()).map(|()| Some(next))?,
                Some(Occurrence::Once(utc) | Occurrence::Twice(utc)) => Some(utc),
                None => None,
            }
            .filter(|time| TIMESTAMP_RANGE.contains(time)),
            _ => rounded,
        };
        if !moment.whole {
            self.report_loss(incorrect())?;
        }
        stored.ok_or_else(incorrect)
    }

    fn clock(&self, row: usize) -> Result<i64> {
        let clock = self.source.clock(row);
        let micros = clock.map_or(0, |clock| time::round(clock.micros, self.call.ty.scale()));
        if !clock.is_some_and(|clock| clock.whole) || micros.abs() > GREATEST {
            self.report_loss(self.incorrect(
                Code::TruncatedValue,
                "time",
                &quoted(self.call, row),
            ))?;
        }
        Ok(micros.clamp(-GREATEST, GREATEST))
    }

    /// What is not JSON has no nearest value.
    fn documents(&self) -> Result<ArrayRef> {
        let (arg, strings) = (self.call.arg(0)?, self.call.strings(0)?);
        if arg.ty == DataType::Json {
            return Ok(arg.array.clone());
        }
        self.call.try_map_strings(|row, out| {
            let document = json::parse(strings.at(row)).map_err(|error| match error.code {
                Code::InvalidJsonArgument => Code::InvalidJsonValue
                    .error(format!("{} in the value for column '{}'", error.message, self.column)),
                _ => error,
            });
            json::write(&document?, out).map(|()| Written::Value)
        })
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
            self.report_loss(self.too_long())?;
        }
        Ok(if matches!(self.ty, ColumnType::Char(_)) { sort_key(kept) } else { kept })
    }
}
