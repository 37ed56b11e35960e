//! The sinks that a session puts before its client's, or in its place.

use std::sync::Arc;

use unnestdb_common::codec::{BatchDecoder, encode_batch};
use unnestdb_common::operators::Spool;
use unnestdb_common::quota::Quota;
use unnestdb_common::{Batch, Context, Result};

use super::{ResultSink, Upload};
use crate::catalog::Listing;
use crate::planner::binder::ResultColumn;

/// Keeps the rows of a query that the coordinator runs for itself.
impl ResultSink for Listing {
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.names = columns.iter().map(|column| column.name.clone()).collect();
        Ok(())
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        self.rows.extend((0..batch.rows()).map(|row| batch.row(row)));
        Ok(())
    }
}

/// Passes everything on, and notes whether there was a result set.
pub struct Observed<'a> {
    pub sink: &'a mut dyn ResultSink,
    pub has_rows: bool,
    pub quota: Arc<Quota>,
}

impl ResultSink for Observed<'_> {
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.has_rows = true;
        self.sink.columns(columns)
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        self.quota.while_paused(|| self.sink.rows(batch))
    }

    fn open_file(&mut self, name: &str) -> Result<&mut dyn Upload> {
        self.sink.open_file(name)
    }

    fn has_file(&self) -> bool {
        self.sink.has_file()
    }
}

/// A result that is held back is encoded, so that it can spill, from this size on.
const UNENCODED_BYTES: usize = 256 << 10;

/// Keeps a result that may still be thrown away.
pub struct HeldBack<'a> {
    columns: Option<Vec<ResultColumn>>,
    batches: Vec<Batch>,
    bytes: usize,
    /// The batches that came after [`UNENCODED_BYTES`].
    rest: Option<(Spool, BatchDecoder)>,
    context: &'a Context,
}

impl<'a> HeldBack<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { columns: None, batches: Vec::new(), bytes: 0, rest: None, context }
    }

    pub fn release(self, sink: &mut dyn ResultSink) -> Result<()> {
        self.columns.map_or(Ok(()), |columns| sink.columns(&columns))?;
        self.batches.into_iter().try_for_each(|batch| sink.rows(&batch))?;
        let Some((spool, decoder)) = self.rest else { return Ok(()) };
        spool.into_pieces().try_for_each(|encoded| sink.rows(&decoder.decode(&encoded?)?))
    }
}

impl ResultSink for HeldBack<'_> {
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.columns = Some(columns.to_vec());
        Ok(())
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        if self.bytes < UNENCODED_BYTES {
            self.bytes += batch.memory();
            self.batches.push(batch.clone());
            return Ok(());
        }
        let start = || (Spool::new(self.context), BatchDecoder::new(batch.columns()));
        self.rest.get_or_insert_with(start).0.push(encode_batch(batch)?)
    }
}
