//! Writes a batch, each column at the narrowest width that it needs.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, BinaryViewArray};
use arrow_buffer::{BooleanBuffer, Buffer};
use bytes::Bytes;

use super::Form;
use crate::types::temporal::DAY;
use crate::types::{DataType, INLINE_BYTES};
use crate::{Batch, Error, Result};

pub fn encode_batch(batch: &Batch) -> Result<Bytes> {
    let rows = u32::try_from(batch.rows()).map_err(|_| too_large())?;
    let mut out = Writer(Vec::with_capacity(256 + batch.arrays().len() * (16 + 4 * batch.rows())));
    out.0.extend(rows.to_le_bytes());
    out.0.extend((!rows).to_le_bytes());
    for (column, array) in batch.columns().iter().zip(batch.arrays()) {
        out.column(array, column.ty)?;
    }
    Ok(out.0.into())
}

fn too_large() -> Error {
    Error::unsupported("sending a batch with more than 4 GiB in one column")
}

struct Writer(Vec<u8>);

impl Writer {
    fn column(&mut self, array: &dyn Array, ty: DataType) -> Result<()> {
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
        self.0.push(nulls.is_some().into());
        if let Some(nulls) = nulls {
            self.bitmap(nulls.inner());
        }
        match ty {
            DataType::Bool => self.bitmap(array.as_boolean().values()),
            DataType::Null
            | DataType::Int
            | DataType::Date
            | DataType::DateTime { .. }
            | DataType::Time { .. } => {
                let values = array.as_primitive::<Int64Type>().values();
                if ty == DataType::Date && values.iter().all(|micros| micros % DAY == 0) {
                    let days: Vec<_> = values.iter().map(|micros| micros / DAY).collect();
                    self.form(Form::Days).integers(&days, |days| days);
                } else {
                    self.form(Form::Words).integers(values, |value| value);
                }
            }
            DataType::UInt | DataType::Coded(_) => {
                let values = array.as_primitive::<UInt64Type>().values();
                self.form(Form::Words).integers(values, u64::cast_signed);
            }
            DataType::Float | DataType::Double => {
                let values = array.as_primitive::<Float64Type>().values();
                self.form(Form::Words).integers(values, |value| value.to_bits().cast_signed());
            }
            DataType::Decimal { .. } => {
                let values = array.as_primitive::<Decimal128Type>().values();
                let fit = values.iter().all(|&units| i64::try_from(units).is_ok());
                self.form(if fit { Form::Words } else { Form::Halves });
                self.integers(values, |units| units as i64);
                if !fit {
                    self.integers(values, |units| (units >> 64) as i64);
                }
            }
            DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json => {
                return self.strings(array.as_binary_view());
            }
        }
        Ok(())
    }

    fn form(&mut self, form: Form) -> &mut Self {
        self.0.push(form as u8);
        self
    }

    fn bitmap(&mut self, bits: &BooleanBuffer) {
        self.0.extend_from_slice(&bits.sliced()[..bits.len().div_ceil(8)]);
    }

    fn integers<T: Copy>(&mut self, values: &[T], word: impl Fn(T) -> i64) {
        let words = values.iter().map(|&value| word(value));
        let (least, greatest) = words
            .clone()
            .fold((i64::MAX, i64::MIN), |(least, most), word| (least.min(word), most.max(word)));
        let offsets = words.map(|word| word.wrapping_sub(least).cast_unsigned());
        match greatest.abs_diff(least) {
            ..=0xFF => self.packed(least, offsets.map(|offset| [offset as u8])),
            0x100..=0xFFFF => {
                self.packed(least, offsets.map(|offset| (offset as u16).to_le_bytes()))
            }
            0x1_0000..=0xFFFF_FFFF => {
                self.packed(least, offsets.map(|offset| (offset as u32).to_le_bytes()));
            }
            _ => self.packed(least, offsets.map(u64::to_le_bytes)),
        }
    }

    fn packed<const WIDTH: usize>(
        &mut self,
        least: i64,
        offsets: impl ExactSizeIterator<Item = [u8; WIDTH]>,
    ) {
        self.0.push(WIDTH as u8);
        self.0.extend(least.to_le_bytes());
        let start = self.0.len();
        self.0.resize(start + offsets.len() * WIDTH, 0);
        let places = self.0[start..].as_chunks_mut().0;
        places.iter_mut().zip(offsets).for_each(|(place, offset)| *place = offset);
    }

    fn strings(&mut self, array: &BinaryViewArray) -> Result<()> {
        let (views, buffers) = (array.views(), array.data_buffers());
        if buffers.iter().map(Buffer::len).sum::<usize>() < array.total_buffer_bytes_used() {
            self.form(Form::Views).0.extend(views.iter().flat_map(|view| view.to_le_bytes()));
            self.0.extend((buffers.len() as u32).to_le_bytes());
            for buffer in buffers.iter() {
                self.0.extend((buffer.len() as u64).to_le_bytes());
                self.0.extend_from_slice(buffer);
            }
            return Ok(());
        }
        let total: usize = views.iter().map(|&view| view as u32 as usize).sum();
        u32::try_from(total).map_err(|_| too_large())?;
        self.form(Form::Strings).integers(views, |view| (view as u32).into());
        self.0.reserve(total + INLINE_BYTES);
        for (row, &view) in views.iter().enumerate() {
            let (end, length) = (self.0.len(), view as u32 as usize);
            if length <= INLINE_BYTES {
                // A copy of a fixed size needs neither a call nor a branch.
                self.0.extend_from_slice(&view.to_le_bytes()[4..]);
                self.0.truncate(end + length);
            } else {
                self.0.extend_from_slice(array.value(row));
            }
        }
        Ok(())
    }
}
