//! The built-in functions. Each file has a table of rows for the registry, then their kernels.

mod arithmetic;
mod bits;
mod calendar;
mod clock;
mod date_format;
mod encoding;
mod interval;
mod json;
mod like;
mod locks;
mod math;
mod random;
mod ratio;
mod regexp;
mod search;
mod str_to_date;
mod strings;
mod times;
mod week;
mod zones;

pub(super) use clock::{reads_clock, reads_time_zone};
pub use like::is_like;

use super::registry::{Definition, Param, Returns};
use crate::types::DataType;

pub(super) const TABLES: &[&[Definition]] = &[
    super::coercion::FUNCTIONS,
    super::convert::FUNCTIONS,
    arithmetic::FUNCTIONS,
    bits::FUNCTIONS,
    calendar::FUNCTIONS,
    clock::CURRENT,
    clock::FUNCTIONS,
    date_format::FUNCTIONS,
    encoding::FUNCTIONS,
    interval::FUNCTIONS,
    json::CHANGING,
    json::CONVERSIONS,
    json::READING,
    like::FUNCTIONS,
    locks::FUNCTIONS,
    math::FUNCTIONS,
    random::FUNCTIONS,
    regexp::FUNCTIONS,
    search::FUNCTIONS,
    str_to_date::FUNCTIONS,
    strings::FUNCTIONS,
    times::FUNCTIONS,
    zones::FUNCTIONS,
];

const BYTES: &[Param] = &[Param::Bytes];
const DOUBLES: &[Param] = &[Param::Is(DataType::Double)];
const INTEGERS: &[Param] = &[Param::Integer];
const NUMBERS: &[Param] = &[Param::Number];
const STRINGS: &[Param] = &[Param::Str];
const TIMES: &[Param] = &[Param::Time];

const BINARY: Returns = Returns::Is(DataType::Binary);
const BOOL: Returns = Returns::Is(DataType::Bool);
const DATE: Returns = Returns::Is(DataType::Date);
const DOUBLE: Returns = Returns::Is(DataType::Double);
const INT: Returns = Returns::Is(DataType::Int);
const TEXT: Returns = Returns::Is(DataType::Text);
const UINT: Returns = Returns::Is(DataType::UInt);
