//! What ANALYZE TABLE found.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use unnestdb_common::Batch;
use unnestdb_common::expr::Column;
use unnestdb_common::ids::FieldId;
use unnestdb_common::types::Value;

use crate::table::Histogram;

#[derive(Clone, Debug, Default)]
pub struct Analysis {
    pub rows: u64,
    /// Has the visible fields.
    pub fields: BTreeMap<FieldId, FieldStatistics>,
    /// The distinct values of the first two or more fields of each index.
    pub combinations: BTreeMap<Vec<FieldId>, u64>,
}

#[derive(Clone, Debug, Default)]
pub struct FieldStatistics {
    /// An estimate, which leaves NULL out.
    pub distinct: u64,
    pub nulls: u64,
    /// The average length of a string, in bytes.
    pub length: f64,
    pub histogram: Histogram,
    /// Its values in some rows, which are the same for all fields. Empty for long strings.
    pub sample: Vec<Value>,
    pub(in crate::table) sample_batch: OnceLock<Option<Batch>>,
}

impl FieldStatistics {
    /// The sample, as a batch of `column`.
    pub fn sample_as(&self, column: Column) -> Option<Batch> {
        let batch = self.sample_batch.get_or_init(|| {
            let rows: Vec<_> = self.sample.iter().map(|value| vec![value.clone()]).collect();
            Batch::from_rows(&[column], &rows).ok().filter(|batch| batch.rows() > 0)
        });
        batch.as_ref().map(|batch| Batch::new([column], batch.arrays().to_vec(), batch.rows()))
    }
}
