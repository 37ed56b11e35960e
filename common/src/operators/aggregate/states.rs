//! The states of sums and variances. Values are added to one, and a window also merges two.

use crate::types::Decimal;
use crate::{Code, Error, Result};

/// A sum of integers that may pass beyond 128 bits on its way, so that whether it overflows does
/// not depend on the order of the rows.
#[derive(Clone, Copy, Default)]
pub struct ExactSum {
    wrapped: i128,
    /// The times that it wrapped upwards, less the times that it wrapped downwards.
    wraps: i64,
    has_values: bool,
}

impl ExactSum {
    #[inline]
    pub fn with(self, value: impl Into<i128>) -> Self {
        let value: i128 = value.into();
        let (wrapped, overflowed) = self.wrapped.overflowing_add(value);
        let wraps = if overflowed { self.wraps + value.signum() as i64 } else { self.wraps };
        Self { wrapped, wraps, has_values: true }
    }

    pub fn merge(self, other: Self) -> Self {
        if !other.has_values {
            return self;
        }
        Self { wraps: self.wraps + other.wraps, ..self }.with(other.wrapped)
    }

    pub fn result(self) -> Result<Option<i128>> {
        if self.wraps != 0 || !Decimal::fits(self.wrapped) {
            return Err(sum_out_of_range());
        }
        Ok(self.has_values.then_some(self.wrapped))
    }
}

#[derive(Clone, Copy, Default)]
pub struct DoubleSum(Option<f64>);

impl DoubleSum {
    #[inline]
    pub fn with(self, value: f64) -> Self {
        Self(Some(self.0.unwrap_or(0.0) + value))
    }

    pub fn merge(self, other: Self) -> Self {
        other.0.map_or(self, |sum| self.with(sum))
    }

    pub fn result(self) -> Result<Option<f64>> {
        self.0.map(|sum| finite(sum, "sum")).transpose()
    }
}

/// Follows Welford's method, which stays accurate for values that are large and close together.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    count: f64,
    mean: f64,
    /// The sum of the squared distances from the mean.
    squares: f64,
}

impl Moments {
    #[inline]
    pub fn with(self, value: f64) -> Self {
        let count = self.count + 1.0;
        let mean = self.mean + (value - self.mean) / count;
        Self { count, mean, squares: self.squares + (value - self.mean) * (value - mean) }
    }

    pub fn merge(self, other: Self) -> Self {
        if self.count == 0.0 || other.count == 0.0 {
            return if self.count == 0.0 { other } else { self };
        }
        let count = self.count + other.count;
        let (distance, share) = (other.mean - self.mean, other.count / count);
        let squares = self.squares + other.squares + distance * distance * self.count * share;
        Self { count, mean: self.mean + distance * share, squares }
    }

    pub fn var_pop(self) -> Result<Option<f64>> {
        self.variance(self.count)
    }

    pub fn var_samp(self) -> Result<Option<f64>> {
        self.variance(self.count - 1.0)
    }

    pub fn stddev_pop(self) -> Result<Option<f64>> {
        Ok(self.var_pop()?.map(f64::sqrt))
    }

    pub fn stddev_samp(self) -> Result<Option<f64>> {
        Ok(self.var_samp()?.map(f64::sqrt))
    }

    /// NULL for too few values.
    fn variance(self, divisor: f64) -> Result<Option<f64>> {
        (divisor > 0.0).then(|| finite(self.squares / divisor, "variance")).transpose()
    }
}

pub fn sum_out_of_range() -> Error {
    out_of_range("DECIMAL", "sum")
}

fn finite(result: f64, function: &str) -> Result<f64> {
    if result.is_finite() { Ok(result) } else { Err(out_of_range("DOUBLE", function)) }
}

fn out_of_range(ty: &str, function: &str) -> Error {
    Code::DataOutOfRange.error(format!("{ty} value is out of range in '{function}'"))
}
