//! What errors promise when a node fails: after 9002 nothing was committed, and after 1180 the
//! transaction is over.

use std::thread;

use nix::sys::signal::Signal;

use crate::harness::{Client, Fleet, eventually};

/// The one that has the catalog.
const META_NODE: usize = 1;

/// Also gives the ids of the rows of `t` that node 2 has.
fn start() -> (Fleet, Client, Vec<u32>) {
    let fleet = Fleet::with_replicas(1);
    let mut client = fleet.client();
    client.create_numbers("t", 60);
    let is_on_second = |id: &u32| {
        let answer = client.answer(&format!("SELECT * FROM t WHERE id = {id}"));
        answer.summary.nodes.iter().all(|work| work.node_id == 2)
    };
    let ids = (0..60).filter(is_on_second).collect();
    (fleet, client, ids)
}

fn digit(client: &mut Client, id: u32) -> String {
    let sql = format!("SELECT digit FROM t WHERE id = {id}");
    eventually(|| client.execute(&sql).ok()).text().concat().concat()
}

#[test]
fn ddl_that_fails_after_its_implicit_commit_does_not_invite_a_retry() {
    let (mut fleet, mut client, ids) = start();
    client.script(&format!("BEGIN; UPDATE t SET digit = 70 WHERE id = {}", ids[0]));
    fleet.kill_node(META_NODE);
    let error = client.error("CREATE TABLE n (a INT)");
    fleet.start_node(META_NODE);
    let is_committed = digit(&mut client, ids[0]) == "70";
    assert_eq!(error.code, if is_committed { 1180 } else { 9002 }, "{error:?}");
}

#[test]
fn a_counter_whose_commit_is_in_doubt_fails_only_its_statement() {
    let (fleet, mut client, ids) = start();
    client.script(&format!(
        "CREATE TABLE a (id TINYINT PRIMARY KEY AUTO_INCREMENT); INSERT INTO a VALUES ();
         BEGIN; UPDATE t SET digit = 70 WHERE id = {}",
        ids[0]
    ));
    fleet.node(META_NODE).signal(Signal::SIGSTOP);
    let error = client.error("INSERT INTO a VALUES ()");
    fleet.node(META_NODE).signal(Signal::SIGCONT);
    assert_eq!(error.code, 9002, "{error:?}");
    assert_eq!(digit(&mut client, ids[0]), "70");
}

#[test]
fn a_wait_behind_a_slow_commit_ends_at_the_sessions_time_out() {
    let (fleet, mut client, ids) = start();
    let mut slow = fleet.client();
    slow.script("BEGIN; UPDATE t SET digit = 70");
    client.query("SET innodb_lock_wait_timeout = 1");
    fleet.node(3).signal(Signal::SIGSTOP);
    thread::scope(|scope| {
        scope.spawn(|| slow.execute("COMMIT").ok());
        client.query("SELECT SLEEP(0.5)");
        for id in &ids[..2] {
            let locking = format!("SELECT * FROM t WHERE id = {id} FOR UPDATE");
            assert_eq!(client.error(&format!("{locking} NOWAIT")).code, 3572);
            assert_eq!(client.error(&locking).code, 1205);
        }
        fleet.node(3).signal(Signal::SIGCONT);
    });
}
