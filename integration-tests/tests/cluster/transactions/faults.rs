//! Nodes that stop, hang, move or are mistaken for others, and coordinators that are replaced.

use std::sync::Arc;

use nix::sys::signal::Signal;
use unnestdb_common::ids::{Epoch, ShardId, Timestamp};
use unnestdb_common::protocol::{
    Answer, Command, Header, Identity, Mutation, Outcome, WriteReply, WriteRequest, Writes,
};
use unnestdb_common::wire::Wire;
use unnestdb_common::{Code, Error, Result};
use unnestdb_coordinator::kv::Transaction;
use unnestdb_proto::Encoded;
use unnestdb_proto::storage::kv_client::KvClient;

use super::fixture::{ANY_PORT, Node, Nodes, SHARDS, begin, get, key, put, scan, set, store};
use crate::harness::{Server, eventually, unnest};

fn hundred_rows(value: i64) -> Vec<(i64, i64)> {
    (0..100).map(|id| (id, value)).collect()
}

#[track_caller]
fn assert_unavailable<T>(result: Result<T>, words: &str) -> Error {
    let Err(error) = result else { panic!("succeeded, and should have said: {words}") };
    assert_eq!(error.code, Code::NodeUnavailable, "{error}");
    assert!(error.message.contains(words), "{error}");
    error
}

#[test]
fn nodes_keep_their_data_at_other_ports_and_in_another_order() {
    let mut nodes = Nodes::start(3);
    store(&nodes.connect().unwrap(), hundred_rows(1)).unwrap();
    nodes.list.iter_mut().for_each(|node| node.restart(ANY_PORT.parse().unwrap()));
    nodes.list.rotate_left(1);
    let cluster = nodes.connect_with(5).unwrap();
    assert_eq!(cluster.data_shards(), SHARDS);
    assert_eq!(scan(&begin(&cluster)).unwrap(), hundred_rows(1));
    store(&cluster, hundred_rows(2)).unwrap();
    assert_eq!(scan(&begin(&cluster)).unwrap(), hundred_rows(2));
}

#[test]
fn a_new_coordinator_fences_the_old_one() {
    let nodes = Nodes::start(3);
    let old = nodes.connect().unwrap();
    store(&old, hundred_rows(1)).unwrap();
    let mut late = begin(&old);
    set(&mut late, hundred_rows(2));

    let new = nodes.connect().unwrap();
    assert_unavailable(late.commit(), "another coordinator has taken over");
    assert_unavailable(store(&old, [(1, 2)]), "another coordinator has taken over");
    assert_unavailable(
        Transaction::begin(&old, &<_>::default()).and_then(|late| scan(&late)),
        "another coordinator has taken over",
    );
    assert_eq!(scan(&begin(&new)).unwrap(), hundred_rows(1));
}

#[test]
fn a_list_with_a_stranger_is_refused_and_fences_nobody_and_a_short_one_will_do() {
    let (mut nodes, mut strangers) = (Nodes::start(2), Nodes::start(2));
    let cluster = nodes.connect().unwrap();
    strangers.connect().unwrap();

    let second = std::mem::replace(&mut nodes.list[1], strangers.list.remove(1));
    assert_unavailable(nodes.connect(), "is of another cluster");
    store(&cluster, hundred_rows(1)).unwrap();

    // The first node knows where the second is.
    nodes.list.truncate(1);
    assert_eq!(scan(&begin(&nodes.connect().unwrap())).unwrap(), hundred_rows(1));
    drop(second);
}

#[test]
fn another_data_directory_at_a_nodes_address_is_not_read_as_that_node() {
    let mut nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    store(&cluster, hundred_rows(1)).unwrap();
    let address = nodes.list[1].address;
    nodes.list[1].kill();
    assert!(scan(&begin(&cluster)).is_err());
    let _impostor = Node::start(address);
    assert_unavailable(scan(&begin(&cluster)), "has a new data directory, not that of node 2");
}

