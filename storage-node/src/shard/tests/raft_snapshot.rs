//! One replica's state in the place of another's.

use super::*;

fn source() -> Fixture {
    let source = Fixture::new();
    source.run(at_once(10, 12, "kept")).unwrap();
    source.run(prewrite(14, &["locked"])).unwrap();
    source
}

fn assert_is_copy(copy: &Fixture) {
    assert_eq!(copy.writer_of("kept", 20), Ok(Some(10)));
    assert_eq!(copy.writer_of("locked", 20), locked(14));
    assert_eq!(copy.writer_of("own", 20), Ok(None));
}

#[test]
fn a_raft_snapshot_replaces_everything_and_fails_the_running_reads() {
    let (source, copy) = (source(), Fixture::new());
    copy.run(at_once(2, 4, "own")).unwrap();
    let running = copy.shard.admit_get(reader(6), &[]).unwrap();
    let (snapshot, mut inbox) = (source.shard.raft_snapshot(), copy.shard.inbox().unwrap());
    source.decide(14, committed(16));
    snapshot.send(|chunk| inbox.add(&chunk)).unwrap();
    copy.shard.install(inbox).unwrap();
    copy.shard.reach(LogIndex(1));
    assert!(matches!(running.check_intact(), Err(Refusal::Unavailable(_))));
    assert_is_copy(&copy);
}

#[test]
fn an_install_that_a_crash_cut_short_is_finished_at_the_next_start() {
    let (source, copy) = (source(), Fixture::new());
    copy.run(at_once(2, 4, "own")).unwrap();
    let mut inbox = copy.shard.inbox().unwrap();
    source.shard.raft_snapshot().send(|chunk| inbox.add(&chunk)).unwrap();
    inbox.keep().unwrap();
    assert_is_copy(&copy.restart());
}
