//! The file of an Import call.

use bytes::Bytes;
use tokio::runtime::Handle;
use tokio::time::timeout;
use tonic::Streaming;
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::sql::ImportRequest;
use unnestdb_proto::sql::import_request::Part;

use super::sink::STALL_TIMEOUT;
use crate::cluster::unless_cancelled;
use crate::statement::Upload;

pub struct StreamUpload {
    /// Those after the statement.
    pub requests: Streaming<ImportRequest>,
    pub runtime: Handle,
}

impl Upload for StreamUpload {
    fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let receiving =
            unless_cancelled(async { timeout(STALL_TIMEOUT, self.requests.message()).await });
        let request = self.runtime.block_on(receiving)?;
        let cause = match request {
            Ok(Ok(Some(ImportRequest { part: Some(Part::Data(data)) }))) => return Ok(Some(data)),
            Ok(Ok(Some(ImportRequest { part: Some(Part::End(_)) }))) => return Ok(None),
            Ok(Ok(Some(_))) => return Err(out_of_order()),
            Ok(Ok(None)) => "the stream has no `end`".to_owned(),
            Ok(Err(status)) => status.message().to_owned(),
            Err(_) => "the client stopped sending".to_owned(),
        };
        Err(Code::Interrupted
            .error(format!("The file broke off, and nothing was imported: {cause}")))
    }
}

pub fn out_of_order() -> Error {
    Code::WrongArguments.error("Import takes one `statement`, any number of `data`, and one `end`")
}
