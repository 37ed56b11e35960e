//! The commit protocol and the lease, one command at a time.

mod load;

use bytes::Bytes;
use tempfile::TempDir;
use unnestdb_common::Error;
use unnestdb_common::codec::Span;
use unnestdb_common::protocol::{Lock, Mutation, Outcome};

use super::*;
use crate::cache::Limits;
use crate::mvcc::Versions;

const ID: ShardId = ShardId(1);
const EPOCH: Epoch = Epoch(1);
const DONE: Answer<Applied> = Ok(Applied::Done);

struct Fixture {
    shard: Shard,
    directory: TempDir,
}

impl Fixture {
    fn new() -> Self {
        Self::open(tempfile::tempdir().unwrap(), Term(1))
    }

    fn open(directory: TempDir, term: Term) -> Self {
        let engine = Arc::new(Engine::open(directory.path()).unwrap());
        let cache = Arc::new(Cache::new(Limits::new(0)));
        Self { shard: Shard::open(engine, cache, ID, term).unwrap(), directory }
    }

    fn restart(self) -> Self {
        let term = Term(self.shard.term.0 + 1);
        drop(self.shard);
        Self::open(self.directory, term)
    }

    fn run(&self, command: Command) -> Answer<Applied> {
        let executed = self.shard.execute(EPOCH, command)?;
        executed.ended.inspect(|&start| self.shard.unlock(start));
        Ok(executed.applied)
    }

    fn decide(&self, start: u64, outcome: Outcome) -> Outcome {
        match self.run(Command::Decide { start: Timestamp(start), outcome }) {
            Ok(Applied::Decided(outcome)) => outcome,
            other => panic!("{other:?}"),
        }
    }

    /// The start of the transaction whose write of `key` the snapshot sees.
    fn writer_of(&self, key: &'static str, snapshot: u64) -> Answer<Option<u64>> {
        self.shard.admit_get(EPOCH, Timestamp(snapshot), &[key.into()])?;
        let mut versions = Versions::new(&self.shard.engine, ID);
        let version = versions.find(key.as_bytes(), Timestamp(snapshot))?;
        Ok(version.and_then(|version| version.value).map(|value| value[0].into()))
    }
}

fn writes(start: u64, keys: &[&'static str]) -> Arc<Writes> {
    let value = Some(Bytes::from(vec![start as u8]));
    let mutations = keys.iter().map(|&key| Mutation { key: key.into(), value: value.clone() });
    Arc::new(Writes { start: Timestamp(start), primary: ID, mutations: mutations.collect() })
}

fn prewrite(start: u64, keys: &[&'static str]) -> Command {
    Command::Prewrite(writes(start, keys))
}

fn at_once(start: u64, commit: u64, key: &'static str) -> Command {
    Command::CommitAtOnce {
        writes: writes(start, &[key]),
        commit: Timestamp(commit),
        term: Term(1),
    }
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
        fixture.shard.admit_scan(EPOCH, Timestamp(12), &[span])
    };
    assert_eq!(scan("c", "d"), Ok(()));
    assert_eq!(scan("d", "e"), locked(10));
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
fn locks_survive_a_restart_and_settle_any_number_of_times() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(prewrite(10, &["a"])), DONE);
    let fixture = fixture.restart();
    assert_eq!(fixture.writer_of("a", 14), locked(10));
    for _ in 0..2 {
        let settle = Command::Settle { start: Timestamp(10), outcome: committed(12) };
        assert_eq!(fixture.run(settle), DONE);
        assert_eq!(fixture.writer_of("a", 14), Ok(Some(10)));
    }
}

#[test]
fn a_one_step_commit_goes_after_the_snapshots_that_were_read() {
    let fixture = Fixture::new();
    assert_eq!(fixture.writer_of("a", 20), Ok(None));
    assert_eq!(fixture.run(at_once(10, 12, "a")), DONE);
    assert_eq!(fixture.writer_of("a", 20), Ok(None));
    assert_eq!(fixture.writer_of("a", 22), Ok(Some(10)));
    assert_eq!(fixture.restart().run(at_once(14, 16, "b")), Err(Refusal::StaleTerm(Term(2))));
}

#[test]
fn a_commit_stays_locked_until_it_is_durable() {
    let fixture = Fixture::new();
    let executed = fixture.shard.execute(EPOCH, at_once(10, 12, "a")).unwrap();
    assert_eq!(fixture.writer_of("a", 14), locked(10));
    fixture.shard.unlock(executed.ended.unwrap());
    assert_eq!(fixture.writer_of("a", 14), Ok(Some(10)));
}

#[test]
fn a_new_epoch_fences_the_old_one_for_good() {
    let fixture = Fixture::new();
    assert_eq!(fixture.run(Command::TakeLease), Ok(Applied::Lease(EPOCH)));
    assert_eq!(fixture.run(Command::ReserveTimestamps(10)), Ok(Applied::Timestamps(2..12)));
    assert_eq!(fixture.run(Command::TakeLease), Ok(Applied::Lease(Epoch(2))));
    let fixture = fixture.restart();
    assert_eq!(code(fixture.writer_of("a", 4)), Code::NodeUnavailable);
    assert_eq!(code(fixture.run(prewrite(4, &["a"]))), Code::NodeUnavailable);
    assert_eq!(code(fixture.run(Command::Fence)), Code::NodeUnavailable);
    let reserved = fixture.shard.execute(Epoch(2), Command::ReserveTimestamps(10)).unwrap();
    assert_eq!(reserved.applied, Applied::Timestamps(12..22));
}
