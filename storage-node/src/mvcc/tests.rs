//! Compares reads of random histories with a map that replays them.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

use bytes::Bytes;
use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;
use unnestdb_common::codec::{Key, KeyRange, Keyspace, Sharding};
use unnestdb_common::ids::{IndexId, TableId};
use unnestdb_common::protocol::ShardScan;
use unnestdb_common::types::Value;

use super::*;

const SPACE: Keyspace = Keyspace { table: TableId(1), index: IndexId(0) };
const SHARD: ShardId = ShardId(2);
const KEYS: i64 = 24;

type Changes = BTreeMap<i64, Option<Vec<u8>>>;

fn changes() -> impl Strategy<Value = Changes> {
    btree_map(0..KEYS, proptest::option::weighted(0.7, vec(any::<u8>(), 0..3)), 0..16)
}

fn key(id: i64) -> Bytes {
    Key::new(SPACE, Sharding::FirstColumn, &[Value::Int(id)]).bytes().clone()
}

fn mutations(changes: &Changes) -> Vec<Mutation> {
    let changes = changes.clone().into_iter();
    changes.map(|(id, value)| Mutation { key: key(id), value: value.map(Bytes::from) }).collect()
}

fn walk(mut cursor: Cursor) -> Vec<(Bytes, Vec<u8>)> {
    let mut rows = Vec::new();
    while cursor.advance().unwrap() {
        rows.push((cursor.row().key.clone().into(), cursor.row().value.clone()));
    }
    rows
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::with_cases(20) })]

    #[test]
    fn every_snapshot_sees_the_commits_up_to_it(
        history in vec(changes(), 0..24), mut own in changes(), edges in btree_set(0..=KEYS, 0..12),
    ) {
        let directory = tempfile::tempdir().unwrap();
        let engine = Engine::for_tests(directory.path());
        let mut edit = engine.edit();
        for (commit, changes) in (1..).map(Timestamp).zip(&history) {
            put_versions(&mut edit, SHARD, &mutations(changes), commit);
        }
        let decoys = mutations(&(0..KEYS).map(|id| (id, Some(b"other shard".to_vec()))).collect());
        put_versions(&mut edit, ShardId(1), &decoys, Timestamp(1));
        put_versions(&mut edit, ShardId(3), &decoys, Timestamp(1));
        edit.write().unwrap();

        let edges = Vec::from_iter(edges);
        let pairs = edges.as_chunks().0;
        let is_scanned = |id: &i64| pairs.iter().any(|&[low, high]| (low..high).contains(id));
        let spans = pairs.iter().filter_map(|pair| {
            let [low, high] = pair.map(Value::Int);
            KeyRange::new(Sharding::FirstColumn, &[], Included(&low), Excluded(&high)).span(SPACE)
        });
        own.retain(|id, _| is_scanned(id));
        let scan = ShardScan { shard: SHARD, spans: spans.collect(), writes: mutations(&own) };

        for commits in 0..=history.len() {
            let snapshot = Timestamp(commits as u64);
            let mut model = Changes::new();
            history[..commits].iter().for_each(|changes| model.extend(changes.clone()));
            let mut versions = Versions::new(&engine, SHARD);
            for id in (0..KEYS).filter(is_scanned) {
                let found = versions.find(&key(id), snapshot).unwrap().and_then(|found| found.value);
                prop_assert_eq!(found, model.get(&id).and_then(Option::as_deref));
            }

            model.extend(own.clone());
            model.retain(|id, _| is_scanned(id));
            let mut expected: Vec<_> =
                model.into_iter().filter_map(|(id, value)| Some((key(id), value?))).collect();
            for direction in [Direction::Forward, Direction::Backward] {
                let cursor = Cursor::new(&engine, scan.clone(), snapshot, direction);
                prop_assert_eq!(&walk(cursor), &expected);
                expected.reverse();
            }
        }
    }
}
