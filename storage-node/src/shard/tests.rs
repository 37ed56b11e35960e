//! The commit protocol and the lease, one command at a time.

mod collect;
mod load;
mod raft_snapshot;

use std::sync::LazyLock;

use bytes::Bytes;
use tempfile::TempDir;
use unnestdb_common::Code;
use unnestdb_common::codec::Span;
use unnestdb_common::protocol::{
    Applied, Command, Commit, Lease, Lock, MinApplied, Mutation, Outcome, ShardScan, Unresolved,
    Writes,
};

use super::*;
use crate::cache::Limits;
use crate::mvcc::Versions;

const ID: ShardId = ShardId(1);
const EPOCH: Epoch = Epoch(1);
const DONE: Answer<Applied> = Ok(Applied::Done);

static MIN_APPLIED: LazyLock<MinApplied> = LazyLock::new(|| [(ID, LogIndex(1))].into());
static NONE_UNRESOLVED: Unresolved = Unresolved::new();

fn reader(snapshot: u64) -> Reader<'static> {
    Reader {
        epoch: EPOCH,
        snapshot: Timestamp(snapshot),
        min_applied: &MIN_APPLIED,
        unresolved: &NONE_UNRESOLVED,
    }
}

struct Fixture {
    shard: Arc<Shard>,
    directory: TempDir,
}

impl Fixture {
    fn new() -> Self {
        Self::open(tempfile::tempdir().unwrap())
    }

    fn open(directory: TempDir) -> Self {
        let engine = Arc::new(Engine::for_tests(directory.path()));
        let shard = Shard::open(engine, Arc::new(Cache::new(Limits::new(0))), ID).unwrap();
        shard.reach(LogIndex(1));
        Self { shard: Arc::new(shard), directory }
    }

    fn restart(self) -> Self {
        drop(self.shard);
        Self::open(self.directory)
    }

    fn run(&self, command: Command) -> Answer<Applied> {
        self.shard.apply(&(), Some((EPOCH, command))).unwrap()
    }

    fn decide(&self, start: u64, outcome: Outcome) -> Outcome {
        match self.run(Command::Decide { start: Timestamp(start), outcome }) {
            Ok(Applied::Decided(outcome)) => outcome,
            other => panic!("{other:?}"),
        }
    }

    /// The start of the transaction whose write of `key` the snapshot sees.
    fn writer_of(&self, key: &'static str, snapshot: u64) -> Answer<Option<u64>> {
        self.shard.admit_get(reader(snapshot), &[key.into()])?.check_intact()?;
        let mut versions = Versions::new(&self.shard.engine, ID);
        let version = versions.find(key.as_bytes(), Timestamp(snapshot))?;
        Ok(version.and_then(|version| version.value).map(|value| value[0].into()))
    }
}

fn writes(start: u64, keys: &[&'static str]) -> Arc<Writes> {
    let value = Some(Bytes::from(vec![start as u8]));
    let mutations = keys.iter().map(|&key| Mutation { key: key.into(), value: value.clone() });
    Arc::new(Writes {
        start: Timestamp(start),
        asked: Timestamp(start),
        primary: ID,
        mutations: mutations.collect(),
        bases: Vec::new(),
    })
}

fn prewrite(start: u64, keys: &[&'static str]) -> Command {
    Command::Prewrite(writes(start, keys))
}

fn at_once(start: u64, commit: u64, key: &'static str) -> Command {
    Command::CommitAtOnce { writes: writes(start, &[key]), commit: Timestamp(commit) }
}

fn committed(at: u64) -> Outcome {
    Outcome::Committed(Timestamp(at))
}

fn locked<T>(start: u64) -> Answer<T> {
    Err(Refusal::Locked(vec![Lock { shard: ID, start: Timestamp(start), primary: ID }]))
}

fn code<T: std::fmt::Debug>(answer: Answer<T>) -> Code {
    Error::from(answer.unwrap_err()).code
}

#[test]
fn a_lock_stops_only_later_readers_of_its_keys() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["b", "d"])), DONE);
    assert_eq!(fixture.writer_of("b", 12), locked(10));
    assert_eq!(fixture.writer_of("b", 8), Ok(None));
    assert_eq!(fixture.writer_of("c", 12), Ok(None));
    let scan = |start: &'static str, end: &'static str| {
        let span = Span { start: start.into(), end: end.into() };
        fixture.shard.admit_scan(reader(12), &[span]).map(drop)
    };
    assert_eq!(scan("c", "d"), Ok(()));
    assert_eq!(scan("d", "e"), locked(10));
}

