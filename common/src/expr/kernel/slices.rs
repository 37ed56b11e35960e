//! Runs a kernel on a few rows at a time if their strings are long, so that the statement can be
//! stopped between them, and the kernel's loop over the rows needs no check.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use itertools::Itertools;

use super::trees::LONG_TEXT_BYTES;
use super::{Invocation, Vector};
use crate::Result;
use crate::interrupt::{poll_after, poll_now};

/// The slowest kernels take about 0.1 s over this much.
const SLICE_BYTES: usize = 4 << 20;

impl Invocation<'_> {
    pub fn run_in_slices(
        &self,
        kernel: &dyn Fn(&Invocation) -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        let row_bytes: usize = self.args.iter().map(Vector::longest).sum();
        let _trees = (row_bytes > LONG_TEXT_BYTES).then(|| self.charge_trees()).transpose()?;
        poll_after(self.rows() * (1 + row_bytes));
        let slice_rows = (SLICE_BYTES / row_bytes.max(1)).max(1);
        if self.rows() <= slice_rows {
            return kernel(self);
        }
        let mut results = Vec::new();
        for start in (0..self.rows()).step_by(slice_rows) {
            poll_now();
            let rows = slice_rows.min(self.rows() - start);
            let live = self.live.slice(start, rows);
            let result = if live.null_count() == rows {
                Vector::null(self.ty)
            } else {
                let args = self.args.iter().map(|arg| arg.slice(start, rows)).collect_vec();
                Vector { array: kernel(&Invocation { args: &args, live, ..*self })?, ty: self.ty }
            };
            results.push(result.expanded(rows)?.array);
        }
        Ok(arrow_select::concat::concat(&results.iter().map(AsRef::as_ref).collect_vec())?)
    }
}

impl Vector {
    /// The bytes of the longest string, or 0 for other types and if all the strings are short. A
    /// batch's size is no guide, since its rows may share one string or be a small part of a buffer.
    fn longest(&self) -> usize {
        let strings = self.array.as_binary_view_opt().filter(|it| !it.data_buffers().is_empty());
        let lengths = strings.map(|strings| strings.views().iter().map(|&view| view as u32));
        lengths.and_then(Iterator::max).unwrap_or(0) as usize
    }

    fn slice(&self, start: usize, rows: usize) -> Self {
        if self.is_scalar() {
            return self.clone();
        }
        Self { array: self.array.slice(start, rows), ty: self.ty }
    }
}