#[test]
fn a_dead_node_is_named_and_is_used_again_when_it_returns() {
    let mut nodes = Nodes::start(3);
    let cluster = nodes.connect().unwrap();
    store(&cluster, hundred_rows(1)).unwrap();
    let on_second = (0..).find(|&id| key(id).shard(SHARDS) == ShardId(2)).unwrap();
    store(&cluster, [(on_second, 1)]).unwrap();
    let address = nodes.list[1].address;
    let name = format!("storage node 2 at {address}");

    nodes.list[1].kill();
    assert_unavailable(scan(&begin(&cluster)), &name);
    assert_unavailable(store(&cluster, hundred_rows(2)), &name);
    let error = assert_unavailable(store(&cluster, [(on_second, 2)]), &name);
    assert!(!error.message.contains("unknown"), "the commit was never sent: {error}");

    nodes.list[1].restart(address);
    assert_eq!(scan(&begin(&cluster)).unwrap(), hundred_rows(1));
    store(&cluster, [(on_second, 3)]).unwrap();
    assert_eq!(get(&begin(&cluster), &[on_second]), [Some(3)]);
}

#[test]
fn a_commit_sent_to_a_hung_node_has_an_unknown_outcome() {
    let (folder, nodes) = (tempfile::tempdir().unwrap(), Nodes::start(0));
    let mut command = unnest();
    command.args(["storage-node", "--listen=127.0.0.1:0", "--data-dir"]).arg(folder.path());
    let node = Server::spawn(&mut command);
    let address = node.address("storage-node");
    let cluster = nodes.connect_to(vec![address.to_string()], SHARDS).unwrap();
    store(&cluster, [(1, 1)]).unwrap();
    let name = format!("storage node 1 at {address}");

    node.signal(Signal::SIGSTOP);
    let error = store(&cluster, [(1, 2)]).unwrap_err();
    assert_eq!(error.code, Code::OutcomeUnknown, "{error}");
    assert!(error.message.contains(&name), "{error}");

    // The first reader resolves it for good, though the commit may still be waiting in a socket.
    node.signal(Signal::SIGCONT);
    let reader = eventually(|| Transaction::begin(&cluster, &<_>::default()).ok());
    let found = get(&reader, &[1]);
    store(&cluster, [(2, 2)]).unwrap();
    assert_eq!([get(&reader, &[1]), get(&begin(&cluster), &[1])], [found.clone(), found]);
}

#[test]
fn readers_and_writers_finish_what_a_dead_coordinator_left() {
    for (decided, value) in [(false, 1), (true, 2)] {
        let nodes = Nodes::start(1);
        let first = nodes.connect().unwrap();
        store(&first, hundred_rows(1)).unwrap();
        nodes.runtime.block_on(first.release_lease());

        // Later than what the first coordinator has used, and within what it has reserved.
        let (start, commit) = (Timestamp(1000), Timestamp(1002));
        let primary = key(0).shard(SHARDS);
        let prewrites = (0..100).map(|id| {
            let (key, value) = put(id, 2);
            let mutations = vec![Mutation { key: key.bytes().clone(), value }];
            (
                key.shard(SHARDS),
                Command::Prewrite(Arc::new(Writes {
                    start,
                    asked: start,
                    primary,
                    mutations,
                    bases: Vec::new(),
                })),
            )
        });
        let decide = (primary, Command::Decide { start, outcome: Outcome::Committed(commit) });
        send_in_first_epoch(&nodes, prewrites.chain(decided.then_some(decide)).collect());

        let cluster = nodes.connect().unwrap();
        store(&cluster, [(1, 5)]).unwrap();
        store(&cluster, [(2, 5), (3, 5), (4, 5)]).unwrap();
        assert_eq!(get(&begin(&cluster), &[5, 6]), [Some(value); 2]);
        let mut expected = hundred_rows(value);
        expected[1..5].iter_mut().for_each(|row| row.1 = 5);
        assert_eq!(scan(&begin(&cluster)).unwrap(), expected);
    }
}

/// Speaks to a one-node cluster as its first coordinator would.
fn send_in_first_epoch(nodes: &Nodes, commands: Vec<(ShardId, Command)>) {
    let to = Identity::from_proto(nodes.identity_of(0)).unwrap();
    let header = Header { to, epoch: Epoch(1), query: None };
    let request = WriteRequest { header, unresolved: <_>::default(), commands };
    let response = nodes.runtime.block_on(async {
        let mut kv = KvClient::connect(nodes.list[0].url()).await.unwrap();
        kv.write(Encoded::new(&request.to_proto())).await.unwrap().into_inner()
    });
    let answers = Answer::<WriteReply>::from_proto(response).unwrap().unwrap();
    assert!(answers.iter().all(Result::is_ok));
}
