//! One sorted run of writes: blocks of packed entries, and a Bloom filter of their keys.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::mem::take;
use std::ops::Range;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::operators::SpillFile;
use unnestdb_common::{Context, Error, Result};

use super::Entry;

/// A lookup reads one block from its start.
const BLOCK_BYTES: usize = 4 << 10;
/// With five bits set for each key, about one lookup in 200 reads a block in vain.
const KEYS_PER_FILTER_WORD: usize = 4;

pub(super) struct Run {
    shards: BTreeMap<ShardId, Vec<Block>>,
    filter: Vec<u64>,
    file: SpillFile,
    pub keys: usize,
    /// Of its keys and values.
    pub bytes: usize,
    /// Of the blocks that are not in the file.
    pub resident_bytes: usize,
    index_bytes: usize,
}

struct Block {
    first_key: Box<[u8]>,
    content: Content,
}

enum Content {
    Resident(Bytes),
    Spilled(Range<usize>),
}

/// A key, its value, and its base unless the entry before it in the block has the same.
type Packed<'a> = (&'a [u8], Option<&'a [u8]>, Option<Timestamp>);

impl Run {
    /// An empty one, whose filter suits so many keys.
    pub fn new(keys: usize, context: &Context) -> Self {
        Self {
            shards: BTreeMap::new(),
            filter: vec![0; keys / KEYS_PER_FILTER_WORD + 1],
            file: SpillFile::new(context),
            keys: 0,
            bytes: 0,
            resident_bytes: 0,
            index_bytes: 0,
        }
    }

    /// Adds all of a shard's entries, whose keys ascend.
    pub fn fill(
        &mut self,
        shard: ShardId,
        entries: impl Iterator<Item = Result<Entry>>,
        spills: bool,
    ) -> Result<()> {
        let (mut entries, mut packed) = (entries.peekable(), Vec::new());
        let (mut first_key, mut last_base) = (Box::<[u8]>::default(), None);
        while let Some(entry) = entries.next() {
            let entry = entry?;
            if packed.is_empty() {
                (first_key, last_base) = (entry.key[..].into(), None);
            }
            let base = (last_base.replace(entry.base) != Some(entry.base)).then_some(entry.base);
            packed = postcard::to_extend(&(&entry.key, &entry.value, base), packed)
                .map_err(Error::internal)?;
            let (word, bits) = self.filter_bits(hash(&entry.key));
            self.filter[word] |= bits;
            self.keys += 1;
            self.bytes += entry.bytes();
            if packed.len() >= BLOCK_BYTES || entries.peek().is_none() {
                let content = if spills {
                    Content::Spilled(self.file.append(&packed)?)
                } else {
                    self.resident_bytes += packed.len();
                    Content::Resident(Bytes::copy_from_slice(&packed))
                };
                packed.clear();
                self.index_bytes += size_of::<Block>() + first_key.len();
                let block = Block { first_key: take(&mut first_key), content };
                self.shards.entry(shard).or_default().push(block);
            }
        }
        Ok(())
    }

    pub fn memory(&self) -> usize {
        self.resident_bytes + self.index_bytes + size_of_val(&self.filter[..])
    }

    pub fn spill(&mut self) -> Result<()> {
        for Block { content, .. } in self.shards.values_mut().flatten() {
            if let Content::Resident(packed) = content {
                let place = self.file.append(packed)?;
                self.resident_bytes -= place.len();
                *content = Content::Spilled(place);
            }
        }
        Ok(())
    }

    pub fn shards(&self) -> impl Iterator<Item = ShardId> {
        self.shards.keys().copied()
    }

    /// `hash` is the key's [`hash`].
    pub fn get(&self, shard: ShardId, key: &[u8], hash: u64) -> Result<Option<Entry>> {
        let (word, bits) = self.filter_bits(hash);
        if self.filter[word] & bits != bits {
            return Ok(None);
        }
        let blocks = self.blocks(shard);
        let earlier = &blocks[..blocks.partition_point(|block| *block.first_key <= *key)];
        earlier.last().map_or(Ok(None), |block| Ok(self.read(block, |own| own == key)?.pop()))
    }

    /// A shard's entries in the order of their keys: all, or those in ascending and disjoint `spans`.
    pub fn scan<'a>(
        &'a self,
        shard: ShardId,
        spans: Option<&'a [Span]>,
    ) -> impl Iterator<Item = Result<Entry>> + use<'a> {
        let blocks = self.blocks(shard);
        let blocks_of = |span: &Span| {
            let after_first = blocks.partition_point(|block| *block.first_key <= *span.start);
            after_first.saturating_sub(1)..blocks.partition_point(|it| *it.first_key < *span.end)
        };
        let numbers = match spans {
            Some(spans) => spans.iter().flat_map(blocks_of).dedup().collect_vec(),
            None => (0..blocks.len()).collect(),
        };
        let is_wanted = move |key: &[u8]| {
            spans.is_none_or(|spans| {
                let next = spans.get(spans.partition_point(|span| *span.end <= *key));
                next.is_some_and(|span| *span.start <= *key)
            })
        };
        numbers.into_iter().map(move |number| self.read(&blocks[number], is_wanted)).flatten_ok()
    }

    fn blocks(&self, shard: ShardId) -> &[Block] {
        self.shards.get(&shard).map_or(&[], Vec::as_slice)
    }

    fn read(&self, block: &Block, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<Entry>> {
        let packed = match &block.content {
            Content::Resident(packed) => packed.clone(),
            Content::Spilled(place) => self.file.read(place.clone())?,
        };
        let (mut rest, mut base, mut entries) = (&packed[..], Timestamp(0), Vec::new());
        while !rest.is_empty() {
            let ((key, value, own_base), after) =
                postcard::take_from_bytes::<Packed>(rest).map_err(Error::internal)?;
            (rest, base) = (after, own_base.unwrap_or(base));
            if is_wanted(key) {
                let value = value.map(|value| packed.slice_ref(value));
                entries.push(Entry { key: packed.slice_ref(key), value, base });
            }
        }
        Ok(entries)
    }

    /// A key's bits are all in one word, so that a test costs one cache miss.
    fn filter_bits(&self, hash: u64) -> (usize, u64) {
        let bits = (0..5).fold(0, |bits, part| bits | 1 << (hash >> (6 * part) & 63));
        ((((hash >> 32) * self.filter.len() as u64) >> 32) as usize, bits)
    }
}

pub(super) fn hash(key: &[u8]) -> u64 {
    foldhash::quality::FixedState::default().hash_one(key)
}
