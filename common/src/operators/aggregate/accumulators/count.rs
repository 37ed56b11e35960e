//! COUNT.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};

use super::{Accumulator, Rows};
use crate::Result;
use crate::operators::buffer::allocated;

pub(super) fn count() -> Box<dyn Accumulator> {
    Box::new(Count { counts: Vec::new() })
}

struct Count {
    counts: Vec<i64>,
}

impl Accumulator for Count {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        if rows.has_few_groups() && rows.nulls().is_none() {
            self.counts.resize(rows.groups, 0);
            let counts = self.counts.iter_mut().zip(rows.sizes());
            counts.for_each(|(count, &size)| *count += i64::from(size));
        } else {
            rows.visit(&mut self.counts, 0, |count, _| *count += 1);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from(self.counts)))
    }

    fn memory(&self) -> usize {
        allocated(&self.counts)
    }
}
