//! Runs a kernel on a few rows at a time if their strings are long, so that the statement can be
//! stopped between them, and the kernel's loop over the rows needs no check.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use itertools::Itertools;

use super::{Invocation, Vector};
use crate::Result;
use crate::interrupt::{poll_after, poll_now};

/// The slowest kernels take about 0.1 s over this much.
const SLICE_BYTES: usize = 4 << 20;
/// The length of one string in this many is read. A batch's size in memory is no guide, since its
/// rows may share one string, or be a small part of their buffers.
const SAMPLE_STEP: usize = 32;

impl Invocation<'_> {
    pub fn run_in_slices(
        &self,
        kernel: &dyn Fn(&Invocation) -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        let _trees = self.charge_json_trees()?;
        let row_bytes: usize = self.args.iter().map(Vector::usual_length).sum();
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
    /// An estimate of a string's bytes. 0 for other types, and if all the strings are short.
    fn usual_length(&self) -> usize {
        let strings = self.array.as_binary_view_opt().filter(|it| !it.data_buffers().is_empty());
        strings.map_or(0, |strings| {
            let sample = strings.views().iter().step_by(SAMPLE_STEP);
            let count = sample.len().max(1);
            sample.map(|&view| view as u32 as usize).sum::<usize>() / count
        })
    }

    fn slice(&self, start: usize, rows: usize) -> Self {
        if self.is_scalar() {
            return self.clone();
        }
        Self { array: self.array.slice(start, rows), ty: self.ty }
    }
}
