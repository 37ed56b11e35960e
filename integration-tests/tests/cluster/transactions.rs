//! Transactions on in-process storage nodes, driven through `Cluster` and `Transaction`.

mod checking;
mod faults;
mod fixture;
mod protocol;

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;
use std::thread;

use bytes::Bytes;
use unnestdb_common::codec::{Key, KeyRange, Sharding};
use unnestdb_common::context::Canceller;
use unnestdb_common::expr::Expr;
use unnestdb_common::ids::OperatorId;
use unnestdb_common::operators::{Step, drain};
use unnestdb_common::task::ScanOrder;
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Context};
use unnestdb_coordinator::kv::Read;

use fixture::{
    Nodes, SPACE, begin, everything, get, key, point, put, rows, scan, set, store, within,
};

#[test]
fn a_snapshot_sees_neither_later_nor_uncommitted_writes() {
    let nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    store(&cluster, (0..50).map(|id| (id, 1))).unwrap();
    let before = begin(&cluster);

    let mut abandoned = begin(&cluster);
    set(&mut abandoned, (0..60).map(|id| (id, 9)));
    let mut writer = begin(&cluster);
    set(&mut writer, (25..75).map(|id| (id, 2)));
    writer.write(vec![(key(0), None)]).unwrap();
    writer.commit().unwrap();
    store(&cluster, [(1, 3)]).unwrap();

    assert_eq!(scan(&before).unwrap(), Vec::from_iter((0..50).map(|id| (id, 1))));
    assert_eq!(get(&before, &[74, 0, 1, 0]), [None, Some(1), Some(1), Some(1)]);
    let after = begin(&cluster);
    assert_eq!(get(&after, &[74, 0, 1, 2]), [Some(2), None, Some(3), Some(1)]);
    assert_eq!(scan(&after).unwrap().len(), 74);
}

#[test]
fn the_second_of_two_writers_of_a_key_fails_whole() {
    let nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    // Every pairing of one-step and two-phase commits.
    for (value, (first_keys, second_keys)) in (0..).zip([(1, 1), (1, 30), (30, 1), (30, 40)]) {
        let (mut first, mut second) = (begin(&cluster), begin(&cluster));
        set(&mut first, (0..first_keys).map(|id| (id, value)));
        set(&mut second, (0..second_keys).map(|id| (id, -1)));
        first.commit().unwrap();
        assert_eq!(second.commit().unwrap_err().code, Code::WriteConflict);
        let rows = scan(&begin(&cluster)).unwrap();
        assert_eq!(rows[0], (0, value));
        assert!(rows.iter().all(|&(_, value)| value != -1));
    }
}

#[test]
fn concurrent_transfers_keep_the_sum() {
    const ACCOUNTS: i64 = 8;
    const TRANSFERS: i64 = 60;
    let nodes = Nodes::start(3);
    // With three shards, a good share of the transfers commit in one step.
    let cluster = nodes.connect_with(3).unwrap();
    store(&cluster, (0..ACCOUNTS).map(|id| (id, 100))).unwrap();
    let transfers = |teller: i64| {
        (0..TRANSFERS).map(move |turn| {
            let from = (teller + turn) % ACCOUNTS;
            (from, (from + 1 + (teller * turn) % (ACCOUNTS - 1)) % ACCOUNTS, teller + 1)
        })
    };
    let transfer = |(from, to, amount)| {
        let mut transaction = begin(&cluster);
        let [Some(source), Some(target)] = get(&transaction, &[from, to])[..] else { panic!() };
        set(&mut transaction, [(from, source - amount), (to, target + amount)]);
        transaction
            .commit()
            .inspect_err(|error| assert_eq!(error.code, Code::WriteConflict))
            .is_ok()
    };
    thread::scope(|scope| {
        let teller = |teller| {
            scope.spawn(move || {
                transfers(teller).for_each(|each| assert!((0..10_000).any(|_| transfer(each))));
            })
        };
        let tellers: Vec<_> = (0..4).map(teller).collect();
        while !tellers.iter().all(|teller| teller.is_finished()) {
            let audit = begin(&cluster);
            let balances = scan(&audit).unwrap();
            assert_eq!(balances.iter().map(|(_, balance)| balance).sum::<i64>(), ACCOUNTS * 100);
            assert_eq!(scan(&audit).unwrap(), balances, "a snapshot changed");
        }
    });
    let mut expected = Vec::from_iter((0..ACCOUNTS).map(|id| (id, 100)));
    for (from, to, amount) in (0..4).flat_map(transfers) {
        expected[from as usize].1 -= amount;
        expected[to as usize].1 += amount;
    }
    assert_eq!(scan(&begin(&cluster)).unwrap(), expected);
}

