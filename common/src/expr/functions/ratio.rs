//! Exact products and quotients, in the narrowest integers that hold them.

use arrow_buffer::i256;

use crate::types::{Decimal, divide_rounding, pow10};

#[derive(Clone, Copy, PartialEq)]
pub enum Rounding {
    Nearest,
    TowardZero,
}

/// `a * b / divisor`, or `i128::MAX`, which no type holds, if that is too large.
#[inline]
pub fn ratio(a: i128, b: i128, divisor: i128, rounding: Rounding) -> i128 {
    let product = match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    };
    match (product, rounding) {
        (Some(product), Rounding::Nearest) if divisor > 0 => divide_rounding(product, divisor),
        (Some(product), Rounding::TowardZero) if divisor > 0 => {
            match (i64::try_from(product), i64::try_from(divisor)) {
                (Ok(product), Ok(divisor)) => (product / divisor).into(),
                _ => product / divisor,
            }
        }
        _ => wide_ratio(i256::from_i128(a), i256::from_i128(b), i256::from_i128(divisor), rounding)
            .unwrap_or(i128::MAX),
    }
}

fn wide_ratio(a: i256, b: i256, divisor: i256, rounding: Rounding) -> Option<i128> {
    let product = a.checked_mul(b)?;
    let (quotient, remainder) = product.checked_div_rem(divisor)?;
    let is_half = remainder.wrapping_abs() >= divisor.wrapping_abs() - remainder.wrapping_abs();
    let away = if product.is_negative() == divisor.is_negative() { 1 } else { -1 };
    quotient.to_i128()?.checked_add(if is_half && rounding == Rounding::Nearest { away } else { 0 })
}

/// The units of `dividend / divisor` at `scale`, as [`ratio`] gives them.
#[inline]
pub fn quotient(dividend: Decimal, divisor: Decimal, scale: u8, rounding: Rounding) -> i128 {
    let up = scale.saturating_add(divisor.scale);
    match up.checked_sub(dividend.scale) {
        Some(shift @ ..=Decimal::MAX_PRECISION) => {
            ratio(dividend.units, pow10(shift), divisor.units, rounding)
        }
        _ => {
            let common = dividend.scale.max(divisor.scale);
            let (a, b) = (dividend.wide_units_at(common), divisor.wide_units_at(common));
            wide_ratio(a, i256::from_i128(pow10(scale)), b, rounding).unwrap_or(i128::MAX)
        }
    }
}
