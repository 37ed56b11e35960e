//! What a statement gives back.

use std::collections::BTreeMap;

use bytes::Bytes;
use unnestdb_common::expr::Column;
use unnestdb_common::ids::{ColumnId, NodeId, QueryId};
use unnestdb_common::{Batch, Error, Result};

use crate::catalog::Listing;
use crate::kv::NodeWork;
use crate::planner::binder::ResultColumn;

/// Takes a statement's result. It may block to hold the statement back, or fail to stop it.
pub trait ResultSink {
    /// Called once, before any rows, if the statement has a result set.
    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()>;
    /// The batch has the result's columns, in their order.
    fn rows(&mut self, batch: &Batch) -> Result<()>;

    /// Asks the client for the file of a LOAD DATA LOCAL.
    fn open_file(&mut self, _name: &str) -> Result<&mut dyn Upload> {
        Err(Error::unsupported("LOAD DATA without a client"))
    }

    /// Whether the client is sending a file without having been asked.
    fn has_file(&self) -> bool {
        false
    }
}

/// A file that the client sends.
pub trait Upload {
    /// Waits for more bytes. `None` only once the client has said that there are no more.
    fn next_chunk(&mut self) -> Result<Option<Bytes>>;
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    pub affected_rows: u64,
    /// The rows that an UPDATE found, changed or not; otherwise `affected_rows`.
    pub matched_rows: u64,
    pub last_insert_id: u64,
    pub warnings: Vec<Error>,
    /// What each storage node that took part did.
    pub nodes: BTreeMap<NodeId, NodeWork>,
    pub query: Option<QueryId>,
}

/// Sends a result that the coordinator made up itself.
pub(super) fn send_listing(sink: &mut dyn ResultSink, listing: &Listing) -> Result<()> {
    let (mut described, mut columns) = (Vec::new(), Vec::new());
    for (id, (name, ty)) in (0..).zip(listing.names.iter().zip(listing.types())) {
        described.push(ResultColumn::computed(name, ty));
        columns.push(Column { id: ColumnId(id), ty });
    }
    sink.columns(&described)?;
    if listing.rows.is_empty() {
        Ok(())
    } else {
        sink.rows(&Batch::from_rows(&columns, &listing.rows)?)
    }
}
