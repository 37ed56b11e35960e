//! Damaged files and old copies of a data directory, as an operator meets them. The fault tester
//! tries many more, under traffic.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::harness::{Client, Fleet, Playground, eventually, failure_of, stdout_of};

const ROWS: u32 = 6000;

#[track_caller]
fn assert_intact(client: &mut Client) {
    let sums = client.query("SELECT COUNT(*), SUM(id) FROM t");
    assert_eq!(sums, [[ROWS, ROWS * (ROWS - 1) / 2].map(|n| n.to_string())]);
}

fn flip_a_bit_of_the_largest(data_dir: &Path, extension: &str) {
    let files = fs::read_dir(data_dir.join("rocksdb")).unwrap().map(|file| file.unwrap().path());
    let files = files.filter(|file| file.extension().is_some_and(|it| it == extension));
    let file = files.max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    let mut bytes = fs::read(&file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 4;
    fs::write(file, bytes).unwrap();
}

/// Leaves the node stopped, with its rows in a table file and its log purged of them.
fn with_rows_in_a_table_file(replicas: u8, node: usize) -> Fleet {
    let mut fleet = Fleet::with_replicas(replicas);
    fleet.client().create_numbers("t", ROWS);
    fleet.client().query("ALTER TABLE t ADD COLUMN pad VARCHAR(64)");
    fleet.client().query("UPDATE t SET pad = SHA2(id, 256)");
    fleet.kill_node(node);
    fleet.start_node(node);
    fleet.wait_until_whole(|_| true);
    fleet.kill_node(node);
    fleet
}

fn has_metric(fleet: &Fleet, node: usize, line: &str) -> bool {
    fleet.node(node).get("/metrics", "").1.lines().any(|found| found == line)
}

fn wait_for_rebuild(fleet: &Fleet, node: usize) {
    eventually(|| has_metric(fleet, node, "unnest_node_rebuilds_total 1").then_some(()));
    fleet.wait_until_whole(|counts| counts == [5; 3]);
    assert!(has_metric(fleet, node, "unnest_node_damaged 0"));
}

struct Copy(TempDir);

impl Copy {
    fn of(data_dir: PathBuf) -> Self {
        let folder = tempfile::tempdir().unwrap();
        stdout_of(Command::new("cp").arg("-r").arg(data_dir).arg(folder.path().join("copy")));
        Self(folder)
    }

    fn put_at(&self, data_dir: PathBuf) {
        fs::remove_dir_all(&data_dir).unwrap();
        stdout_of(Command::new("cp").arg("-r").arg(self.0.path().join("copy")).arg(data_dir));
    }
}

fn stop_coordinator(fleet: &mut Fleet) {
    let mut coordinator = fleet.coordinator.take().unwrap();
    coordinator.signal(Signal::SIGTERM);
    coordinator.wait();
}

#[test]
fn the_only_replica_with_a_damaged_log_serves_nothing_and_says_why() {
    let mut fleet = Fleet::with_replicas(1);
    let mut client = fleet.client();
    client.create_numbers("t", ROWS);
    fleet.kill_node(2);
    flip_a_bit_of_the_largest(&fleet.data_dir(2), "log");
    for _ in 0..2 {
        fleet.start_node(2);
        eventually(|| (client.query("SHOW CLUSTER NODES")[1][2] == "damaged").then_some(()));
        let error = client.error("SELECT COUNT(*) FROM t");
        assert_eq!((error.code, error.status.code()), (1877, tonic::Code::DataLoss), "{error:?}");
        assert!(has_metric(&fleet, 2, "unnest_node_damaged 1"));
        assert!(fleet.node(2).log().contains("its data directory is damaged"));
        assert!(failure_of(&mut fleet.command(&["cluster", "status"])).contains("is damaged"));
        fleet.kill_node(2);
    }
}

#[test]
fn a_playground_whose_only_replica_is_damaged_does_not_start() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Playground::command();
    command.args(["--nodes=1", "--data-dir"]).arg(folder.path());
    Playground::spawn(&mut command).client().create_numbers("t", ROWS);
    flip_a_bit_of_the_largest(&folder.path().join("node-1"), "log");
    let mut command = crate::harness::unnest();
    command.args(["playground", "--nodes=1", "--mysql-port=0", "--grpc-port=0", "--data-dir"]);
    assert!(failure_of(command.arg(folder.path())).contains("Shard 0 is damaged"));
}

