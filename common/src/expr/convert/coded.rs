//! Finds the code that an ENUM, a SET, a BIT or a YEAR stores for a value.

use super::source::Source;
use crate::interrupt::polled;
use crate::types::numeral::Reading;
use crate::types::temporal;
use crate::types::{Coding, Labels, bits_of, sort_key};

/// The code, or else the nearest one, which IGNORE stores.
pub type Fit = Result<u64, u64>;

pub fn code(coding: Coding, source: &Source, row: usize) -> Fit {
    let text = if let Source::String(strings) = source { Some(strings.at(row)) } else { None };
    let number = source.number(row);
    let code = (number.reading() == Reading::Whole).then(|| number.integer());
    let within = |least: u64| {
        u64::try_from(code?).ok().filter(|code| (least..=coding.greatest()).contains(code))
    };
    match (coding, text) {
        (Coding::Enum(labels), _) => {
            let position = text.and_then(|text| labels.position(sort_key(text)));
            position.map(|position| position as u64 + 1).or_else(|| within(1)).ok_or(0)
        }
        (Coding::Set(labels), Some(text)) => {
            members(labels, sort_key(text)).or_else(|known| within(0).ok_or(known))
        }
        (Coding::Set(_), None) => within(0).ok_or(number.integer() as u64 & coding.greatest()),
        (Coding::Bits(_), Some(bytes)) => {
            bits_of(bytes).filter(|bits| *bits <= coding.greatest()).ok_or(coding.greatest())
        }
        (Coding::Bits(_), None) => {
            // A negative number counts as its 64 bits.
            let wrapped = code.and_then(|code| i64::try_from(code).ok()).map(i64::cast_unsigned);
            within(0).or(wrapped.filter(|bits| *bits <= coding.greatest())).ok_or(coding.greatest())
        }
    }
}

fn members(labels: Labels, text: &[u8]) -> Fit {
    let (mut bits, mut is_whole) = (0, true);
    for member in polled(text.split(|&byte| byte == b',')).filter(|_| !text.is_empty()) {
        match labels.position(member) {
            Some(position) => bits |= 1_u64.unbounded_shl(position as u32),
            None => is_whole = false,
        }
    }
    if is_whole { Ok(bits) } else { Err(bits) }
}

/// `number` is the row's. The number 0 and the string `0000` are the year 0, but `0` is 2000.
pub fn year(number: i128, source: &Source, row: usize) -> Fit {
    let year = match (source, i64::try_from(number).unwrap_or(-1)) {
        (Source::Time(times, _), _) => temporal::year(times.at(row)),
        (Source::String(strings), 0)
            if strings.at(row).trim_ascii().len() != 4
                && source.number(row).reading() != Reading::Nothing =>
        {
            2000
        }
        (_, 0) => return Ok(0),
        (_, short @ 1..100) => temporal::full_year(short),
        (_, year) => year,
    };
    if (1901..=2155).contains(&year) { Ok(year as u64) } else { Err(0) }
}
