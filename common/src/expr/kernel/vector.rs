//! The values of an expression for a batch, and typed ways to read them.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BinaryViewArray, BooleanArray, UInt32Array, new_null_array,
};
use arrow_buffer::{ArrowNativeType, BooleanBuffer, NullBuffer};

use crate::types::{DataType, Decimal, Value};
use crate::{Error, Result};

/// A number that an Arrow array holds.
pub trait Native: ArrowNativeType {
    type Arrow: ArrowPrimitiveType<Native = Self>;
}

impl Native for i64 {
    type Arrow = Int64Type;
}

impl Native for u64 {
    type Arrow = UInt64Type;
}

impl Native for i128 {
    type Arrow = Decimal128Type;
}

impl Native for f64 {
    type Arrow = Float64Type;
}

/// One value for each row, or a scalar: a single value that stands for every row.
#[derive(Clone)]
pub struct Vector {
    pub array: ArrayRef,
    pub ty: DataType,
}

impl Vector {
    pub fn null(ty: DataType) -> Self {
        Self { array: new_null_array(&ty.physical(), 1), ty }
    }

    /// For JSON, or text in a case-insensitive collation, binary strings that compare as it does.
    pub fn sort_keys(&self) -> Result<Self> {
        let keys = self.ty.sort_keys(self.strings()?.array);
        Ok(keys.map_or(self.clone(), |keys| Self { array: Arc::new(keys), ty: DataType::Binary }))
    }

    /// For text in a case-insensitive collation, stand-ins for its characters, to search among.
    pub fn folded(&self) -> Result<Self> {
        let Some(weights) = self.ty.weights() else { return Ok(self.clone()) };
        Ok(Self { array: Arc::new(weights.folded(self.strings()?.array)), ty: DataType::Text })
    }

    /// A Bool that is NULL outside `known`.
    pub fn of_bits(values: BooleanBuffer, known: Option<BooleanBuffer>) -> Self {
        let nulls = known.map(NullBuffer::new).filter(|nulls| nulls.null_count() > 0);
        Self { array: Arc::new(BooleanArray::new(values, nulls)), ty: DataType::Bool }
    }

    pub fn is_scalar(&self) -> bool {
        self.array.len() == 1
    }

    /// ANDed with a row's number, gives its position in the array without a branch.
    fn mask(&self) -> usize {
        if self.is_scalar() { 0 } else { usize::MAX }
    }

    pub fn position(&self, row: usize) -> usize {
        row & self.mask()
    }

    /// With a value for each row, even if it is a scalar.
    pub fn expanded(&self, rows: usize) -> Result<Self> {
        if self.array.len() == rows {
            return Ok(self.clone());
        }
        let array = arrow_select::take::take(&self.array, &UInt32Array::from_value(0, rows), None)?;
        Ok(Self { array, ty: self.ty })
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.array.is_null(self.position(row))
    }

    pub fn value(&self, row: usize) -> Value {
        Value::at(&self.array, self.ty, self.position(row))
    }

    /// Marks the rows that are not NULL.
    pub fn known(&self, rows: usize) -> BooleanBuffer {
        match self.array.nulls() {
            Some(nulls) => spread(nulls.inner(), rows),
            None => BooleanBuffer::new_set(rows),
        }
    }

    /// A Bool's bits, which mean nothing where it is NULL.
    pub fn bits(&self, rows: usize) -> Result<BooleanBuffer> {
        Ok(spread(self.array.as_boolean_opt().ok_or_else(|| self.mistyped())?.values(), rows))
    }

    /// Marks the rows in which a Bool is `wanted`, and so not NULL.
    pub fn rows_where(&self, wanted: bool, rows: usize) -> Result<BooleanBuffer> {
        let bits = if wanted { self.bits(rows)? } else { !&self.bits(rows)? };
        Ok(if self.array.null_count() == 0 { bits } else { &bits & &self.known(rows) })
    }

    pub fn numbers<T: Native>(&self) -> Result<Numbers<'_, T>> {
        let array = self.array.as_primitive_opt::<T::Arrow>().ok_or_else(|| self.mistyped())?;
        Ok(Numbers { values: array.values(), mask: self.mask() })
    }

    pub fn strings(&self) -> Result<Strings<'_>> {
        let array = self.array.as_binary_view_opt().ok_or_else(|| self.mistyped())?;
        Ok(Strings { array, mask: self.mask() })
    }

    pub fn exacts(&self) -> Result<Exacts<'_>> {
        Ok(match self.ty {
            DataType::UInt | DataType::Coded(_) => Exacts::UInt(self.numbers()?),
            DataType::Decimal { scale } => Exacts::Decimal(self.numbers()?, scale),
            _ => Exacts::Int(self.numbers()?),
        })
    }

    fn mistyped(&self) -> Error {
        Error::internal(format!("a function cannot read an argument of the type {}", self.ty))
    }
}

fn spread(bits: &BooleanBuffer, rows: usize) -> BooleanBuffer {
    if bits.len() == rows {
        bits.clone()
    } else if bits.has_true() {
        BooleanBuffer::new_set(rows)
    } else {
        BooleanBuffer::new_unset(rows)
    }
}

#[derive(Clone, Copy)]
pub struct Numbers<'a, T> {
    /// A single value, for a scalar.
    pub values: &'a [T],
    mask: usize,
}

impl<T: Copy> Numbers<'_, T> {
    #[inline]
    pub fn at(self, row: usize) -> T {
        self.values[row & self.mask]
    }
}

#[derive(Clone, Copy)]
pub struct Strings<'a> {
    /// A single value, for a scalar.
    pub array: &'a BinaryViewArray,
    mask: usize,
}

impl<'a> Strings<'a> {
    #[inline]
    pub fn at(self, row: usize) -> &'a [u8] {
        self.array.value(row & self.mask)
    }
}

/// Reads signed integers, unsigned integers and decimals alike.
#[derive(Clone, Copy)]
pub enum Exacts<'a> {
    Int(Numbers<'a, i64>),
    UInt(Numbers<'a, u64>),
    Decimal(Numbers<'a, i128>, u8),
}

impl Exacts<'_> {
    #[inline]
    pub fn decimal(self, row: usize) -> Decimal {
        match self {
            Self::Int(numbers) => i128::from(numbers.at(row)).into(),
            Self::UInt(numbers) => i128::from(numbers.at(row)).into(),
            Self::Decimal(numbers, scale) => Decimal { units: numbers.at(row), scale },
        }
    }

    /// An integer's value, or a decimal's units.
    #[inline]
    pub fn at(self, row: usize) -> i128 {
        self.decimal(row).units
    }

    /// An integer as a length, in which less than nothing is nothing.
    #[inline]
    pub fn length(self, row: usize) -> usize {
        usize::try_from(self.at(row).max(0)).unwrap_or(usize::MAX)
    }
}
