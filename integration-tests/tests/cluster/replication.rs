//! Nodes and coordinators that die, return, join and leave, in a cluster with three replicas.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use nix::sys::signal::Signal;
use unnestdb_proto::sql::execute_response::Part;

use crate::harness::{Answer, Client, Fleet, block_on, eventually, failure_of, stdout_of};

const ROWS: u32 = 6000;

/// An index of that many rows is built as a bulk load.
fn fill(client: &mut Client) {
    client.create_numbers("t", ROWS);
    client.query("CREATE INDEX by_digit ON t (digit)");
}

#[track_caller]
fn assert_intact(client: &mut Client) {
    let sums = client.query("SELECT COUNT(*), SUM(id), SUM(digit = id % 10) FROM t");
    assert_eq!(sums, [[ROWS, ROWS * (ROWS - 1) / 2, ROWS].map(|n| n.to_string())]);
    client.query("ADMIN CHECK TABLE t");
}

#[test]
fn a_node_that_missed_writes_or_lost_its_disk_is_filled_from_its_peers() {
    let mut fleet = Fleet::start();
    let mut client = fleet.client();
    fleet.kill_node(1);
    fill(&mut client);
    assert_eq!(client.query("SHOW CLUSTER SHARDS")[1][2], "degraded");
    fleet.start_node(1);
    fleet.wait_until_whole(|_| true);

    fleet.kill_node(2);
    std::fs::remove_dir_all(fleet.data_dir(2)).unwrap();
    fleet.start_node(2);
    fleet.wait_until_whole(|counts| counts == [5; 3]);
    assert!(fleet.node(2).log().contains("filled the replica of shard"));

    // The two nodes that never saw the writes now lead everything.
    fleet.kill_node(3);
    assert_intact(&mut client);
    client.query("UPDATE t SET digit = digit");
}

#[test]
fn without_a_quorum_a_statement_names_its_shard_and_leaders_spread_again_afterwards() {
    let mut fleet = Fleet::start();
    let mut client = fleet.client();
    fill(&mut client);
    fleet.kill_node(1);
    fleet.kill_node(2);
    let error = client.error("UPDATE t SET digit = -1");
    assert_eq!(error.code, 9002);
    let names_shard = regex::Regex::new(r"Shard \d is unavailable").unwrap();
    assert!(names_shard.is_match(error.status.message()), "{error:?}");

    fleet.start_node(1);
    assert_intact(&mut client);
    fleet.start_node(2);
    eventually(|| {
        let shards = client.query("SHOW CLUSTER SHARDS");
        let leads = |node: &&str| shards[1..].iter().any(|shard| shard[1] == **node);
        ["1", "2", "3"].iter().all(leads).then_some(())
    });
}

#[test]
fn kill_and_the_time_limit_end_a_wait_for_a_shard() {
    let mut fleet = Fleet::start();
    let (mut client, mut killer) = (fleet.client(), fleet.client());
    client.create_numbers("t", 100);
    let id = client.query("SELECT CONNECTION_ID()").concat().concat();
    client.script("BEGIN; UPDATE t SET digit = -1");
    [1, 2].into_iter().for_each(|node| fleet.kill_node(node));
    eventually(|| {
        killer.query("SHOW CLUSTER SHARDS").iter().all(|it| it[2] == "down").then_some(())
    });

    // Left alone, each of these fails with 9002. The last comes after the lease has lapsed.
    let limited = "SELECT /*+ MAX_EXECUTION_TIME(200) */ COUNT(*) FROM t";
    assert_eq!(killer.error(limited).code, 3024);
    for sql in ["COMMIT", "INSERT INTO t VALUES (-1, 0)"] {
        thread::scope(|scope| {
            let victim = scope.spawn(|| client.error(sql).code);
            eventually(|| {
                killer.query(&format!("KILL QUERY {id}"));
                victim.is_finished().then_some(())
            });
            assert_eq!(victim.join().unwrap(), 1317, "{sql}");
        });
    }
    assert_eq!(killer.error("SELECT COUNT(*) FROM t").code, 9002);
    assert_eq!(killer.error(limited).code, 3024);
}

