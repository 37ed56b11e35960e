//! Damaged files and old copies of a data directory, as an operator meets them. The fault tester
//! tries many more, under traffic.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use rocksdb::{BottommostLevelCompaction, CompactOptions, DB, IteratorMode, Options};
use tempfile::TempDir;

use crate::harness::{Client, Fleet, Playground, eventually, failure_of, stdout_of, unnest};

const ROWS: u32 = 6000;

#[track_caller]
fn assert_intact(client: &mut Client) {
    let sums = client.query("SELECT COUNT(*), SUM(id) FROM t");
    assert_eq!(sums, [[ROWS, ROWS * (ROWS - 1) / 2].map(|n| n.to_string())]);
}

/// Flips a bit in every 4 KiB of the first half of each such file, in place.
fn flip_bits(data_dir: &Path, extension: &str) {
    let paths = fs::read_dir(data_dir.join("rocksdb")).unwrap().map(|file| file.unwrap().path());
    for path in paths.filter(|path| path.extension().is_some_and(|it| it == extension)) {
        let (bytes, file) = (fs::read(&path).unwrap(), File::options().write(true).open(path));
        let file = file.unwrap();
        for at in (2000..bytes.len() / 2).step_by(4096) {
            file.write_all_at(&[bytes[at] ^ 4], at as u64).unwrap();
        }
    }
}

/// Opens the database of a node that is stopped, to change it in ways that no checksum shows.
fn database(data_dir: &Path) -> DB {
    let families = ["default", "records", "versions", "log"];
    DB::open_cf(&Options::default(), data_dir.join("rocksdb"), families).unwrap()
}

/// Puts all the rows in one file. A replica that was filled from a Raft snapshot has one of its own.
/// Tells whether the file has the last version of every row.
fn merge_table_files(data_dir: &Path) -> bool {
    let (database, mut options) = (database(data_dir), CompactOptions::default());
    // Files that do not overlap would otherwise only change their level.
    options.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
    let versions = database.cf_handle("versions").unwrap();
    database.compact_range_cf_opt(versions, None::<&[u8]>, None::<&[u8]>, &options);
    let files = database.live_files().unwrap();
    assert_eq!(files.iter().filter(|file| file.column_family_name == "versions").count(), 1);
    let values = database.iterator_cf(versions, IteratorMode::Start).map(|entry| entry.unwrap());
    let is_data_shard = |key: &[u8]| key[..2] != [0, 0];
    values.filter(|(key, row)| is_data_shard(key) && row.len() > 64).count() >= ROWS as usize
}

/// The node has restarted, so it has its rows in a table file and in no cache.
fn with_rows_in_a_table_file(replicas: u8, node: usize) -> Fleet {
    with_rows_in_table_files(replicas, &[node])
}

fn with_rows_in_table_files(replicas: u8, nodes: &[usize]) -> Fleet {
    let mut fleet = Fleet::with_replicas(replicas);
    fleet.client().create_numbers("t", ROWS);
    fleet.client().query("ALTER TABLE t ADD COLUMN pad VARCHAR(64)");
    fleet.client().query("UPDATE t SET pad = SHA2(id, 256)");
    for &node in nodes {
        eventually(|| {
            // A check shows that every replica has applied the rows. They reach its disk only with
            // the log of a later write.
            let write = "SET GLOBAL wait_timeout = 999";
            fleet.client().script(&format!("ADMIN CHECK REPLICAS; {write}; ADMIN CHECK REPLICAS"));
            fleet.kill_node(node);
            let is_complete = merge_table_files(&fleet.data_dir(node));
            fleet.start_node(node);
            fleet.wait_until_whole(|_| true);
            // A lone replica has only some of the shards.
            (is_complete || replicas == 1).then_some(())
        });
        fleet.node(node).event("message", "the scrub has finished a pass");
    }
    fleet
}

/// Flips one bit among a shard's rows. The largest table file has the four data shards in order.
fn damage_shard(fleet: &Fleet, node: usize, shard: usize) {
    let files = fs::read_dir(fleet.data_dir(node).join("rocksdb")).unwrap();
    let paths = files.map(|file| file.unwrap().path());
    let tables = paths.filter(|path| path.extension().is_some_and(|it| it == "sst"));
    let path = tables.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let (bytes, file) = (fs::read(&path).unwrap(), File::options().write(true).open(path));
    let at = bytes.len() * (2 * shard - 1) / 8;
    file.unwrap().write_all_at(&[bytes[at] ^ 4], at as u64).unwrap();
}

/// A statement waits 8 s in all, and on a busy machine the elections after a restart may take most of that.
fn wait_for_leaders(fleet: &Fleet) {
    let mut client = fleet.client();
    let is_led = |shard: &Vec<String>| shard[2] != "down";
    eventually(|| client.query("SHOW CLUSTER SHARDS").iter().all(is_led).then_some(()));
}

