//! The loops that compute every row, live or not, and give up if the numbers are too large.

use std::sync::Arc;

use arrow_array::{ArrayRef, Decimal128Array, PrimitiveArray};

use super::{Invocation, Native};
use crate::Result;
use crate::types::{DataType, pow10};

impl Invocation<'_> {
    /// The fast way for two arguments: computes every row, live or not, in a loop without branches.
    /// `compute` also says whether its result is wrong, and if any is, there is no array.
    pub fn speculate<T: Native>(
        &self,
        compute: impl Fn(T, T) -> (T, bool),
    ) -> Result<Option<ArrayRef>> {
        let mut spoilt = false;
        let mut step = |a, b| {
            let (value, wrong) = compute(a, b);
            spoilt |= wrong;
            value
        };
        let values: Vec<T> = match (self.numbers(0)?.values, self.numbers(1)?.values) {
            (left, &[b]) => left.iter().map(|&a| step(a, b)).collect(),
            (&[a], right) => right.iter().map(|&b| step(a, b)).collect(),
            (left, right) => left.iter().zip(right).map(|(&a, &b)| step(a, b)).collect(),
        };
        let array = PrimitiveArray::<T::Arrow>::new(values.into(), self.nulls(&[]));
        Ok(if spoilt { None } else { Some(Arc::new(array)) })
    }

    /// For a decimal result: the first argument's units at a scale that is no smaller, if 64 bits
    /// hold every row's units and the factor.
    pub fn speculate_widening(&self) -> Result<Option<ArrayRef>> {
        let arg = self.arg(0)?;
        let digits = self.ty.scale().checked_sub(arg.ty.scale()).filter(|_| self.is_dense());
        let Some(Ok(factor)) = digits.map(|digits| i64::try_from(pow10(digits))) else {
            return Ok(None);
        };
        let widen = |units: i64| i128::from(units) * i128::from(factor);
        let units = match arg.ty {
            DataType::Int => arg.numbers()?.values.iter().map(|&value| widen(value)).collect(),
            DataType::Decimal { .. } => {
                let values = arg.numbers::<i128>()?.values;
                if !values.iter().all(|&units| i64::try_from(units).is_ok()) {
                    return Ok(None);
                }
                values.iter().map(|&units| widen(units as i64)).collect()
            }
            _ => return Ok(None),
        };
        Ok(Some(Arc::new(Decimal128Array::new(units, self.nulls(&[])))))
    }
}
