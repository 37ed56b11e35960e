//! Reads the number at the start of a string, as MySQL does wherever a number is wanted.

use super::Decimal;

/// How much of a string was understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// All of it, apart from white space at its ends.
    Whole,
    /// Only its start.
    Prefix,
    /// None of it.
    Nothing,
}

/// The parts of a number such as `-12.5e3`. A string that starts with no number reads as zero.
pub(crate) struct Numeral<'a> {
    written: &'a [u8],
    negative: bool,
    integer: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
    pub reading: Reading,
}

/// Splits off the leading ASCII digits.
pub(crate) fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(|byte| !byte.is_ascii_digit()).unwrap_or(text.len()))
}

/// The value of ASCII digits, or `i64::MAX` if it is larger.
pub(crate) fn digits_value(digits: &[u8]) -> i64 {
    digits
        .iter()
        .fold(0, |sum: i64, digit| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
}

/// Splits off a leading sign, and tells whether it was a minus.
pub(crate) fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

impl<'a> Numeral<'a> {
    #[inline]
    pub fn scan(text: &'a [u8]) -> Self {
        let text = text.trim_ascii();
        let (negative, rest) = split_sign(text);
        let (integer, rest) = split_digits(rest);
        let (fraction, mut rest) = rest.strip_prefix(b".").map_or((&[][..], rest), split_digits);
        let mut exponent = 0;
        if let [b'e' | b'E', tail @ ..] = rest {
            let (negative, tail) = split_sign(tail);
            let (digits, tail) = split_digits(tail);
            if !digits.is_empty() {
                exponent = digits_value(digits).min(1 << 40) * if negative { -1 } else { 1 };
                rest = tail;
            }
        }
        let reading = match rest {
            _ if integer.is_empty() && fraction.is_empty() => Reading::Nothing,
            [] => Reading::Whole,
            _ => Reading::Prefix,
        };
        let written = &text[..text.len() - rest.len()];
        Self { written, negative, integer, fraction, exponent, reading }
    }

    /// Reads only a sign and digits, so that a point or an exponent ends the number.
    pub fn scan_integer(text: &'a [u8]) -> Self {
        let text = text.trim_ascii();
        let rest = split_digits(split_sign(text).1).1;
        let mut numeral = Self::scan(&text[..text.len() - rest.len()]);
        if numeral.reading == Reading::Whole && !rest.is_empty() {
            numeral.reading = Reading::Prefix;
        }
        numeral
    }

    pub fn is_negative(&self) -> bool {
        self.negative
    }

    /// The nearest double, which is infinite if the number is too large.
    pub fn to_f64(&self) -> f64 {
        str::from_utf8(self.written).ok().and_then(|text| text.parse().ok()).unwrap_or(0.0)
    }

    /// The units at `scale`, rounded half away from zero; `None` beyond 38 digits.
    #[inline]
    pub fn units_at(&self, scale: u8) -> Option<i128> {
        // Most numbers need no rounding, and fit in 64 bits.
        if self.exponent == 0
            && self.integer.len() + usize::from(scale) <= 18
            && let Some(zeros) = usize::from(scale).checked_sub(self.fraction.len())
        {
            let append = |sum: i64, digit: &u8| sum * 10 + i64::from(digit - b'0');
            let written = self.fraction.iter().fold(self.integer.iter().fold(0, append), append);
            let units = (0..zeros).fold(written, |units, _| units * 10);
            return Some(if self.negative { -units } else { units }.into());
        }
        self.rounded_units_at(scale)
    }

    fn rounded_units_at(&self, scale: u8) -> Option<i128> {
        let Ok(kept) =
            usize::try_from(self.integer.len() as i64 + self.exponent + i64::from(scale))
        else {
            return Some(0);
        };
        let mut digits = self.integer.iter().chain(self.fraction).map(|digit| digit - b'0');
        let mut units: i128 = 0;
        for _ in 0..kept {
            let digit = digits.next();
            if digit.is_none() && units == 0 {
                break;
            }
            units = units.checked_mul(10)?.checked_add(digit.unwrap_or(0).into())?;
        }
        units = units.checked_add(digits.next().is_some_and(|digit| digit >= 5).into())?;
        Decimal::fits(units).then_some(if self.negative { -units } else { units })
    }

    fn written_scale(&self) -> i64 {
        (self.fraction.len() as i64 - self.exponent).max(0)
    }

    /// The number with as much of its fraction as a decimal holds.
    pub fn nearest_decimal(&self) -> Option<Decimal> {
        let most = self.written_scale().min(Decimal::MAX_SCALE.into()) as u8;
        (0..=most).rev().find_map(|scale| Some(Decimal { units: self.units_at(scale)?, scale }))
    }

    /// The number, if it is the whole string and a decimal holds all of its digits.
    pub fn exact_decimal(&self) -> Option<Decimal> {
        let decimal = self.nearest_decimal().filter(|_| self.reading == Reading::Whole)?;
        (i64::from(decimal.scale) == self.written_scale()).then_some(decimal)
    }
}

/// Reads the shortest digits that identify a double, which is how MySQL makes a decimal of one.
pub(crate) fn with_numeral<T>(value: f64, read: impl FnOnce(&Numeral) -> T) -> T {
    read(&Numeral::scan(format!("{value:e}").as_bytes()))
}