#[track_caller]
fn assert_every_row_is_read(client: &mut Client) {
    let right = client.query("SELECT COUNT(*) FROM t WHERE pad = SHA2(id, 256)");
    assert_eq!(right, [[ROWS.to_string()]]);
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
    flip_bits(&fleet.data_dir(2), "log");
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
    flip_bits(&folder.path().join("node-1"), "log");
    let mut command = unnest();
    command.args(["playground", "--nodes=1", "--mysql-port=0", "--grpc-port=0", "--data-dir"]);
    assert!(failure_of(command.arg(folder.path())).contains("Shard 0 is damaged"));
}

#[test]
fn the_only_replica_with_a_bad_block_gives_a_clear_error() {
    let mut fleet = with_rows_in_a_table_file(1, 2);
    fleet.kill_node(2);
    flip_bits(&fleet.data_dir(2), "sst");
    fleet.start_node(2);
    let mut client = fleet.client();
    // Nothing has asked for the block, so the scrub has found it.
    eventually(|| (client.query("SHOW CLUSTER NODES")[1][2] == "damaged").then_some(()));
    for sql in ["SELECT MAX(pad) FROM t", "ADMIN CHECK REPLICAS"] {
        assert_eq!(client.error(sql).code, 1877);
    }
}

#[test]
fn a_bad_block_is_read_from_another_replica_and_its_node_is_rebuilt() {
    let mut fleet = with_rows_in_a_table_file(3, 1);
    let mut client = fleet.client();
    eventually(|| (client.query("SHOW CLUSTER NODES")[0][9] != "0").then_some(()));
    flip_bits(&fleet.data_dir(1), "sst");
    assert_every_row_is_read(&mut client);
    wait_for_rebuild(&fleet, 1);
    assert!(stdout_of(&mut fleet.command(&["cluster", "check"])).ends_with("5 shards agree\n"));

    fleet.kill_node(2);
    assert_intact(&mut client);
    assert!(failure_of(&mut fleet.command(&["cluster", "status"])).contains("lacks a replica"));
}

#[test]
fn bad_blocks_in_different_shards_of_every_node_fail_no_scan_and_are_healed() {
    let mut fleet = with_rows_in_table_files(3, &[1, 2, 3]);
    (1..=3).for_each(|node| fleet.kill_node(node));
    (1..=3).for_each(|node| damage_shard(&fleet, node, node));
    (1..=3).for_each(|node| fleet.start_node(node));
    wait_for_leaders(&fleet);
    assert_every_row_is_read(&mut fleet.client());
    (1..=3).for_each(|node| wait_for_rebuild(&fleet, node));
    assert_every_row_is_read(&mut fleet.client());
    assert!(stdout_of(&mut fleet.command(&["cluster", "check"])).ends_with("5 shards agree\n"));
}

#[test]
fn two_damaged_nodes_serve_every_shard_and_keep_their_files_while_the_third_is_down() {
    let mut fleet = with_rows_in_table_files(3, &[1, 2]);
    (1..=3).for_each(|node| fleet.kill_node(node));
    for (node, shard) in [(1, 1), (1, 3), (2, 2), (2, 4)] {
        damage_shard(&fleet, node, shard);
    }
    (1..=2).for_each(|node| fleet.start_node(node));
    wait_for_leaders(&fleet);
    let mut client = fleet.client();
    assert_every_row_is_read(&mut client);
    for (node, shards) in [(1, "1, 3"), (2, "2, 4")] {
        let finding = format!("(unreadable shards: {shards})");
        eventually(|| {
            client.query("SHOW CLUSTER NODES")[node - 1][8].ends_with(&finding).then_some(())
        });
        assert!(has_metric(&fleet, node, "unnest_node_rebuilds_total 0"));
    }
    fleet.start_node(3);
    (1..=2).for_each(|node| wait_for_rebuild(&fleet, node));
    assert_every_row_is_read(&mut client);
}

#[test]
fn the_last_readable_copy_is_kept_although_no_scrub_has_found_the_others_damaged() {
    let mut fleet = with_rows_in_table_files(3, &[1, 2, 3]);
    fleet.kill_node(1);
    for (node, shard) in [(1, 1), (2, 3), (3, 3)] {
        damage_shard(&fleet, node, shard);
    }
    fleet.start_node(1);
    (1..=3).for_each(|node| wait_for_rebuild(&fleet, node));
    assert_every_row_is_read(&mut fleet.client());
}

#[test]
fn a_node_that_has_lost_its_sync_point_is_rebuilt() {
    let mut fleet = Fleet::start();
    fleet.client().create_numbers("t", ROWS);
    fleet.kill_node(2);
    fs::remove_file(fleet.data_dir(2).join("SYNCED")).unwrap();
    fleet.start_node(2);
    wait_for_rebuild(&fleet, 2);
    assert_intact(&mut fleet.client());
}

