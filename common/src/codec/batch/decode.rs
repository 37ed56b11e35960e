//! Reads a batch. It trusts nothing, and allocates only for rows whose bytes are there.

use std::sync::Arc;

use arrow_array::builder::make_view;
use arrow_array::{
    ArrayRef, BinaryViewArray, BooleanArray, Decimal128Array, Float64Array, Int64Array, UInt64Array,
};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};
use bytes::Bytes;

use super::Form;
use crate::expr::Column;
use crate::types::temporal::DAY;
use crate::types::{DataType, INLINE_BYTES};
use crate::{Batch, Error, Result};

/// Decodes and validates batches of known columns.
#[derive(Clone)]
pub struct BatchDecoder {
    columns: Arc<[Column]>,
}

impl BatchDecoder {
    pub fn new(columns: &[Column]) -> Self {
        Self { columns: columns.into() }
    }

    pub fn decode(&self, bytes: &Bytes) -> Result<Batch> {
        self.read(bytes).ok_or_else(|| Error::internal("a batch from another process is corrupt"))
    }

    fn read(&self, bytes: &Bytes) -> Option<Batch> {
        let mut reader = Reader { whole: bytes, rest: bytes, rows: 0 };
        let (rows, check) =
            (u32::from_le_bytes(reader.array()?), u32::from_le_bytes(reader.array()?));
        reader.rows = (rows == !check).then_some(rows as usize)?;
        let arrays = self.columns.iter().map(|column| reader.column(column.ty));
        let arrays = arrays.collect::<Option<_>>()?;
        reader.rest.is_empty().then(|| Batch::new(self.columns.clone(), arrays, reader.rows))
    }
}

struct Reader<'a> {
    whole: &'a Bytes,
    rest: &'a [u8],
    rows: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..length)
    }

    fn array<const LENGTH: usize>(&mut self) -> Option<[u8; LENGTH]> {
        self.take(LENGTH)?.try_into().ok()
    }

    /// An item of `WIDTH` bytes for each row.
    fn items<const WIDTH: usize>(
        &mut self,
    ) -> Option<impl Iterator<Item = [u8; WIDTH]> + use<'a, WIDTH>> {
        Some(self.take(self.rows.checked_mul(WIDTH)?)?.as_chunks().0.iter().copied())
    }

    fn bitmap(&mut self) -> Option<BooleanBuffer> {
        let bytes = self.take(self.rows.div_ceil(8))?;
        Some(BooleanBuffer::new(Buffer::from(bytes), 0, self.rows))
    }

    fn column(&mut self, ty: DataType) -> Option<ArrayRef> {
        let nulls = match self.array()? {
            [0] => None,
            [1] => Some(NullBuffer::new(self.bitmap()?)),
            _ => return None,
        };
        if ty == DataType::Bool {
            return Some(Arc::new(BooleanArray::new(self.bitmap()?, nulls)));
        }
        let [form] = self.array()?;
        Some(match (*Form::ALL.get(usize::from(form))?, ty) {
            (
                Form::Words,
                DataType::Null
                | DataType::Int
                | DataType::Date
                | DataType::DateTime { .. }
                | DataType::Time { .. },
            ) => Arc::new(Int64Array::new(self.integers(|word| word)?.into(), nulls)),
            (Form::Days, DataType::Date) => Arc::new(Int64Array::new(
                self.integers(|days| days.wrapping_mul(DAY))?.into(),
                nulls,
            )),
            (Form::Words, DataType::UInt | DataType::Coded(_)) => {
                Arc::new(UInt64Array::new(self.integers(i64::cast_unsigned)?.into(), nulls))
            }
            (Form::Words, DataType::Float | DataType::Double) => {
                let doubles = self.integers(|word| f64::from_bits(word.cast_unsigned()))?;
                Arc::new(Float64Array::new(doubles.into(), nulls))
            }
            (Form::Words, DataType::Decimal { .. }) => {
                Arc::new(Decimal128Array::new(self.integers(i128::from)?.into(), nulls))
            }
            (Form::Halves, DataType::Decimal { .. }) => {
                let (low, high) = (self.integers(i64::cast_unsigned)?, self.integers(i128::from)?);
                let units =
                    low.into_iter().zip(high).map(|(low, high)| high << 64 | i128::from(low));
                Arc::new(Decimal128Array::new(units.collect(), nulls))
            }
            (
                Form::Strings,
                DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json,
            ) => Arc::new(self.strings(nulls)?),
            (
                Form::Views,
                DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json,
            ) => Arc::new(self.views(nulls)?),
            _ => return None,
        })
    }

    fn integers<T>(&mut self, value: impl Fn(i64) -> T) -> Option<Vec<T>> {
        let ([width], least) = (self.array()?, i64::from_le_bytes(self.array()?));
        let value = |offset: u64| value(least.wrapping_add_unsigned(offset));
        Some(match width {
            1 => self.items()?.map(|[byte]: [u8; 1]| value(byte.into())).collect(),
            2 => self.items()?.map(|bytes| value(u16::from_le_bytes(bytes).into())).collect(),
            4 => self.items()?.map(|bytes| value(u32::from_le_bytes(bytes).into())).collect(),
            8 => self.items()?.map(|bytes| value(u64::from_le_bytes(bytes))).collect(),
            _ => return None,
        })
    }

    /// The long strings stay where they are in the message.
    fn strings(&mut self, nulls: Option<NullBuffer>) -> Option<BinaryViewArray> {
        let lengths = self.integers(|length| length as u32)?;
        let total = u32::try_from(lengths.iter().copied().map(u64::from).sum::<u64>()).ok()?;
        let bytes = self.take(total as usize)?;
        let mut end = 0;
        let views = lengths.iter().map(|&length| {
            let (offset, rest) = (end, &bytes[end as usize..]);
            end += length;
            match rest.first_chunk() {
                Some(&chunk) if length as usize <= INLINE_BYTES => {
                    (u128::from_le_bytes(chunk) & ((1 << (8 * length)) - 1)) << 32
                        | u128::from(length)
                }
                _ => make_view(&rest[..length as usize], 0, offset),
            }
        });
        let views = views.collect();
        let has_long = lengths.iter().any(|&length| length as usize > INLINE_BYTES);
        let buffers = Vec::from_iter(has_long.then(|| Buffer::from(self.whole.slice_ref(bytes))));
        BinaryViewArray::try_new(views, buffers, nulls).ok()
    }

    fn views(&mut self, nulls: Option<NullBuffer>) -> Option<BinaryViewArray> {
        let views = self.items()?.map(u128::from_le_bytes).collect();
        let buffers = (0..u32::from_le_bytes(self.array()?)).map(|_| {
            let length = usize::try_from(u64::from_le_bytes(self.array()?)).ok()?;
            Some(Buffer::from(self.whole.slice_ref(self.take(length)?)))
        });
        BinaryViewArray::try_new(views, buffers.collect::<Option<Vec<_>>>()?, nulls).ok()
    }
}
