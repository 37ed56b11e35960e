//! What a statement gives back.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::{ColumnId, NodeId, QueryId};
use unnestdb_common::types::{ColumnType, DataType, Value};
use unnestdb_common::{Batch, Context, Error, Result};

use crate::catalog::{Listing, Table, type_of_column};
use crate::transaction::NodeWork;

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

#[derive(Clone, Debug, PartialEq)]
pub struct ResultColumn {
    pub name: String,
    pub ty: DataType,
    /// The stored column that this one shows as it is, if any.
    pub origin: Option<Origin>,
    pub is_never_null: bool,
}

impl ResultColumn {
    pub fn computed(name: &str, ty: DataType) -> Self {
        Self { name: name.to_owned(), ty, origin: None, is_never_null: false }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub database: String,
    pub table: String,
    /// The table's name in the query.
    pub alias: String,
    pub field: String,
    pub ty: ColumnType,
    /// The table and the field's position. Under a view, the names above are the view's own.
    pub(crate) stored: (Arc<Table>, usize),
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

/// Whether a lower-case text passes the LIKE clause of a SHOW statement.
pub(super) fn is_like(text: &str, pattern: Option<&str>, context: &Context) -> Result<bool> {
    let Some(pattern) = pattern else { return Ok(true) };
    let args = [text.to_owned(), pattern.to_lowercase()].map(|text| Value::Text(text).into());
    Ok(Expr::call("like", args.into())?.evaluate_constant(context)? == Value::Bool(true))
}

/// Sends a result that the coordinator made up itself. A column's values share one type.
pub(super) fn send_table(
    sink: &mut dyn ResultSink,
    names: &[impl AsRef<str>],
    rows: &[Vec<Value>],
) -> Result<()> {
    let (mut described, mut columns) = (Vec::new(), Vec::new());
    for (position, name) in names.iter().enumerate() {
        let ty = type_of_column(rows, position);
        described.push(ResultColumn::computed(name.as_ref(), ty));
        columns.push(Column { id: ColumnId(position as u32), ty });
    }
    sink.columns(&described)?;
    if rows.is_empty() { Ok(()) } else { sink.rows(&Batch::from_rows(&columns, rows)?) }
}

pub(super) fn text_row<T: Into<String>>(cells: impl IntoIterator<Item = T>) -> Vec<Value> {
    cells.into_iter().map(|cell| Value::Text(cell.into())).collect()
}
