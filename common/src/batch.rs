//! A run of rows, held as one Arrow array for each column.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, UInt32Array};
use arrow_select::filter::FilterBuilder;

use crate::expr::Column;
use crate::ids::ColumnId;
use crate::types::{Value, array_of};
use crate::{Error, Result};

/// The number of rows that an operator aims to put in a batch.
pub const BATCH_ROWS: usize = 4096;

/// A batch may have rows and no columns, as the input of `COUNT(*)` does.
#[derive(Clone, Debug)]
pub struct Batch {
    columns: Arc<[Column]>,
    arrays: Vec<ArrayRef>,
    rows: usize,
}

impl Batch {
    pub fn new(columns: impl Into<Arc<[Column]>>, arrays: Vec<ArrayRef>, rows: usize) -> Self {
        let columns = columns.into();
        debug_assert_eq!(columns.len(), arrays.len());
        debug_assert!(columns.iter().zip(&arrays).all(|(column, array)| {
            array.len() == rows && *array.data_type() == column.ty.physical()
        }));
        Self { columns, arrays, rows }
    }

    /// One row of no columns: the input of a constant expression.
    pub fn unit() -> Self {
        Self::new([], Vec::new(), 1)
    }

    pub fn from_rows(columns: &[Column], rows: &[Vec<Value>]) -> Result<Self> {
        let arrays = columns
            .iter()
            .enumerate()
            .map(|(position, column)| array_of(column.ty, rows.iter().map(|row| &row[position])));
        Ok(Self::new(columns, arrays.collect::<Result<_>>()?, rows.len()))
    }

    /// Joins batches, each of which has at least `columns`, end to end.
    pub fn concat(columns: &[Column], batches: &[Self]) -> Result<Self> {
        if batches.is_empty() {
            return Self::from_rows(columns, &[]);
        }
        let arrays = columns.iter().map(|column| {
            let parts = batches.iter().map(|batch| Ok(batch.array(column.id)?.as_ref()));
            Ok(arrow_select::concat::concat(&parts.collect::<Result<Vec<&dyn Array>>>()?)?)
        });
        Ok(Self::new(columns, arrays.collect::<Result<_>>()?, batches.iter().map(Self::rows).sum()))
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub fn arrays(&self) -> &[ArrayRef] {
        &self.arrays
    }

    pub fn array(&self, id: ColumnId) -> Result<&ArrayRef> {
        let position = self.columns.iter().position(|column| column.id == id);
        position
            .map(|position| &self.arrays[position])
            .ok_or_else(|| Error::internal(format!("column {id} is not in the operator's input")))
    }

    /// One row's values. For the edges of the system; operators work on whole arrays.
    pub fn row(&self, row: usize) -> Vec<Value> {
        let cells = self.columns.iter().zip(&self.arrays);
        cells.map(|(column, array)| Value::at(array, column.ty, row)).collect()
    }

    pub fn each_row(&self) -> impl Iterator<Item = Vec<Value>> {
        (0..self.rows).map(|row| self.row(row))
    }

    /// Keeps `columns`, in that order.
    pub fn select(&self, columns: &[Column]) -> Result<Self> {
        if self.columns() == columns {
            return Ok(self.clone());
        }
        let arrays = columns.iter().map(|column| self.array(column.id).cloned());
        Ok(Self::new(columns, arrays.collect::<Result<_>>()?, self.rows))
    }

    /// Puts the columns of `other`, which has as many rows, after this batch's.
    pub fn beside(&self, other: &Self) -> Self {
        let columns = [self.columns(), other.columns()].concat();
        Self::new(columns, [self.arrays(), other.arrays()].concat(), self.rows)
    }

    pub fn slice(&self, offset: usize, rows: usize) -> Self {
        let arrays = self.arrays.iter().map(|array| array.slice(offset, rows)).collect();
        Self { columns: self.columns.clone(), arrays, rows }
    }

    /// Keeps the rows for which `mask` is true, and drops those for which it is false or NULL.
    pub fn filter(&self, mask: &BooleanArray) -> Result<Self> {
        let mask = FilterBuilder::new(mask).optimize().build();
        let arrays = self.arrays.iter().map(|array| mask.filter(array));
        let arrays = arrays.collect::<Result<_, _>>()?;
        Ok(Self { columns: self.columns.clone(), arrays, rows: mask.count() })
    }

    /// Picks rows by position. A NULL position gives a row of NULLs.
    pub fn take(&self, rows: &UInt32Array) -> Result<Self> {
        let arrays = self.arrays.iter().map(|array| arrow_select::take::take(array, rows, None));
        let arrays = arrays.collect::<Result<_, _>>()?;
        Ok(Self { columns: self.columns.clone(), arrays, rows: rows.len() })
    }

    /// The bytes that its own rows take. A slice of a long batch keeps more alive.
    pub fn bytes(&self) -> usize {
        let bytes = |array: &ArrayRef| match array.as_binary_view_opt() {
            Some(strings) => {
                let held: usize = strings.data_buffers().iter().map(|buffer| buffer.len()).sum();
                let long = if held > 0 { strings.total_buffer_bytes_used().min(held) } else { 0 };
                self.rows * size_of::<u128>() + long
            }
            None => self.rows * array.data_type().primitive_width().unwrap_or(1),
        };
        self.arrays.iter().map(bytes).sum()
    }

    /// The bytes that this batch keeps alive.
    pub fn memory(&self) -> usize {
        self.arrays.iter().map(|array| array.get_buffer_memory_size()).sum()
    }
}
