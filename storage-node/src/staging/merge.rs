//! Reads several sorted runs as one.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use unnestdb_common::Result;
use unnestdb_common::codec::EntryPlace;

use super::head;
use super::spill::{Run, Spill};

pub struct Merge<'a> {
    spill: &'a Spill,
    /// The runs that have entries left. The top one is on the lowest key.
    readers: BinaryHeap<Box<Reader>>,
}

impl<'a> Merge<'a> {
    /// A merge that is on its first entry.
    pub fn new(spill: &'a Spill, runs: impl IntoIterator<Item = Run>) -> Result<Self> {
        let mut readers = BinaryHeap::new();
        for run in runs {
            let mut reader = Box::new(Reader { blocks: run.into_iter(), ..Reader::default() });
            if reader.advance(spill)? {
                readers.push(reader);
            }
        }
        Ok(Self { spill, readers })
    }

    /// The current key and value, unless all have been passed.
    #[inline]
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        self.readers.peek().map(|top| (top.key(), &top.block[top.entry.value.clone()]))
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        if let Some(mut top) = self.readers.peek_mut()
            && !top.advance(self.spill)?
        {
            PeekMut::pop(top);
        }
        Ok(())
    }
}

#[derive(Default)]
struct Reader {
    /// The blocks that come after `block`.
    blocks: std::vec::IntoIter<Range<u64>>,
    block: Vec<u8>,
    entry: EntryPlace,
    head: u128,
}

impl Reader {
    /// Moves to the run's next entry, and tells whether there is one.
    #[inline]
    fn advance(&mut self, spill: &Spill) -> Result<bool> {
        loop {
            if let Some(entry) = EntryPlace::at(&self.block, self.entry.value.end) {
                self.entry = entry;
                self.head = head(self.key());
                return Ok(true);
            }
            let Some(place) = self.blocks.next() else { return Ok(false) };
            spill.read(place, &mut self.block)?;
            self.entry = EntryPlace::default();
        }
    }

    #[inline]
    fn key(&self) -> &[u8] {
        &self.block[self.entry.key.clone()]
    }
}

/// A lower key is greater, since the heap gives its greatest first.
impl Ord for Reader {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.head.cmp(&self.head).then_with(|| other.key().cmp(self.key()))
    }
}

impl PartialOrd for Reader {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Reader {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Reader {}