#[test]
fn the_only_replica_with_a_bad_block_gives_a_clear_error() {
    let mut fleet = with_rows_in_a_table_file(1, 2);
    flip_a_bit_of_the_largest(&fleet.data_dir(2), "sst");
    fleet.start_node(2);
    let mut client = fleet.client();
    // Nothing has asked for the block, so the scrub has found it.
    eventually(|| (client.query("SHOW CLUSTER NODES")[1][2] == "damaged").then_some(()));
    assert_eq!(client.error("ADMIN CHECK REPLICAS").code, 1877);
}

#[test]
fn a_bad_block_is_read_from_another_replica_and_its_node_is_rebuilt() {
    let mut fleet = with_rows_in_a_table_file(3, 1);
    flip_a_bit_of_the_largest(&fleet.data_dir(1), "sst");
    let mut client = fleet.client();
    assert!(failure_of(&mut fleet.command(&["cluster", "status"])).contains("Shard 1 "));
    fleet.start_node(1);
    eventually(|| {
        assert_intact(&mut client);
        has_metric(&fleet, 1, "unnest_node_rebuilds_total 1").then_some(())
    });
    wait_for_rebuild(&fleet, 1);
    stdout_of(&mut fleet.command(&["cluster", "status"]));
    assert!(stdout_of(&mut fleet.command(&["cluster", "check"])).ends_with("5 shards agree\n"));
    fleet.kill_node(2);
    assert_intact(&mut client);
}

/// Node 1 is left as an old copy, and node 2 has missed the rows. Only node 3 has them.
fn with_old_copy_and_laggard(laggard_knows: bool) -> Fleet {
    let mut fleet = Fleet::start();
    fleet.kill_node(1);
    let old = Copy::of(fleet.data_dir(1));
    if !laggard_knows {
        fleet.kill_node(2);
    }
    fleet.start_node(1);
    if laggard_knows {
        // Each answer takes a new round of descriptions, and so of bulletins.
        (0..50).for_each(|_| fleet.wait_until_whole(|_| true));
        fleet.kill_node(2);
    }
    fleet.client().create_numbers("t", ROWS);
    stop_coordinator(&mut fleet);
    [1, 3].into_iter().for_each(|node| fleet.kill_node(node));
    old.put_at(fleet.data_dir(1));
    fleet
}

#[test]
fn an_old_copy_is_fenced_by_a_node_that_missed_commits_but_saw_it_later() {
    let mut fleet = with_old_copy_and_laggard(true);
    [1, 2].into_iter().for_each(|node| fleet.start_node(node));
    let coordinator = fleet.spawn_coordinator();
    eventually(|| fleet.node(1).log().contains("is an old copy").then_some(()));
    fleet.start_node(3);
    fleet.serve_from(coordinator);
    wait_for_rebuild(&fleet, 1);
    assert_intact(&mut fleet.client());
}

#[test]
fn an_old_copy_is_fenced_by_the_one_node_that_can_tell() {
    let mut fleet = with_old_copy_and_laggard(false);
    (1..=3).for_each(|node| fleet.start_node(node));
    fleet.serve_from(fleet.spawn_coordinator());
    wait_for_rebuild(&fleet, 1);
    assert_intact(&mut fleet.client());
}

#[test]
fn a_node_keeps_the_commits_that_an_unnoticed_old_copy_has_cost_the_others() {
    let mut fleet = with_old_copy_and_laggard(false);
    [1, 2].into_iter().for_each(|node| fleet.start_node(node));
    fleet.serve_from(fleet.spawn_coordinator());
    fleet.start_node(3);
    let mut client = Client::at(fleet.grpc);
    eventually(|| (client.query("SHOW CLUSTER NODES")[2][2] == "damaged").then_some(()));
    let status = failure_of(&mut fleet.command(&["cluster", "status"]));
    assert!(status.contains("node 1 has run on an old copy"), "{status}");
    client.query("CREATE TABLE u (a INT)");
    assert!(has_metric(&fleet, 3, "unnest_node_rebuilds_total 0"));
}
