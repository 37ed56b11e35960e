//! DISTINCT inside an aggregate: shows the function each of a group's values once.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow_array::{ArrayRef, UInt32Array, UInt64Array};

use super::{Accumulator, Rows};
use crate::expr::Column;
use crate::ids::ColumnId;
use crate::operators::keys::{Grouping, KeyTable};
use crate::types::DataType;
use crate::{Batch, Result};

const GROUP: Column = Column { id: ColumnId(u32::MAX), ty: DataType::UInt };

/// Only the first `values` arguments tell rows apart.
pub(super) fn distinct(function: Box<dyn Accumulator>, values: usize) -> Box<dyn Accumulator> {
    Box::new(Distinct { seen: KeyTable::default(), values, function })
}

struct Distinct {
    /// Each group's number, with each row of values that the group has had.
    seen: KeyTable,
    values: usize,
    function: Box<dyn Accumulator>,
}

impl Accumulator for Distinct {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        let ids = &rows.grouping.ids;
        let groups = UInt64Array::from_iter_values(ids.iter().map(|&id| id.into()));
        let values = rows.args.select(&rows.args.columns()[..self.values])?;
        let keys = Batch::new([GROUP], vec![Arc::new(groups)], ids.len()).beside(&values);
        let fresh = self.seen.insert(&keys)?.first_rows;
        // A group's first row is always fresh.
        let starts = rows.grouping.first_rows.iter();
        let grouping = Grouping {
            ids: fresh.iter().map(|&row| ids[row as usize]).collect(),
            first_rows: starts
                .map(|start| fresh.partition_point(|row| row < start) as u32)
                .collect(),
        };
        let args = rows.args.take(&UInt32Array::from(fresh))?;
        let (groups, sizes) = (rows.groups, &OnceCell::new());
        self.function.update(&Rows { args: &args, grouping: &grouping, groups, sizes })
    }

    fn finish(self: Box<Self>) -> Result<ArrayRef> {
        self.function.finish()
    }

    fn memory(&self) -> usize {
        self.seen.memory() + self.function.memory()
    }
}