/// Stops reading at the first rows, so the nodes are held back in the middle of their scans.
fn rows_across(fleet: &mut Fleet, sql: &str, fault: impl FnOnce(&mut Fleet)) -> Vec<Vec<String>> {
    let mut client = fleet.client();
    let mut stream = client.stream(client.request(sql)).unwrap();
    let (mut answer, mut fault) = (Answer::default(), Some(fault));
    while let Some(response) = block_on(stream.message()).unwrap() {
        if let Some(Part::Rows(rows)) = response.part {
            answer.rows.extend(rows.rows);
            fault.take().into_iter().for_each(|fault| fault(fleet));
        }
    }
    answer.text()
}

#[test]
fn a_scan_goes_on_from_another_replica_with_no_row_lost_or_doubled() {
    const WIDE_ROWS: usize = 3000;
    let mut fleet = Fleet::start();
    let mut client = fleet.client();
    client.create_numbers("n", WIDE_ROWS as u32);
    client.query("CREATE TABLE wide (id INT PRIMARY KEY, digit INT, pad TEXT)");
    client.query("INSERT INTO wide SELECT id, NULLIF(digit, 1), REPEAT('x', 16000) FROM n");
    let change = |fleet: &Fleet| fleet.client().script("UPDATE wide SET digit = 5 WHERE id = 2995");

    // Many rows are alike, so the rest must be told from the given by their number.
    let rows = rows_across(&mut fleet, "SELECT digit, pad FROM wide WHERE pad > ''", |fleet| {
        fleet.kill_node(2);
        change(fleet);
    });
    assert_eq!(rows.len(), WIDE_ROWS);
    for digit in ["0", "NULL", "2", "9"] {
        assert_eq!(rows.iter().filter(|row| row[0] == digit).count(), WIDE_ROWS / 10);
    }
    fleet.start_node(2);
    fleet.wait_until_whole(|_| true);

    let pause = |fleet: &mut Fleet| fleet.node(1).signal(Signal::SIGSTOP);
    let rows = rows_across(&mut fleet, "SELECT id, pad FROM wide ORDER BY id DESC", pause);
    assert!(rows.iter().map(|row| row[0].parse::<usize>().unwrap()).eq((0..WIDE_ROWS).rev()));
}

#[test]
fn nodes_join_and_leave_while_queries_run() {
    let mut fleet = Fleet::start();
    let (mut client, mut reader) = (fleet.client(), fleet.client());
    fill(&mut client);
    assert!(
        failure_of(&mut fleet.command(&["cluster", "remove-node", "1"])).contains("3 replicas")
    );
    let address = fleet.start_new_node().to_string();

    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in (0..10_000).take_while(|_| !is_done.load(Ordering::SeqCst)) {
                reader.query(&format!(
                    "UPDATE t SET digit = id % 10 WHERE id % 500 = {}",
                    round % 500
                ));
                assert_eq!(reader.query("SELECT COUNT(*) FROM t WHERE digit = 3"), [["600"]]);
            }
        });
        let added = stdout_of(&mut fleet.command(&["cluster", "add-node", &address]));
        assert_eq!(added, format!("Added node 4 at {address}\n"));
        fleet.wait_until_whole(|counts| counts[3] >= 3);
        stdout_of(&mut fleet.command(&["cluster", "remove-node", "1"]));
        is_done.store(true, Ordering::SeqCst);
    });
    fleet.kill_node(1);
    fleet.wait_until_whole(|counts| counts == [5; 3]);

    // A coordinator whose list is out of date finds the new node, which every quorum now needs.
    fleet.coordinator.as_ref().unwrap().signal(Signal::SIGTERM);
    fleet.kill_node(2);
    fleet.serve_from(fleet.spawn_coordinator());
    assert_intact(&mut fleet.client());
}

#[test]
fn a_standby_takes_over_from_a_coordinator_that_hangs_and_fences_it() {
    let mut fleet = Fleet::start();
    let mut client = fleet.client();
    fill(&mut client);
    let standby = fleet.spawn_coordinator();
    eventually(|| (standby.get("/health", "") == (503, "standby\n".into())).then_some(()));
    assert_eq!(stdout_of(&mut standby.health_command()), "standby\n");
    client.script("BEGIN; UPDATE t SET digit = -1");

    let mut old = fleet.coordinator.take().unwrap();
    old.signal(Signal::SIGSTOP);
    fleet.serve_from(standby);
    old.signal(Signal::SIGCONT);
    assert!(client.execute("COMMIT").is_err());
    assert!(!old.wait().success());
    assert!(old.log().contains("another coordinator has taken over"));
    assert_intact(&mut fleet.client());
}
