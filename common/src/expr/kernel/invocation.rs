//! One run of a kernel: its arguments, and the loops that build its result.

use std::sync::Arc;

use arrow_array::builder::{BinaryViewBuilder, make_view};
use arrow_array::{ArrayRef, BinaryViewArray, BooleanArray, PrimitiveArray};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder, NullBuffer};
use itertools::Itertools;

use super::{Exacts, HeldStrings, Native, Numbers, Strings, Vector};
use crate::types::{DataType, Decimal, INLINE_BYTES};
use crate::{Code, Context, Error, Result};

/// MySQL's default `max_allowed_packet`.
pub const MAX_STRING_BYTES: usize = 64 << 20;

/// With fewer live rows than one in this many, visiting them beats computing every row.
const SPARSE: usize = 10;
/// Fewer rows than this do not repay a loop that needs setting up.
const MANY_ROWS: usize = 32;

pub struct Invocation<'a> {
    pub name: &'a str,
    pub args: &'a [Vector],
    /// The result's type.
    pub ty: DataType,
    /// The rows to compute, of which there is at least one. The result is NULL in the others.
    pub live: NullBuffer,
    pub context: &'a Context,
    /// The strings that the expression has made and still holds.
    pub held: &'a HeldStrings,
}

/// What a kernel did with one row's string.
pub enum Written {
    Value,
    Null,
    /// Nothing, because the string would be over [`MAX_STRING_BYTES`].
    TooLong,
}

impl<'a> Invocation<'a> {
    pub fn rows(&self) -> usize {
        self.live.len()
    }

    /// Whether a loop over all rows, live or not, is the fastest.
    pub fn is_dense(&self) -> bool {
        self.rows() >= MANY_ROWS && !self.is_sparse()
    }

    pub fn is_sparse(&self) -> bool {
        (self.rows() - self.live.null_count()) * SPARSE < self.rows()
    }

    /// The same rows, for running another kernel as a step of this one.
    pub fn with_args(&self, args: &'a [Vector]) -> Self {
        Self { args, live: self.live.clone(), ..*self }
    }

