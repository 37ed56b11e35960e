//! Turns a statement's batches into the messages of its response stream.

use std::time::Duration;

use prost::Message;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tonic::{Status, Streaming};
use unnestdb_common::{Batch, Code, Result};
use unnestdb_proto::sql::execute_response::Part;
use unnestdb_proto::sql::{ExecuteResponse, Header, ImportRequest, Row, Rows};

use super::upload::StreamUpload;
use super::values::{column_of, value_of};
use crate::cluster::unless_cancelled;
use crate::planner::binder::ResultColumn;
use crate::statement::{ResultSink, Upload};

/// Well under the 4 MiB that gRPC clients accept by default.
const MESSAGE_BYTES: usize = 1 << 20;
/// How long a client that reads or sends nothing may keep a thread.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(600);

pub type Sender = mpsc::Sender<Result<ExecuteResponse, Status>>;

pub struct StreamSink {
    sender: Sender,
    runtime: Handle,
    upload: Option<StreamUpload>,
}

impl StreamSink {
    pub fn new(sender: Sender, file: Option<Streaming<ImportRequest>>) -> Self {
        let runtime = Handle::current();
        let upload = file.map(|requests| StreamUpload { requests, runtime: runtime.clone() });
        Self { sender, runtime, upload }
    }

    fn send(&self, part: Part) -> Result<()> {
        let response = Ok(ExecuteResponse { part: Some(part) });
        let sending = unless_cancelled(self.sender.send_timeout(response, STALL_TIMEOUT));
        let sent = self.runtime.block_on(sending)?;
        sent.map_err(|_| Code::Interrupted.error("The client stopped reading the result"))
    }
}

impl ResultSink for StreamSink {
    fn open_file(&mut self, _name: &str) -> Result<&mut dyn Upload> {
        match &mut self.upload {
            Some(upload) => Ok(upload),
            None => Err(Code::LocalFilesDisabled
                .error("Execute cannot send a file: call Import, or run `unnest import`")),
        }
    }

    fn has_file(&self) -> bool {
        self.upload.is_some()
    }

    fn columns(&mut self, columns: &[ResultColumn]) -> Result<()> {
        self.send(Part::Header(Header { columns: columns.iter().map(column_of).collect() }))
    }

    fn rows(&mut self, batch: &Batch) -> Result<()> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for position in 0..batch.rows() {
            let row = Row { values: batch.row(position).into_iter().map(value_of).collect() };
            let length = row.encoded_len();
            let tagged_length = 1 + prost::length_delimiter_len(length) + length;
            if bytes + tagged_length > MESSAGE_BYTES && !rows.is_empty() {
                self.send(Part::Rows(Rows { rows: std::mem::take(&mut rows) }))?;
                bytes = 0;
            }
            rows.push(row);
            bytes += tagged_length;
        }
        if rows.is_empty() { Ok(()) } else { self.send(Part::Rows(Rows { rows })) }
    }
}
