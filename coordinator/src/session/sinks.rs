//! The sinks that a session puts before its client's, or in its place.

use unnestdb_common::{Batch, Result};

use super::{ResultColumn, ResultSink, Upload};
use crate::catalog::Listing;

/// Keeps the rows of a query that the coordinator runs for itself.
#[derive(Default)]
pub(super) struct Collected(pub Listing);

impl ResultSink for Collected {
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.0.names = columns.iter().map(|column| column.name.clone()).collect();
        Ok(())
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        self.0.rows.extend((0..batch.rows()).map(|row| batch.row(row)));
        Ok(())
    }
}

/// Passes everything on, and notes whether there was a result set.
pub(super) struct Observed<'a> {
    pub sink: &'a mut dyn ResultSink,
    pub has_rows: bool,
}

impl ResultSink for Observed<'_> {
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.has_rows = true;
        self.sink.columns(columns)
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        self.sink.rows(batch)
    }

    fn open_file(&mut self, name: &str) -> Result<&mut dyn Upload> {
        self.sink.open_file(name)
    }

    fn has_file(&self) -> bool {
        self.sink.has_file()
    }
}

/// Keeps a result that may still be thrown away.
#[derive(Default)]
pub(super) struct HeldBack {
    columns: Option<Vec<ResultColumn>>,
    batches: Vec<Batch>,
}

impl HeldBack {
    pub fn release(self, sink: &mut dyn ResultSink) -> Result<()> {
        self.columns.map_or(Ok(()), |columns| sink.columns(&columns))?;
        self.batches.into_iter().try_for_each(|batch| sink.rows(&batch))
    }
}

impl ResultSink for HeldBack {
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.columns = Some(columns.to_vec());
        Ok(())
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        self.batches.push(batch.clone());
        Ok(())
    }
}