#[test]
fn reads_in_any_order_see_the_transactions_own_writes() {
    let nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    let mut model: BTreeMap<_, _> = (-3000..3000).map(|half| (half * 2, half)).collect();
    store(&cluster, model.clone()).unwrap();
    let mut transaction = begin(&cluster);
    for id in (-6100..6100).step_by(7) {
        set(&mut transaction, [(id, 7)]);
        model.insert(id, 7);
    }
    for id in (-6100..6100).step_by(5) {
        transaction.write(vec![(key(id), None)]).unwrap();
        model.remove(&id);
    }

    let (low, high) = (Value::Int(-4000), Value::Int(500));
    let mut ranges: Vec<_> = (1000..7000).rev().step_by(3).chain([6999, 0]).map(point).collect();
    ranges.push(KeyRange::new(Sharding::FirstColumn, &[], Excluded(&low), Included(&high)));
    ranges.push(KeyRange::new(Sharding::FirstColumn, &[], Included(&high), Excluded(&low)));
    model.retain(|&id, _| (-3999..=500).contains(&id) || (id >= 1000 && id % 3 == 0));
    let read = |order| rows(&transaction, within(ranges.clone(), order));

    let ascending = Vec::from_iter(model);
    assert_eq!(read(ScanOrder::Ascending).unwrap(), ascending);
    assert!(read(ScanOrder::Descending).unwrap().iter().eq(ascending.iter().rev()));
    let mut unordered = read(ScanOrder::Any).unwrap();
    unordered.sort_unstable();
    assert_eq!(unordered, ascending);
    assert_eq!(get(&transaction, &[14, 10, 2]), [Some(7), None, Some(1)]);
    let nothing = within(Vec::new(), ScanOrder::Ascending);
    assert_eq!(rows(&transaction, nothing).unwrap(), []);
}

#[test]
fn steps_run_on_every_node_and_report_their_figures() {
    let nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    store(&cluster, (0..3000).map(|id| (id, id))).unwrap();
    let transaction = begin(&cluster);
    let read = everything(ScanOrder::Ascending).then(Step::Limit { offset: 0, count: 5 });

    let stats = Arc::default();
    let mut reader = transaction.read(read, Arc::clone(&stats), &Context::default());
    let batches = drain(&mut *reader).unwrap();
    assert_eq!(batches.iter().map(|batch| batch.rows()).sum::<usize>(), 15);
    let stats = stats.lock();
    assert_eq!((stats.requests, stats.operators[&OperatorId(1)].rows), (3, 15));
    assert!(
        (15..300).contains(&stats.operators[&OperatorId(0)].rows),
        "the limit stops the scan: {stats:?}"
    );
    assert_eq!(stats.nodes.len(), 3);
    assert!(stats.nodes.values().all(|work| work.rows_scanned >= 5 && work.bytes_sent >= 5 * 2));
}

#[test]
fn a_node_shares_a_scan_among_no_more_threads_than_it_has() {
    let nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    let stored = Vec::from_iter((0..3000).map(|id| (id, -id)));
    store(&cluster, stored.clone()).unwrap();
    let transaction = begin(&cluster);
    // Each node has two.
    for (asked, reported) in [(1, 0), (2, 2), (8, 2)] {
        let read = || Read { threads: asked, ..everything(ScanOrder::Any) };
        let mut found = rows(&transaction, read()).unwrap();
        found.sort_unstable();
        assert_eq!(found, stored);

        let stats = Arc::default();
        drain(&mut *transaction.read(read(), Arc::clone(&stats), &Context::default())).unwrap();
        let scan = &stats.lock().operators[&OperatorId(0)];
        assert_eq!((scan.rows, scan.threads), (3000, reported));
    }
}