#[test]
fn a_lost_sync_point_hides_neither_a_cut_log_nor_a_lost_database() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Playground::command();
    command.args(["--nodes=1", "--data-dir"]).arg(folder.path());
    Playground::spawn(&mut command).client().create_numbers("t", ROWS);
    let (data_dir, mut command) = (folder.path().join("node-1"), unnest());
    command.args(["playground", "--nodes=1", "--mysql-port=0", "--grpc-port=0", "--data-dir"]);
    command.arg(folder.path());

    File::create(data_dir.join("SYNCED")).unwrap();
    for path in fs::read_dir(data_dir.join("rocksdb")).unwrap().map(|file| file.unwrap().path()) {
        if path.extension().is_some_and(|it| it == "log") {
            let log = File::options().write(true).open(path).unwrap();
            log.set_len(log.metadata().unwrap().len() * 9 / 10).unwrap();
        }
    }
    assert!(failure_of(&mut command).contains("SYNCED is missing or unreadable"));

    fs::remove_file(data_dir.join("SYNCED")).unwrap();
    fs::remove_dir_all(data_dir.join("rocksdb")).unwrap();
    assert!(failure_of(&mut command).contains("SYNCED is missing or unreadable"));
}

#[test]
fn a_replica_that_differs_is_named() {
    let mut fleet = with_rows_in_a_table_file(3, 2);
    fleet.kill_node(2);
    let database = database(&fleet.data_dir(2));
    let versions = database.cf_handle("versions").unwrap();
    let (key, row) = database.iterator_cf(versions, IteratorMode::End).next().unwrap().unwrap();
    let newest = [&key[..key.len() - 8], &[0; 8]].concat();
    let from_newest = IteratorMode::From(&newest, rocksdb::Direction::Forward);
    let (key, _) = database.iterator_cf(versions, from_newest).next().unwrap().unwrap();
    database.put_cf(versions, key, &row[..row.len() - 1]).unwrap();
    drop(database);
    fleet.start_node(2);
    fleet.wait_until_whole(|_| true);

    let finding = failure_of(&mut fleet.command(&["cluster", "check"]));
    assert!(finding.contains("shard 4 differ in index 'PRIMARY' of 'test.t'"), "{finding}");
    assert!(finding.contains("on node 1 and 3, against"), "{finding}");
}

#[test]
fn a_leader_notices_a_follower_that_has_lost_log_which_no_watermark_shows() {
    let mut fleet = Fleet::start();
    fleet.kill_node(2);
    let old = Copy::of(fleet.data_dir(2));
    fleet.start_node(2);
    fleet.client().create_numbers("t", ROWS);
    fleet.wait_until_whole(|_| true);
    fleet.kill_node(2);
    let own_records: Vec<_> = database(&fleet.data_dir(2)).iterator(IteratorMode::Start).collect();
    old.put_at(fleet.data_dir(2));
    let database = database(&fleet.data_dir(2));
    own_records.into_iter().flatten().for_each(|(key, value)| database.put(key, value).unwrap());
    drop(database);

    fleet.start_node(2);
    wait_for_rebuild(&fleet, 2);
    assert!(fleet.node(2).log().contains("that it had acknowledged"));
    fleet.kill_node(1);
    assert_intact(&mut fleet.client());
}

#[test]
fn an_old_copy_stays_fenced_however_often_it_is_started() {
    let mut fleet = Fleet::with_replicas(1);
    fleet.client().create_numbers("t", ROWS);
    fleet.node(2).signal(Signal::SIGSTOP);
    let old = Copy::of(fleet.data_dir(2));
    fleet.node(2).signal(Signal::SIGCONT);
    fleet.client().query("UPDATE t SET digit = -1");
    fleet.wait_until_whole(|_| true);
    fleet.kill_node(2);
    old.put_at(fleet.data_dir(2));
    fleet.coordinator.as_ref().unwrap().signal(Signal::SIGSTOP);
    for _ in 0..20 {
        fleet.start_node(2);
        fleet.node(2).event("message", "serving");
        fleet.kill_node(2);
    }
    fleet.coordinator.as_ref().unwrap().signal(Signal::SIGCONT);
    let is_fenced = |fleet: &Fleet| fleet.node(2).log().contains("is an old copy").then_some(());
    fleet.start_node(2);
    eventually(|| is_fenced(&fleet));

    // No member is left that could tell.
    fleet.coordinator = None;
    (1..=3).for_each(|node| fleet.kill_node(node));
    fleet.start_node(2);
    eventually(|| is_fenced(&fleet));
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
        // Each answer takes a new round of descriptions, and so of heartbeats.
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
