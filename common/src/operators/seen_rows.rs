//! DISTINCT for rows that must go on before the rest are known, as those of a recursive UNION.

use super::keys::KeyTable;
use crate::expr::Column;
use crate::{Batch, Result};

/// Remembers rows, to tell new ones from repeats. NULL equals NULL.
pub struct SeenRows {
    columns: Vec<Column>,
    table: KeyTable,
}

impl SeenRows {
    /// Rows are the same if they are equal in `columns`.
    pub fn new(columns: &[Column]) -> Self {
        Self { columns: columns.to_vec(), table: KeyTable::default() }
    }

    /// The rows of `batch` that are in no earlier batch, each once. There may be none.
    pub fn keep_new(&mut self, batch: &Batch) -> Result<Batch> {
        let new = self.table.insert(&batch.select(&self.columns)?)?.first_rows;
        if new.len() == batch.rows() { Ok(batch.clone()) } else { batch.take(&new.into()) }
    }

    pub fn memory(&self) -> usize {
        self.table.memory()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::operators::drain;
    use crate::operators::testing::{Row, any_type, columns, compare_rows, config, table};

    proptest! {
        #![proptest_config(config(200))]

        #[test]
        fn keeps_the_first_of_equal_rows(
            table in vec(any_type(), 0..3).prop_flat_map(|types| table(columns(0, &types), 40)),
        ) {
            let mut expected: Vec<Row> = Vec::new();
            for row in &table.rows {
                if expected.iter().all(|earlier| compare_rows(earlier, row).is_ne()) {
                    expected.push(row.clone());
                }
            }
            let (mut seen, mut kept) = (SeenRows::new(&table.columns), Vec::new());
            for batch in drain(&mut *table.open())? {
                let new = seen.keep_new(&batch)?;
                kept.extend(new.each_row());
            }
            prop_assert_eq!(kept, expected);
        }
    }
}