#[test]
fn an_error_on_a_node_keeps_its_code_and_a_cancelled_read_stops() {
    let nodes = Nodes::start(1);
    let cluster = nodes.connect().unwrap();
    store(&cluster, (0..1000).map(|id| (id, id))).unwrap();
    let transaction = begin(&cluster);
    let error = Code::DataOutOfRange.error("BIGINT value is out of range");
    let read = everything(ScanOrder::Any)
        .then(Step::Selection(vec![Expr::raise(error.clone(), DataType::Bool)]));
    assert_eq!(rows(&transaction, read), Err(error));

    let canceller = Canceller::default();
    let context = Context::new(Default::default(), canceller.clone());
    let mut reader = transaction.read(everything(ScanOrder::Any), Arc::default(), &context);
    assert!(reader.next().unwrap().is_some());
    canceller.cancel();
    assert_eq!(reader.next().unwrap_err().code, Code::Interrupted);
}

#[test]
fn paused_and_dropped_reads_do_not_hold_up_others() {
    let nodes = Nodes::start(1);
    let cluster = nodes.connect().unwrap();
    // Several times what HTTP/2 lets one stream have in flight.
    store(&cluster, (0..400_000).map(|id| (id, id))).unwrap();
    let transaction = begin(&cluster);
    let open = || {
        let context = Context::default();
        let mut reader = transaction.read(everything(ScanOrder::Any), Arc::default(), &context);
        assert!(reader.next().unwrap().is_some());
        reader
    };
    let paused: Vec<_> = (0..4).map(|_| open()).collect();
    // More than the threads that a node has for scans, and than HTTP/2 allows resets by default.
    (0..1200).for_each(|_| drop(open()));
    assert_eq!(get(&transaction, &[7]), [Some(7)]);
    for mut reader in paused {
        let rest: usize = drain(&mut *reader).unwrap().iter().map(|batch| batch.rows()).sum();
        assert!(rest > 390_000, "{rest}");
    }
}

#[test]
fn the_meta_shard_is_read_like_any_other_keyspace() {
    let nodes = Nodes::start(2);
    let cluster = nodes.connect().unwrap();
    let mut transaction = begin(&cluster);
    let meta_key = |id| Key::new(SPACE, Sharding::Meta, &[Value::Int(id)]);
    transaction.write((0..3).map(|id| (meta_key(id), put(id, 5).1)).collect()).unwrap();
    set(&mut transaction, [(100, 6)]);
    transaction.commit().unwrap();

    let transaction = begin(&cluster);
    let ranges = vec![fixture::whole(Sharding::Meta)];
    let read = within(ranges, ScanOrder::Ascending);
    assert_eq!(rows(&transaction, read).unwrap(), [(0, 5), (1, 5), (2, 5)]);
    assert_eq!(scan(&transaction).unwrap(), [(100, 6)]);
}

#[test]
fn large_transactions_commit_and_oversized_writes_are_refused_whole() {
    let nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    let context = Context::default();
    let writes = |ids: std::ops::Range<i64>, bytes: usize| {
        let value = Some(Bytes::from(vec![0xab; bytes]));
        ids.map(|id| (key(id), value.clone())).collect::<Vec<_>>()
    };
    let mut transaction = begin(&cluster);
    transaction.write(writes(0..3000, 10_000)).unwrap();
    transaction.write(writes(3000..3001, 6 << 20)).unwrap();
    let error = transaction.write(writes(3001..5000, 1 << 20)).unwrap_err();
    assert_eq!(error.code, Code::TransactionTooLarge);
    transaction.commit().unwrap();

    let keys: Vec<_> = (0..5000).map(key).collect();
    let values = begin(&cluster).get(&keys, &context).unwrap();
    let sizes: Vec<_> = values.iter().flatten().map(|value| value.len()).collect();
    assert_eq!(sizes, [vec![10_000; 3000], vec![6 << 20]].concat());
}
