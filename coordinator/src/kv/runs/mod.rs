//! The writes of a large statement or transaction, packed into sorted runs that can spill.
//!
//! As in an LSM tree, new writes gather in a map until they take [`UNPACKED_BYTES`]. They then become
//! a run, a key's newest run has its value, and runs of similar size are merged so that there are few.

mod run;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::quota::Reservation;
use unnestdb_common::{Code, Context, Result};

use run::Run;

const MAX_TRANSACTION_BYTES: usize = 1 << 30;
/// The memory at which a map of writes is packed.
pub const UNPACKED_BYTES: usize = 4 << 20;
/// About what a map takes for a write, beside its key and value.
pub const ENTRY_BYTES: usize = 160;
/// A run is merged with all the later ones once they have this many times its keys.
const MERGE_RATIO: usize = 7;

/// Error 8004 if one transaction cannot write this many bytes of keys and values.
pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_TRANSACTION_BYTES {
        return Err(Code::TransactionTooLarge.error(format!(
            "Transaction is too large: {bytes} bytes of keys and rows, and the limit is \
             {MAX_TRANSACTION_BYTES}"
        )));
    }
    Ok(())
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub key: Bytes,
    /// `None` deletes.
    pub value: Option<Bytes>,
    /// The snapshot from which the key was first written.
    pub base: Timestamp,
}

impl Entry {
    pub fn bytes(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, Bytes::len)
    }
}

/// A method that fails leaves the writes as they were.
#[derive(Default)]
pub struct Runs {
    /// Oldest first.
    runs: Vec<Run>,
    /// How many a savepoint may return to. These are never merged.
    pinned: usize,
    /// Under the last statement that added to them.
    reservation: Option<Reservation>,
}

impl Runs {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// A key that is in several runs counts for each.
    pub fn key_count(&self) -> usize {
        self.runs.iter().map(|run| run.keys).sum()
    }

    /// Of the keys and values, counted likewise.
    pub fn bytes(&self) -> usize {
        self.runs.iter().map(|run| run.bytes).sum()
    }

    /// Error 8004 if these writes and `more` bytes are too many, not counting overwritten ones.
    pub fn check_size(&mut self, more: usize, context: &Context) -> Result<()> {
        if check_size(self.bytes() + more).is_err() && self.runs.len() > self.pinned + 1 {
            self.merge_from(self.pinned, context)?;
        }
        check_size(self.bytes() + more)
    }

