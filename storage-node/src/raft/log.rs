//! A replica's Raft log and vote in RocksDB, under `shard | tag | ...`.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use futures::{Stream, StreamExt, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use parking_lot::Mutex;
use unnestdb_common::Result;
use unnestdb_common::ids::ShardId;
use unnestdb_common::wire::{parse, pb};

use super::messages::RaftWire;
use super::tail::Tail;
use super::writer::Writer;
use super::{Entry, LogId, Types, Vote, fatal, weight};
use crate::engine::{Edit, Engine, Family, Keys, shard_prefix};
use crate::off_thread;

const ENTRY: u8 = b'e';
const PURGED: u8 = b'p';
const VOTE: u8 = b'v';

/// A message to a follower ends with the entry that takes it to this weight.
const MESSAGE_WEIGHT: usize = 1 << 20;
/// A purge of this weight is worth a compaction.
const LARGE_PURGE: usize = 16 << 20;

#[derive(Clone)]
pub struct Log {
    shard: ShardId,
    engine: Arc<Engine>,
    writer: Arc<Writer>,
    tail: Arc<Mutex<Tail>>,
    vote: Arc<Mutex<Option<Vote>>>,
}

impl Log {
    pub fn open(shard: ShardId, engine: Arc<Engine>, writer: Arc<Writer>) -> Result<Self> {
        let vote = Option::from_message(engine.record(Family::Log, &key(shard, VOTE))?)?;
        let (vote, purged) = (Arc::new(Mutex::new(vote)), last_purged(&engine, shard)?);
        let log = Self { shard, engine, writer, tail: Arc::default(), vote };
        let end_of = |entry: Option<LogId>| entry.map_or(0, |entry| entry.index + 1);
        *log.tail.lock() = Tail::after(end_of(purged)..end_of(log.last_stored()?));
        Ok(log)
    }

    /// The entry up to which it can be purged, if it holds much more than `keep` bytes.
    pub fn surplus(&self, keep: usize) -> Option<u64> {
        self.tail.lock().surplus(keep)
    }

    /// The entries in `range`, up to the one that takes them to `limit`.
    async fn read(&self, range: Range<u64>, limit: usize) -> Result<Vec<Entry>> {
        let (on_disk, in_memory) = {
            let tail = self.tail.lock();
            let (on_disk, in_memory) = tail.split(range);
            (on_disk, take_weight(in_memory.cloned().map(Ok), limit)?)
        };
        if on_disk.is_empty() {
            return Ok(in_memory);
        }
        let (engine, keys) = (self.engine.clone(), entry_keys(self.shard, on_disk));
        off_thread(move || {
            let stored =
                engine.records(Family::Log, keys).map(|record| Entry::from_message(record?.1));
            take_weight(stored.chain(in_memory.into_iter().map(Ok)), limit)
        })
        .await
    }

    fn last_stored(&self) -> Result<Option<LogId>> {
        let mut entries = self.engine.passing_iterator(Family::Log, &key(self.shard, ENTRY));
        entries.seek_to_last();
        self.engine.check(Some(self.shard), entries.status())?;
        let id_of = |entry| LogId::from_required(parse::<pb::LogEntry>(entry)?.id, "id");
        entries.value().map(id_of).transpose()
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> io::Result<Vec<Entry>> {
        fatal(self.read(half_open(&range), usize::MAX).await)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        fatal(self.read(start..end, MESSAGE_WEIGHT).await)
    }

    /// For the state machine, which may have a whole bulk load to catch up on.
    async fn entries_stream<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> impl Stream<Item = io::Result<Entry>> + Send {
        let read = |(log, range): (Self, Range<u64>)| async move {
            let entries = fatal(log.read(range.clone(), MESSAGE_WEIGHT).await)?;
            let rest = entries.last().map(|last| last.log_id.index + 1..range.end);
            io::Result::Ok(rest.map(|rest| (stream::iter(entries).map(Ok), (log, rest))))
        };
        stream::try_unfold((self.clone(), half_open(&range)), read).try_flatten().boxed()
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(*self.vote.lock())
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let purged = fatal(last_purged(&self.engine, self.shard))?;
        let last_log_id = fatal(self.last_stored())?.or(purged);
        Ok(LogState { last_purged_log_id: purged, last_log_id })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, &vote: &Vote) -> io::Result<()> {
        let key = key(self.shard, VOTE);
        let put = move |edit: &mut Edit| {
            edit.put_record(Family::Log, &key, &vote.to_message());
            Ok(())
        };
        fatal(self.writer.write(put).await)?;
        *self.vote.lock() = Some(vote);
        Ok(())
    }

    async fn append<I: IntoIterator<Item = Entry> + Send>(
        &mut self,
        entries: I,
        flushed: IOFlushed<Types>,
    ) -> io::Result<()> {
        let (entries, shard, tail) = (Vec::from_iter(entries), self.shard, self.tail.clone());
        entries.iter().for_each(|entry| tail.lock().push(entry.clone()));
        let last = entries.last().map(|entry| entry.log_id.index);
        let put = move |edit: &mut Edit| {
            for entry in entries {
                let key = entry_key(shard, entry.log_id.index);
                edit.put_record(Family::Log, &key, &entry.to_message());
            }
            Ok(())
        };
        fatal(self.writer.submit(put, move |written| {
            last.filter(|_| written.is_ok()).inspect(|&last| tail.lock().written(last));
            flushed.io_completed(fatal(written));
        }))
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let from = last.map_or(0, |last| last.index + 1);
        let keys = entry_keys(self.shard, from..u64::MAX);
        let delete = move |edit: &mut Edit| {
            edit.delete_range(Family::Log, &keys);
            Ok(())
        };
        fatal(self.writer.write(delete).await)?;
        self.tail.lock().truncate(from);
        Ok(())
    }

    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        let (shard, is_large) = (self.shard, self.tail.lock().purge(last.index) >= LARGE_PURGE);
        let engine = self.engine.clone();
        let delete = move |edit: &mut Edit| {
            let before = last_purged(&engine, shard)?;
            let first = before.map_or(0, |before| before.index.min(last.index) + 1);
            let keys = entry_keys(shard, first..last.index + 1);
            if is_large {
                edit.delete_large_range(Family::Log, keys);
            } else {
                edit.delete_range(Family::Log, &keys);
            }
            edit.put_record(Family::Log, &key(shard, PURGED), &last.to_message());
            Ok(())
        };
        fatal(self.writer.write(delete).await)
    }
}

fn last_purged(engine: &Engine, shard: ShardId) -> Result<Option<LogId>> {
    Option::from_message(engine.record(Family::Log, &key(shard, PURGED))?)
}

fn take_weight(entries: impl Iterator<Item = Result<Entry>>, limit: usize) -> Result<Vec<Entry>> {
    let (mut taken, mut total) = (Vec::new(), 0);
    for entry in entries {
        total += weight(taken.push_mut(entry?));
        if total >= limit {
            break;
        }
    }
    Ok(taken)
}

fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&first) => first,
        Bound::Excluded(before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

fn key(shard: ShardId, tag: u8) -> Vec<u8> {
    [&shard_prefix(shard)[..], &[tag]].concat()
}

fn entry_key(shard: ShardId, index: u64) -> Vec<u8> {
    [&key(shard, ENTRY)[..], &index.to_be_bytes()].concat()
}

fn entry_keys(shard: ShardId, range: Range<u64>) -> Keys {
    (entry_key(shard, range.start), entry_key(shard, range.end))
}