#[test]
fn a_lock_does_not_stop_a_snapshot_from_before_its_commit_was_asked_for() {
    let fixture = Fixture::new();
    let late = Writes { asked: Timestamp(20), ..Writes::clone(&writes(10, &["b"])) };
    assert_eq!(fixture.run(Command::Prewrite(Arc::new(late))), DONE);
    assert_eq!(fixture.writer_of("b", 19), Ok(None));
    assert_eq!(fixture.writer_of("b", 21), locked(10));
}

#[test]
fn a_reader_that_knows_of_a_commit_reads_its_locks_under_its_own_writes() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["a", "b", "d", "z"])), DONE);
    let commits = [Commit { start: Timestamp(10), at: Timestamp(14) }];
    let unresolved = &[(ID, commits.into())].into();
    let writes_at = |snapshot| {
        let spans = vec![Span { start: "b".into(), end: "z".into() }];
        let mut scan =
            ShardScan { shard: ID, spans, writes: writes(20, &["c", "d"]).mutations.clone() };
        let reader = Reader { unresolved, ..reader(snapshot) };
        fixture.shard.admit_scan(reader, &scan.spans).unwrap().lay_under(&mut scan);
        Vec::from_iter(scan.writes.into_iter().map(|write| (write.key[0], write.value.unwrap()[0])))
    };
    assert_eq!(writes_at(13), [(b'c', 20), (b'd', 20)]);
    assert_eq!(writes_at(15), [(b'b', 10), (b'c', 20), (b'd', 20)]);

    (0..2).for_each(|_| fixture.shard.resolve(&commits).unwrap());
    let fixture = fixture.restart();
    assert_eq!([13, 15].map(|snapshot| fixture.writer_of("b", snapshot)), [Ok(None), Ok(Some(10))]);
}

#[test]
fn a_commit_of_several_chunks_appears_at_its_timestamp() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["a"])), DONE);
    assert_eq!(fixture.run(prewrite(10, &["b"])), DONE);
    assert_eq!(fixture.decide(10, committed(14)), committed(14));
    let fixture = fixture.restart();
    for key in ["a", "b"] {
        assert_eq!(fixture.writer_of(key, 12), Ok(None));
        assert_eq!(fixture.writer_of(key, 16), Ok(Some(10)));
    }
}

#[test]
fn a_large_prewrite_keeps_only_its_keys_in_memory_and_commits_from_its_record() {
    let fixture = Fixture::new();
    let value = Some(Bytes::from(vec![10; 100_000]));
    let mutations = ["b", "dd", "f"].map(|key| Mutation { key: key.into(), value: value.clone() });
    let large = Writes { mutations: mutations.into(), ..Writes::clone(&writes(10, &[])) };
    assert_eq!(fixture.run(Command::Prewrite(Arc::new(large))), DONE);
    assert_eq!(fixture.run(prewrite(10, &["h"])), DONE);
    let fixture = fixture.restart();
    assert!(fixture.shard.locked_by(Timestamp(10))[0].whole.is_none());
    for key in ["a", "d", "ddd", "g"] {
        assert_eq!(fixture.writer_of(key, 12), Ok(None));
    }
    let keys = ["b", "dd", "f", "h"];
    assert_eq!(keys.map(|key| fixture.writer_of(key, 12)), [(); 4].map(|()| locked(10)));
    fixture.decide(10, committed(14));
    let fixture = fixture.restart();
    assert_eq!(keys.map(|key| fixture.writer_of(key, 16)), [const { Ok(Some(10)) }; 4]);
}

#[test]
fn the_first_committer_wins() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["b"])), DONE);
    assert_eq!(fixture.run(prewrite(8, &["a", "b"])), locked(10));
    assert_eq!(fixture.run(at_once(12, 14, "b")), locked(10));
    fixture.decide(10, committed(16));
    assert_eq!(code(fixture.run(prewrite(8, &["a", "b"]))), Code::WriteConflict);
    assert_eq!(code(fixture.run(at_once(12, 18, "b"))), Code::WriteConflict);
    assert_eq!(fixture.run(prewrite(20, &["a", "b"])), DONE, "a refused write leaves no lock");
}

