//! Reads what differs in a backup of format 1.

use bytes::Bytes;
use unnestdb_common::codec::BatchDecoder;
use unnestdb_common::{Batch, Result};

use crate::catalog::Table;

/// Its frames of rows are in the codec that batches have on the network. Whoever changes that codec
/// must leave a copy of its decoder here; the test of `integration-tests/formats/backup-1` says when.
pub fn rows_of_format_1(table: &Table, frame: &Bytes) -> Result<Batch> {
    BatchDecoder::new(&table.columns()).decode(frame)
}
