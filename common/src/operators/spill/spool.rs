//! Pieces of bytes that are set aside: the first in memory, and the rest in a temporary file.

use std::ops::Range;

use bytes::Bytes;

use super::{Disk, SpillFile};
use crate::{Context, Result};

const MEMORY_BYTES: u64 = 16 << 20;

pub struct Spool {
    in_memory: Vec<Bytes>,
    file: Option<SpillFile>,
    /// Of the pieces in the file.
    places: Vec<Range<usize>>,
    bytes: u64,
    disk: Disk,
}

impl Spool {
    pub fn new(context: &Context) -> Self {
        let disk = Disk::new(context);
        Self { in_memory: Vec::new(), file: None, places: Vec::new(), bytes: 0, disk }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn push(&mut self, piece: Bytes) -> Result<()> {
        self.bytes += piece.len() as u64;
        if self.bytes <= MEMORY_BYTES {
            self.in_memory.push(piece);
            return Ok(());
        }
        let file = self.file.take().map_or_else(|| SpillFile::create(self.disk.clone()), Ok)?;
        self.places.push(self.file.insert(file).append(&piece)?);
        Ok(())
    }

    /// In the order in which they came.
    pub fn into_pieces(self) -> Box<dyn Iterator<Item = Result<Bytes>>> {
        let in_memory = self.in_memory.into_iter().map(Ok);
        let Some(file) = self.file else { return Box::new(in_memory) };
        Box::new(in_memory.chain(self.places.into_iter().map(move |place| file.read(place))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_come_back_in_order_from_memory_and_from_the_file() {
        let pieces = [(1, 9 << 20), (2, 9 << 20), (3, 10), (4, 0)];
        let pieces = pieces.map(|(byte, length)| Bytes::from(vec![byte; length]));
        let context = Context::default();
        let mut spool = Spool::new(&context);
        pieces.iter().for_each(|piece| spool.push(piece.clone()).unwrap());
        assert_eq!(context.quota.used(), (0, (9 << 20) + 10));
        assert!(spool.into_pieces().map(Result::unwrap).eq(pieces));
        assert_eq!(context.quota.used(), (0, 0));
    }
}