#[test]
fn the_first_decision_stands() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["a"])), DONE);
    assert_eq!(fixture.run(prewrite(12, &["b"])), DONE);
    assert_eq!(fixture.decide(10, committed(14)), committed(14));
    assert_eq!(fixture.decide(12, Outcome::RolledBack), Outcome::RolledBack);
    let fixture = fixture.restart();
    assert_eq!(fixture.decide(10, Outcome::RolledBack), committed(14));
    assert_eq!(fixture.decide(12, committed(16)), Outcome::RolledBack);
    assert_eq!(fixture.writer_of("a", 18), Ok(Some(10)));
    assert_eq!(fixture.writer_of("b", 18), Ok(None));
}

#[test]
fn a_transaction_without_its_primary_lock_can_never_commit() {
    let fixture = Fixture::new();
    assert_eq!(fixture.decide(10, committed(12)), Outcome::RolledBack);
    assert_eq!(code(fixture.run(prewrite(10, &["a"]))), Code::WriteConflict);
}

#[test]
fn locks_survive_a_restart_and_resolve_any_number_of_times() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["a"])), DONE);
    let fixture = fixture.restart();
    assert_eq!(fixture.writer_of("a", 14), locked(10));
    for _ in 0..2 {
        let resolve = Command::Resolve { start: Timestamp(10), outcome: committed(12) };
        assert_eq!(fixture.run(resolve), DONE);
        assert_eq!(fixture.writer_of("a", 14), Ok(Some(10)));
    }
}

#[test]
fn a_write_conflicts_only_with_commits_after_its_own_base() {
    let fixture = Fixture::new();
    fixture.run(at_once(12, 14, "a")).unwrap();
    let from = |base| {
        let bases = vec![Timestamp(base), Timestamp(10)];
        Command::Prewrite(Arc::new(Writes { bases, ..Writes::clone(&writes(10, &["a", "b"])) }))
    };
    assert_eq!(code(fixture.run(from(13))), Code::WriteConflict);
    assert_eq!(fixture.run(from(15)), DONE);
}

#[test]
fn a_command_that_comes_twice_takes_effect_once() {
    let fixture = Fixture::new();
    for _ in 0..2 {
        assert_eq!(fixture.run(prewrite(10, &["a"])), DONE);
    }
    assert_eq!(fixture.shard.locked_by(Timestamp(10)).len(), 1);
    for commit in [14, 16] {
        assert_eq!(fixture.run(at_once(12, commit, "b")), Ok(Applied::Decided(committed(14))));
    }
    assert_eq!(fixture.decide(18, Outcome::RolledBack), Outcome::RolledBack);
    assert_eq!(fixture.run(at_once(18, 20, "b")), Ok(Applied::Decided(Outcome::RolledBack)));
    assert_eq!(fixture.writer_of("b", 22), Ok(Some(12)));
}

#[test]
fn a_replica_below_the_min_applied_index_serves_no_read() {
    let fixture = Fixture::new();
    let min_applied = &[(ID, LogIndex(7))].into();
    let read = || fixture.shard.admit_get(Reader { min_applied, ..reader(4) }, &[]).map(drop);
    fixture.shard.reach(LogIndex(6));
    assert!(matches!(read(), Err(Refusal::Unavailable(_))));
    fixture.shard.reach(LogIndex(7));
    assert_eq!(read(), Ok(()));
}

#[test]
fn the_lease_passes_on_only_if_it_is_unchanged_and_then_fences_the_old_epoch_for_good() {
    let fixture = Fixture::new();
    let take = |holder, lapsed| match fixture.run(Command::TakeLease { holder, lapsed }) {
        Ok(Applied::Lease(lease, _)) => lease,
        other => panic!("{other:?}"),
    };
    let first = take(1, None);
    assert_eq!((first.epoch, take(2, None)), (EPOCH, first));
    assert_eq!(fixture.run(Command::ReserveTimestamps(10)), Ok(Applied::Timestamps(1..11)));
    assert_eq!(fixture.run(Command::RenewLease), DONE);
    let renewed = take(2, Some(first));
    assert_eq!(renewed, Lease { renewals: 1, ..first });
    assert_eq!(take(2, Some(renewed)), Lease { epoch: Epoch(2), holder: 2, renewals: 0 });

    let fixture = fixture.restart();
    assert_eq!(code(fixture.writer_of("a", 4)), Code::NodeUnavailable);
    for command in [prewrite(4, &["a"]), Command::RenewLease, Command::ReleaseLease] {
        assert!(matches!(fixture.run(command), Err(Refusal::Deposed(_))));
    }
    let reserved = fixture.shard.apply(&(), Some((Epoch(2), Command::ReserveTimestamps(10))));
    assert_eq!(reserved, Ok(Ok(Applied::Timestamps(11..21))));
}