    pub fn arg(&self, position: usize) -> Result<&'a Vector> {
        let missing = || Error::internal(format!("{} lacks an argument", self.name));
        self.args.get(position).ok_or_else(missing)
    }

    pub fn numbers<T: Native>(&self, position: usize) -> Result<Numbers<'a, T>> {
        self.arg(position)?.numbers()
    }

    pub fn exacts(&self, position: usize) -> Result<Exacts<'a>> {
        self.arg(position)?.exacts()
    }

    pub fn strings(&self, position: usize) -> Result<Strings<'a>> {
        self.arg(position)?.strings()
    }

    pub fn optional_exacts(&self, position: usize) -> Result<Option<Exacts<'a>>> {
        self.args.get(position).map(Vector::exacts).transpose()
    }

    pub fn optional_strings(&self, position: usize) -> Result<Option<Strings<'a>>> {
        self.args.get(position).map(Vector::strings).transpose()
    }

    /// The live rows, less those in `missing`.
    pub(super) fn nulls(&self, missing: &[usize]) -> Option<NullBuffer> {
        if missing.is_empty() {
            return (self.live.null_count() > 0).then(|| self.live.clone());
        }
        let mut known = BooleanBufferBuilder::new(self.rows());
        known.append_buffer(self.live.inner());
        missing.iter().for_each(|&row| known.set_bit(row, false));
        Some(NullBuffer::new(known.finish()))
    }

    /// Computes a number or a NULL for each live row.
    pub fn try_map<T: Native>(
        &self,
        mut compute: impl FnMut(usize) -> Result<Option<T>>,
    ) -> Result<ArrayRef> {
        let mut values = vec![T::default(); self.rows()];
        let mut missing = Vec::new();
        for (start, end) in self.live.valid_slices() {
            for (row, slot) in (start..end).zip(&mut values[start..end]) {
                match compute(row)? {
                    Some(value) => *slot = value,
                    None => missing.push(row),
                }
            }
        }
        Ok(Arc::new(PrimitiveArray::<T::Arrow>::new(values.into(), self.nulls(&missing))))
    }

    pub fn map<T: Native>(&self, mut compute: impl FnMut(usize) -> T) -> Result<ArrayRef> {
        self.try_map(|row| Ok(Some(compute(row))))
    }

    /// Computes an Int, a UInt or a decimal's units, as the result's type says; error 1690 for a
    /// number that the type does not hold.
    pub fn try_map_exact(
        &self,
        mut compute: impl FnMut(usize) -> Result<Option<i128>>,
    ) -> Result<ArrayRef> {
        fn narrowed<T: Native>(
            call: &Invocation,
            compute: &mut dyn FnMut(usize) -> Result<Option<i128>>,
            narrow: impl Fn(i128) -> Option<T>,
        ) -> Result<ArrayRef> {
            call.try_map(|row| {
                compute(row)?
                    .map(|value| narrow(value).ok_or_else(|| call.overflow(row)))
                    .transpose()
            })
        }
        match self.ty {
            DataType::Int => narrowed(self, &mut compute, |value| i64::try_from(value).ok()),
            DataType::UInt => narrowed(self, &mut compute, |value| u64::try_from(value).ok()),
            _ => narrowed(self, &mut compute, |units| Decimal::fits(units).then_some(units)),
        }
    }

    /// Computes a double or a NULL for each live row; error 1690 for one that is not finite.
    pub fn try_map_double(
        &self,
        mut compute: impl FnMut(usize) -> Result<Option<f64>>,
    ) -> Result<ArrayRef> {
        self.try_map(|row| match compute(row)? {
            Some(value) if !value.is_finite() => Err(self.overflow(row)),
            value => Ok(value),
        })
    }

    /// A Bool result from a bit for every row.
    pub fn booleans(&self, bits: BooleanBuffer) -> ArrayRef {
        Arc::new(BooleanArray::new(bits, self.nulls(&[])))
    }

    /// Computes a Bool for each live row.
    pub fn test(&self, mut compute: impl FnMut(usize) -> Result<bool>) -> Result<ArrayRef> {
        let mut bytes = vec![0_u8; self.rows().div_ceil(8)];
        for row in self.live.valid_indices() {
            bytes[row / 8] |= u8::from(compute(row)?) << (row % 8);
        }
        Ok(self.booleans(BooleanBuffer::new(bytes.into(), 0, self.rows())))
    }

    /// Computes a string for each live row, which `write` appends to an empty buffer.
    pub fn try_map_strings(
        &self,
        mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<Written>,
    ) -> Result<ArrayRef> {
        self.build_strings(&mut write)
    }

    pub fn map_strings(&self, mut write: impl FnMut(usize, &mut Vec<u8>)) -> Result<ArrayRef> {
        self.build_strings(&mut |row, out| {
            write(row, out);
            Ok(Written::Value)
        })
    }

    /// As [`Self::map_strings`], for strings that are already somewhere.
    pub fn map_slices<'b>(&self, slice: impl Fn(usize) -> &'b [u8]) -> Result<ArrayRef> {
        let mut views = vec![0; self.rows()];
        for row in self.live.valid_indices() {
            let bytes = slice(row);
            if bytes.len() > INLINE_BYTES {
                return self.map_strings(|row, out| out.extend_from_slice(slice(row)));
            }
            views[row] = make_view(bytes, 0, 0);
        }
        Ok(Arc::new(BinaryViewArray::try_new(views.into(), Vec::new(), self.nulls(&[]))?))
    }

    fn build_strings(
        &self,
        write: &mut dyn FnMut(usize, &mut Vec<u8>) -> Result<Written>,
    ) -> Result<ArrayRef> {
        let mut builder = BinaryViewBuilder::with_capacity(self.rows());
        let mut buffer = Vec::new();
        for (row, is_live) in self.live.iter().enumerate() {
            self.context.check_cancelled()?;
            buffer.clear();
            match if is_live { write(row, &mut buffer)? } else { Written::Null } {
                Written::Value if buffer.len() <= MAX_STRING_BYTES => {
                    self.held.add(buffer.len(), self.context)?;
                    builder.try_append_value(&buffer)?;
                }
                Written::Null => builder.append_null(),
                Written::Value | Written::TooLong => {
                    self.context.tolerate(Code::ResultTooLarge.error(format!(
                        "Result of {}() was larger than max_allowed_packet ({MAX_STRING_BYTES}) - truncated",
                        self.name
                    )))?;
                    builder.append_null();
                }
            }
        }
        Ok(Arc::new(builder.finish()))
    }

    /// Whether a row's string may grow to `length`. A kernel whose result can be far longer than
    /// its arguments asks before it writes, which may wait for memory.
    pub fn may_write(&self, length: usize) -> Result<bool> {
        if length > MAX_STRING_BYTES {
            return Ok(false);
        }
        self.held.make_room(length, self.context).map(|()| true)
    }

    /// NULL with a warning, or an error in strict mode.
    pub fn null_because<T>(&self, problem: Error) -> Result<Option<T>> {
        self.context.tolerate(problem).map(|()| None)
    }

    /// Error 1690, showing the row's arguments.
    #[cold]
    pub fn overflow(&self, row: usize) -> Error {
        let ty = match self.ty {
            DataType::Decimal { .. } => "DECIMAL".to_owned(),
            ty => ty.to_string().to_uppercase(),
        };
        let args = self.args.iter().map(|arg| arg.value(row).abbreviated()).join(", ");
        Code::DataOutOfRange.error(format!("{ty} value is out of range in '{}({args})'", self.name))
    }

    /// Error 1210.
    pub fn wrong_arguments(&self) -> Error {
        Code::WrongArguments.error(format!("Incorrect arguments to {}", self.name))
    }
}
