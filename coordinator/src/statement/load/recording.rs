//! Keeps a copy of a client's file as it is read.

use bytes::Bytes;
use unnestdb_common::operators::Spool;
use unnestdb_common::{Context, Result};

use crate::statement::Upload;

/// No copy is kept of a larger file.
const MAX_BYTES: u64 = 4 << 30;

pub struct Recording<'a> {
    upload: &'a mut dyn Upload,
    /// `None` once there is no room for it, which does not fail the load.
    copy: Option<Spool>,
}

impl<'a> Recording<'a> {
    pub fn new(upload: &'a mut dyn Upload, context: &Context) -> Self {
        Self { upload, copy: Some(Spool::new(context)) }
    }

    /// What has been read of the file, if the copy was kept.
    pub fn replay(self) -> Option<impl Upload + use<>> {
        Some(Replay(self.copy?.into_pieces()))
    }
}

impl Upload for Recording<'_> {
    fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let chunk = self.upload.next_chunk()?;
        if let Some(chunk) = &chunk {
            self.copy.take_if(|copy| copy.bytes() > MAX_BYTES || copy.push(chunk.clone()).is_err());
        }
        Ok(chunk)
    }
}

struct Replay(Box<dyn Iterator<Item = Result<Bytes>>>);

impl Upload for Replay {
    fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        self.0.next().transpose()
    }
}