    /// Adds a run of the newest writes, which are sorted by shard and key.
    pub fn push(&mut self, entries: Vec<(ShardId, Entry)>, context: &Context) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        self.tidy(context)?;
        let bytes = entries.iter().map(|(_, entry)| entry.bytes()).sum();
        let (spills, mut run) =
            (!self.make_room(bytes, context)?, Run::new(entries.len(), context));
        for (shard, entries) in &entries.into_iter().chunk_by(|(shard, _)| *shard) {
            run.fill(shard, entries.map(|(_, entry)| Ok(entry)), spills)?;
        }
        self.runs.push(run);
        self.account(context);
        Ok(())
    }

    /// Adds the writes of `newer`.
    pub fn append(&mut self, mut newer: Self, context: &Context) -> Result<()> {
        if !self.is_empty() {
            self.tidy(context)?;
            self.make_room(0, context)?;
        }
        self.runs.append(&mut newer.runs);
        drop(newer);
        self.account(context);
        Ok(())
    }

    /// Gives a point that [`Self::truncate`] can return to.
    pub fn pin(&mut self) -> usize {
        self.pinned = self.runs.len();
        self.pinned
    }

    pub fn truncate(&mut self, pinned: usize) {
        self.runs.truncate(pinned);
        self.pinned = self.pinned.min(pinned);
        let memory = self.memory();
        self.reservation.iter_mut().for_each(|reservation| reservation.set(memory));
    }

    pub fn shards(&self) -> BTreeSet<ShardId> {
        self.runs.iter().flat_map(Run::shards).collect()
    }

    /// What was last written to `key`, if anything was.
    pub fn get(&self, shard: ShardId, key: &[u8]) -> Result<Option<Option<Bytes>>> {
        if self.is_empty() {
            return Ok(None);
        }
        let hash = run::hash(key);
        let found = self.runs.iter().rev().find_map(|run| run.get(shard, key, hash).transpose());
        Ok(found.transpose()?.map(|entry| entry.value))
    }

    /// A shard's writes in the order of their keys: all, or those in ascending and disjoint `spans`.
    /// `newest` are later writes to lay over them, in the same order.
    pub fn scan<'a>(
        &'a self,
        shard: ShardId,
        spans: Option<&'a [Span]>,
        newest: impl Iterator<Item = Entry> + 'a,
    ) -> impl Iterator<Item = Result<Entry>> + 'a {
        let runs = self.runs.iter().map(|run| Box::new(run.scan(shard, spans)) as Source);
        merge(runs.chain([Box::new(newest.map(Ok)) as Source]).collect())
    }

    /// The keys of each run, with their shards. One may come again.
    pub fn keys(&self) -> impl Iterator<Item = Result<(ShardId, Bytes)>> {
        self.runs.iter().flat_map(|run| {
            run.shards()
                .flat_map(|shard| run.scan(shard, None).map_ok(move |entry| (shard, entry.key)))
        })
    }

    fn memory(&self) -> usize {
        self.runs.iter().map(Run::memory).sum()
    }

    fn account(&mut self, context: &Context) {
        let memory = self.memory();
        self.reservation.insert(context.reservation()).set(memory);
    }

    /// Tells whether `more` bytes fit in memory. If not, all the runs go to disk.
    fn make_room(&mut self, more: usize, context: &Context) -> Result<bool> {
        // Each key's lock will take a word, which cannot spill.
        let wanted = self.memory() + more + self.key_count() * size_of::<u64>();
        let fits = self.reservation.insert(context.reservation()).fits(wanted);
        let spilled = match fits {
            Ok(false) => self.runs.iter_mut().try_for_each(Run::spill),
            _ => Ok(()),
        };
        self.account(context);
        spilled.and(fits)
    }

    fn tidy(&mut self, context: &Context) -> Result<()> {
        let (mut later_keys, mut first) = (0, None);
        for (position, run) in self.runs.iter().enumerate().skip(self.pinned).rev() {
            if run.keys * MERGE_RATIO <= later_keys {
                first = Some(position);
            }
            later_keys += run.keys;
        }
        first.map_or(Ok(()), |first| self.merge_from(first, context))
    }

    fn merge_from(&mut self, first: usize, context: &Context) -> Result<()> {
        let bytes = self.runs[first..].iter().map(|run| run.bytes).sum();
        let (spills, runs) = (!self.make_room(bytes, context)?, &self.runs[first..]);
        let mut merged = Run::new(runs.iter().map(|run| run.keys).sum(), context);
        for shard in runs.iter().flat_map(Run::shards).collect::<BTreeSet<_>>() {
            context.check_cancelled()?;
            let sources = runs.iter().map(|run| Box::new(run.scan(shard, None)) as Source);
            merged.fill(shard, merge(sources.collect()), spills)?;
        }
        self.runs.truncate(first);
        self.runs.push(merged);
        self.account(context);
        Ok(())
    }
}

type Source<'a> = Box<dyn Iterator<Item = Result<Entry>> + 'a>;

/// Gives each key once, with its value in the last source that has it and its base in the first.
fn merge(sources: Vec<Source<'_>>) -> impl Iterator<Item = Result<Entry>> {
    type Aged = (usize, Result<Entry>);
    /// An error has no key, and so comes first.
    fn rank((age, entry): &Aged) -> (Option<&Bytes>, usize) {
        (entry.as_ref().ok().map(|entry| &entry.key), *age)
    }
    let aged = sources.into_iter().enumerate();
    let aged = aged.map(|(age, source)| source.map(move |entry| (age, entry)));
    let sorted = aged.kmerge_by(|left: &Aged, right: &Aged| rank(left) < rank(right));
    let mut sorted = sorted.map(|(_, entry)| entry).peekable();
    std::iter::from_fn(move || {
        let mut next = sorted.next()?;
        while let Ok(entry) = &mut next
            && let Some(Ok(newer)) =
                sorted.next_if(|it| it.as_ref().is_ok_and(|it| it.key == entry.key))
        {
            entry.value = newer.value;
        }
        Some(next)
    })
}
