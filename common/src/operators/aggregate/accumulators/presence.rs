//! Tracks which groups have had a value, for the aggregates that are NULL without one.

use arrow_buffer::NullBuffer;

use super::Rows;
use crate::operators::buffer::allocated;

/// Costs nothing until a NULL comes, since until then every group's first row gives it a value.
#[derive(Default)]
pub(super) struct Presence {
    groups: usize,
    /// Empty until then.
    has_value: Vec<bool>,
}

impl Presence {
    pub fn update(&mut self, rows: &Rows) {
        if !self.has_value.is_empty() || rows.nulls().is_some() {
            self.has_value.resize(self.groups, true);
            rows.visit(&mut self.has_value, false, |has_value, _| *has_value = true);
        }
        self.groups = rows.groups;
    }

    pub fn finish(&self) -> Option<NullBuffer> {
        self.has_value.contains(&false).then(|| self.has_value.as_slice().into())
    }

    pub fn memory(&self) -> usize {
        allocated(&self.has_value)
    }
}
