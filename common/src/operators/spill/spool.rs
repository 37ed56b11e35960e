//! Pieces of bytes that are set aside: the first in memory, and the rest in a temporary file.

use std::ops::Range;

use bytes::Bytes;

use super::SpillFile;
use crate::budget::Charge;
use crate::{Context, Result};

const MEMORY_BYTES: usize = 16 << 20;
/// A spool is rarely read, so it takes only one part in this many of the room that an operator would.
const ROOM_SHARE: usize = 8;
/// So much stays in memory even in a full process, since a short statement should not touch the disk.
const LEAST_MEMORY_BYTES: usize = 64 << 10;

pub struct Spool {
    in_memory: Vec<Bytes>,
    charge: Charge,
    file: SpillFile,
    /// Of the pieces in the file.
    places: Vec<Range<usize>>,
    bytes: u64,
}

impl Spool {
    pub fn new(context: &Context) -> Self {
        let (charge, file) = (context.charge(), SpillFile::new(context));
        Self { in_memory: Vec::new(), charge, file, places: Vec::new(), bytes: 0 }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn push(&mut self, piece: Bytes) -> Result<()> {
        self.bytes += piece.len() as u64;
        let held = self.charge.bytes() + piece.len();
        let room = (self.charge.room() / ROOM_SHARE).clamp(LEAST_MEMORY_BYTES, MEMORY_BYTES);
        if self.places.is_empty() && held <= room {
            self.charge.set(held);
            self.in_memory.push(piece);
        } else {
            self.places.push(self.file.append(&piece)?);
        }
        Ok(())
    }

    /// In the order in which they came.
    pub fn into_pieces(self) -> Box<dyn Iterator<Item = Result<Bytes>>> {
        let Self { in_memory, mut charge, file, places, .. } = self;
        let in_memory =
            in_memory.into_iter().inspect(move |piece| charge.set(charge.bytes() - piece.len()));
        Box::new(in_memory.map(Ok).chain(places.into_iter().map(move |place| file.read(place))))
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
