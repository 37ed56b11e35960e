//! A bulk load's commands, among other transactions and across restarts.

use unnestdb_common::codec::{Keyspace, push_entry};
use unnestdb_common::ids::{IndexId, TableId};

use super::*;

const SPACE: Keyspace = Keyspace { table: TableId(0), index: IndexId(1) };
const FIRST: &str = "\0\0\0\0\0\0\0\x01first";
const SECOND: &str = "\0\0\0\0\0\0\0\x01second";
const ELSEWHERE: &str = "\0\0\0\0\0\0\0\x02first";
const START: Timestamp = Timestamp(10);
const COMMIT: Timestamp = Timestamp(20);

fn stage(fixture: &Fixture, piece: u64, key: &str) {
    let mut entries = Vec::new();
    push_entry(&mut entries, key.as_bytes(), &[START.0 as u8]);
    let command = Command::Stage { start: START, piece, space: SPACE, entries: entries.into() };
    assert_eq!(fixture.run(command), DONE);
}

fn claim() -> Command {
    Command::Claim(Arc::new(Claim { start: START, primary: ID, spaces: vec![SPACE] }))
}

fn held_by(start: u64) -> Refusal {
    Refusal::Locked(vec![Lock { shard: ID, start: Timestamp(start), primary: ID }])
}

#[test]
fn a_claim_locks_its_keyspaces_until_the_outcome_even_across_a_restart() {
    let fixture = Fixture::new();
    stage(&fixture, 1, FIRST);
    assert_eq!(fixture.writer_of(FIRST, 12), Ok(None));
    assert_eq!(fixture.run(prewrite(12, &[SECOND])), DONE);
    assert_eq!(fixture.run(claim()), Err(held_by(12)));
    fixture.decide(12, Outcome::RolledBack);
    assert_eq!(fixture.run(claim()), DONE);
    assert_eq!(fixture.shard.seal(reader(START.0), COMMIT), Ok(None));

    let fixture = fixture.restart();
    assert_eq!(fixture.writer_of(FIRST, 8), Ok(None));
    assert_eq!(fixture.writer_of(FIRST, 22), Err(held_by(START.0)));
    assert_eq!(fixture.run(prewrite(14, &[SECOND])), Err(held_by(START.0)));
    assert_eq!(fixture.run(prewrite(16, &[ELSEWHERE])), DONE);

    assert_eq!(fixture.decide(START.0, Outcome::Committed(COMMIT)), Outcome::Committed(COMMIT));
    assert_eq!(fixture.writer_of(FIRST, 18), Ok(None));
    assert_eq!(fixture.restart().writer_of(FIRST, 22), Ok(Some(START.0)));
}

#[test]
fn pieces_outlast_a_restart_and_one_that_comes_twice_is_no_duplicate() {
    let fixture = Fixture::new();
    stage(&fixture, 1, FIRST);
    let fixture = fixture.restart();
    stage(&fixture, 1, FIRST);
    stage(&fixture, 2, SECOND);
    assert_eq!(fixture.run(claim()), DONE);
    assert_eq!(fixture.shard.seal(reader(START.0), COMMIT), Ok(None));
    fixture.decide(START.0, Outcome::Committed(COMMIT));
    assert_eq!(
        [FIRST, SECOND].map(|key| fixture.writer_of(key, 22)),
        [const { Ok(Some(START.0)) }; 2]
    );
}
