//! Reads a value of any type as a number or as a time. What to do about a bad one is the caller's.

use arrow_buffer::BooleanBuffer;

use crate::Result;
use crate::expr::kernel::{Exacts, Invocation, Numbers, Strings};
use crate::types::numeral::{Numeral, Reading, with_numeral};
use crate::types::temporal::{self, MAX_FSP};
use crate::types::time::{self, Clock};
use crate::types::{DataType, Decimal, pow10};
use crate::types::{Moment, TimeZone};

/// The first argument of a conversion.
pub enum Source<'a> {
    Bool(BooleanBuffer),
    Exact(Exacts<'a>),
    Double(Numbers<'a, f64>),
    String(Strings<'a>),
    /// With a DATETIME's digits of fraction, or `None` for a DATE.
    Time(Numbers<'a, i64>, Option<u8>),
    /// A TIME, with its digits of fraction.
    Clock(Numbers<'a, i64>, u8),
}

/// One row of a source, as a number.
pub enum Number<'a> {
    Exact(Decimal),
    Double(f64),
    Written(Numeral<'a>),
}

impl<'a> Source<'a> {
    pub fn of(call: &Invocation<'a>) -> Result<Self> {
        let arg = call.arg(0)?;
        Ok(match arg.ty {
            DataType::Bool => Self::Bool(arg.bits(call.rows())?),
            DataType::Float | DataType::Double => Self::Double(arg.numbers()?),
            DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json => {
                Self::String(arg.strings()?)
            }
            DataType::Date => Self::Time(arg.numbers()?, None),
            DataType::DateTime { fsp } => Self::Time(arg.numbers()?, Some(fsp)),
            DataType::Time { fsp } => Self::Clock(arg.numbers()?, fsp),
            _ => Self::Exact(arg.exacts()?),
        })
    }

    #[inline]
    pub fn number(&self, row: usize) -> Number<'a> {
        Number::Exact(match self {
            Self::Double(doubles) => return Number::Double(doubles.at(row)),
            Self::String(strings) => return Number::Written(Numeral::scan(strings.at(row))),
            Self::Bool(bits) => i128::from(bits.value(row)).into(),
            Self::Exact(exacts) => exacts.decimal(row),
            Self::Clock(times, fsp) => time::time_number(times.at(row), *fsp),
            Self::Time(times, None) => i128::from(temporal::date_number(times.at(row))).into(),
            Self::Time(times, Some(fsp)) => temporal::datetime_number(times.at(row), *fsp),
        })
    }

    pub fn clock(&self, row: usize) -> Option<Clock> {
        match self {
            Self::String(strings) => Clock::parse(strings.at(row)),
            Self::Clock(times, fsp) => {
                Some(Clock { micros: times.at(row), fsp: *fsp, whole: true })
            }
            Self::Time(..) => self.moment(row, TimeZone::UTC).map(Clock::from),
            _ => Clock::from_number(Decimal {
                units: self.number(row).units_at(MAX_FSP),
                scale: MAX_FSP,
            }),
        }
    }

    /// `zone` is the session's.
    pub fn moment(&self, row: usize, zone: TimeZone) -> Option<Moment> {
        match self {
            Self::Bool(_) | Self::Clock(..) => None,
            Self::Exact(exacts) => Moment::from_number(exacts.decimal(row)),
            Self::Double(doubles) => {
                Moment::from_number(with_numeral(doubles.at(row), |numeral| {
                    numeral.nearest_decimal()
                })?)
            }
            Self::String(strings) => Moment::parse_in(strings.at(row), zone),
            Self::Time(times, fsp) => {
                Some(Moment { micros: times.at(row), fsp: *fsp, whole: true })
            }
        }
    }
}

impl Number<'_> {
    #[inline]
    pub fn reading(&self) -> Reading {
        match self {
            Self::Written(numeral) => numeral.reading,
            _ => Reading::Whole,
        }
    }

    /// Infinite for a string whose number is too large.
    #[inline]
    pub fn double(&self) -> f64 {
        match self {
            Self::Exact(decimal) => decimal.to_f64(),
            Self::Double(double) => *double,
            Self::Written(numeral) => numeral.to_f64(),
        }
    }

    /// The rounded units at `scale`. A number of over 38 digits gives `10^38`, with its sign.
    #[inline]
    pub fn units_at(&self, scale: u8) -> i128 {
        let (units, is_negative) = match self {
            Self::Exact(decimal) => (decimal.units_at(scale), decimal.units < 0),
            Self::Double(double) => {
                (with_numeral(*double, |numeral| numeral.units_at(scale)), *double < 0.0)
            }
            Self::Written(numeral) => (numeral.units_at(scale), numeral.is_negative()),
        };
        units.unwrap_or_else(|| pow10(Decimal::MAX_PRECISION) * if is_negative { -1 } else { 1 })
    }

    /// The nearest integer. As in MySQL, a double's half goes to the even one.
    #[inline]
    pub fn integer(&self) -> i128 {
        match self {
            Self::Double(double) => double.round_ties_even() as i128,
            _ => self.units_at(0),
        }
    }
}
