//! Encoded batches that are set aside: the first in memory, and the rest in a nameless file.

use std::fs::File;
use std::io::{Read, Seek, Write};

use bytes::Bytes;
use unnestdb_common::{Error, Result};

const MEMORY_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub struct Spool {
    in_memory: Vec<Bytes>,
    file: Option<File>,
    /// Of the batches in the file.
    lengths: Vec<usize>,
    bytes: u64,
}

impl Spool {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn push(&mut self, batch: Bytes) -> Result<()> {
        self.bytes += batch.len() as u64;
        if self.bytes <= MEMORY_BYTES {
            self.in_memory.push(batch);
            return Ok(());
        }
        let file =
            self.file.take().map_or_else(tempfile::tempfile, Ok).map_err(Error::temporary_file)?;
        self.lengths.push(batch.len());
        self.file.insert(file).write_all(&batch).map_err(Error::temporary_file)
    }

    /// In the order in which they came.
    pub fn into_batches(self) -> Result<Box<dyn Iterator<Item = Result<Bytes>>>> {
        let in_memory = self.in_memory.into_iter().map(Ok);
        let Some(mut file) = self.file else { return Ok(Box::new(in_memory)) };
        file.rewind().map_err(Error::temporary_file)?;
        Ok(Box::new(in_memory.chain(self.lengths.into_iter().map(move |length| {
            let mut batch = vec![0; length];
            file.read_exact(&mut batch).map(|()| batch.into()).map_err(Error::temporary_file)
        }))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_come_back_in_order_from_memory_and_from_the_file() {
        let batches = [(1, 9 << 20), (2, 9 << 20), (3, 10), (4, 0)];
        let batches = batches.map(|(byte, length)| Bytes::from(vec![byte; length]));
        let mut spool = Spool::default();
        batches.iter().for_each(|batch| spool.push(batch.clone()).unwrap());
        assert_eq!(spool.in_memory.len(), 1);
        assert!(spool.into_batches().unwrap().map(Result::unwrap).eq(batches));
    }
}
