//! What garbage collection deletes, and what it must not.

use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::{IndexId, TableId};

use super::*;

impl Fixture {
    fn count(&self, family: Family) -> usize {
        let mut entries = self.shard.engine.iterator(family, &[0]);
        entries.seek_to_first();
        std::iter::from_fn(|| entries.valid().then(|| entries.next())).count()
    }

    fn collect(&self, safe_point: u64) {
        assert_eq!(self.run(Command::Sweep(Timestamp(safe_point))), Ok(Applied::Locks(Vec::new())));
        assert_eq!(self.run(Command::Collect(Timestamp(safe_point))), DONE);
    }
}

#[test]
fn only_what_no_snapshot_from_the_safe_point_on_can_see_goes() {
    let fixture = Fixture::new();
    for start in (10..110).step_by(2) {
        fixture.run(at_once(start, start + 1, "hot")).unwrap();
    }
    fixture.run(at_once(1, 2, "deleted")).unwrap();
    let mutations = vec![Mutation { key: "deleted".into(), value: None }];
    let writes = Arc::new(Writes { mutations, ..Writes::clone(&writes(3, &[])) });
    fixture.run(Command::CommitAtOnce { writes, commit: Timestamp(4) }).unwrap();

    let running = fixture.shard.admit_get(reader(50), &[]).unwrap();
    fixture.collect(104);
    assert_eq!(fixture.count(Family::Versions), 4);
    assert_eq!([104, 108].map(|at| fixture.writer_of("hot", at)), [Ok(Some(102)), Ok(Some(106))]);
    assert!(matches!(running.check_intact(), Err(Refusal::Deposed(_))));
    assert_eq!(code(fixture.run(at_once(1, 2, "deleted"))), Code::WriteConflict);

    fixture.collect(200);
    assert_eq!(
        (fixture.count(Family::Versions), fixture.writer_of("hot", 200)),
        (1, Ok(Some(108)))
    );
    assert_eq!(fixture.count(Family::Records), ["apply state", "epoch", "safe point"].len());
}

#[test]
fn a_sweep_reports_the_locks_before_the_safe_point() {
    let fixture = Fixture::new();
    fixture.run(prewrite(10, &["a"])).unwrap();
    fixture.run(prewrite(30, &["b"])).unwrap();
    let old = Lock { shard: ID, start: Timestamp(10), primary: ID };
    assert_eq!(fixture.run(Command::Sweep(Timestamp(20))), Ok(Applied::Locks(vec![old])));
}

#[test]
fn a_keyspace_stays_if_it_is_live_or_newer_than_the_catalog() {
    let keys = [
        "\0\0\0\x01\0\0\0\0live",
        "\0\0\0\x01\0\0\0\x02gone",
        "\0\0\0\x01\0\0\0\x05new",
        "\0\0\0\x03\0\0\0\0gone",
    ];
    let fixture = Fixture::new();
    fixture.run(prewrite(10, &keys)).unwrap();
    fixture.decide(10, committed(12));
    let live = Arc::new([Keyspace { table: TableId(1), index: IndexId(0) }].into());
    assert_eq!(fixture.run(Command::Retain { live, next_id: 5 }), DONE);
    assert_eq!(
        keys.map(|key| fixture.writer_of(key, 14).unwrap()),
        [Some(10), None, Some(10), None]
    );
}
