//! `--memory-budget`: statements spill, wait or fail. `make test-memory` measures the processes.

use std::thread;

use super::{ROWS, limited_client, spills};
use crate::harness::{Client, Playground, block_on, eventually};

/// It holds some 13 MB, which cannot spill.
const WINDOW: &str = "SELECT COUNT(n) FROM (SELECT LAG(r) OVER () n FROM
    (SELECT REPEAT(label, 4) r FROM t) w) w";

/// The coordinator has 64 MiB of working memory, and no statement has a quota.
fn start() -> (Playground, Client) {
    let cluster = Playground::spawn(Playground::command().arg("--memory-budget=1GiB"));
    let mut client = limited_client(&cluster);
    client.script("SET GLOBAL tidb_mem_quota_query = 0; SET tidb_mem_quota_query = 0");
    (cluster, client)
}

/// A statement whose syntax tree counts as 800 bytes for each of `values`.
fn long_statement(first: &str, values: usize) -> String {
    format!("SELECT {first}, 2 IN (1{})", ",1".repeat(values))
}

fn await_statement(client: &mut Client, part: &str) {
    eventually(|| {
        client.query("SHOW PROCESSLIST").concat().iter().any(|it| it.contains(part)).then_some(())
    });
}

#[test]
fn a_statement_that_passes_the_budget_alone_spills_or_fails() {
    let (_cluster, mut client) = start();
    let wide = "(SELECT id, REPEAT(label, 30) r FROM t)";
    let sorted = format!("SELECT COUNT(*) OVER (PARTITION BY r) FROM {wide} w");
    assert!(spills(&mut client, &sorted, ("Sort", "root")));
    let window = format!("SELECT COUNT(n) FROM (SELECT LAG(r) OVER () n FROM {wide} w) w");
    for sql in [window, long_statement("1", 200_000)] {
        let error = client.error(&sql);
        assert!(error.code == 8176 && error.status.message().contains("--memory-budget"));
    }
    assert_eq!(client.query(WINDOW), [[(ROWS - 1).to_string()]]);
}

#[test]
fn a_crowd_that_cannot_spill_takes_turns() {
    let (cluster, _) = start();
    thread::scope(|scope| {
        for mut client in (0..12).map(|_| cluster.client()) {
            scope.spawn(move || assert_eq!(client.query(WINDOW), [[(ROWS - 1).to_string()]]));
        }
    });
}

#[test]
fn a_wait_for_memory_can_be_ended_and_holds_no_short_statement_up() {
    let (cluster, mut client) = start();
    let [mut holder, mut waiter] = [(); 2].map(|()| cluster.client());
    let waiter_id = waiter.query("SELECT CONNECTION_ID()").concat().concat();
    client.query("SELECT GET_LOCK('gate', 0)");
    thread::scope(|scope| {
        scope.spawn(|| holder.query(&long_statement("GET_LOCK('gate', 600)", 75_000)));
        await_statement(&mut client, "GET_LOCK");

        waiter.query("SET unnest_memory_wait_timeout = 1");
        let error = waiter.error(WINDOW);
        assert!(error.code == 8176 && error.status.message().contains("wait_timeout"));
        waiter.script("SET unnest_memory_wait_timeout = DEFAULT; SET max_execution_time = 500");
        assert_eq!(waiter.error(WINDOW).code, 3024);
        waiter.query("SET max_execution_time = 0");
        let waiting = scope.spawn(move || (waiter.error(WINDOW).code, waiter));
        await_statement(&mut client, "LAG");
        client.query(&format!("KILL QUERY {waiter_id}"));
        let (code, mut waiter) = waiting.join().unwrap();
        assert_eq!(code, 1317);

        let waiting = scope.spawn(move || waiter.query(WINDOW));
        await_statement(&mut client, "LAG");
        client.query("UPDATE t SET other = -1 WHERE id = 7");
        assert_eq!(client.query("SELECT COUNT(*) FROM t WHERE other < 0"), [["1"]]);
        assert!(!waiting.is_finished());
        client.query("SELECT RELEASE_LOCK('gate')");
        assert_eq!(waiting.join().unwrap(), [[(ROWS - 1).to_string()]]);
    });
}

#[test]
fn a_read_of_a_few_wide_rows_queues_like_any_large_one() {
    let cluster = Playground::spawn(Playground::command().arg("--memory-budget=1GiB"));
    let mut client = cluster.client();
    client.create_numbers("n", 400);
    client.script(
        "CREATE TABLE wide (id INT PRIMARY KEY, r MEDIUMTEXT);
         INSERT INTO wide SELECT id, REPEAT('x', 96000) FROM n; ANALYZE TABLE wide;
         SET GLOBAL unnest_memory_wait_timeout = 1",
    );
    let mut stalled = Vec::new();
    let refusal = (0..30).find_map(|_| {
        let mut reader = cluster.client();
        let mut stream = reader.stream(reader.request("SELECT * FROM wide")).unwrap();
        // The columns come first.
        let refusal = (0..2).find_map(|_| block_on(stream.message()).err());
        stalled.push((reader, stream));
        refusal
    });
    assert!(refusal.unwrap().message().contains("unnest_memory_wait_timeout"));
}

#[test]
fn nodes_refuse_a_transaction_that_they_have_no_room_for() {
    let cluster =
        Playground::spawn(Playground::command().args(["--memory-budget=256MiB", "--nodes=1"]));
    let mut client = cluster.client();
    client.create_numbers("n", 20_000);
    client.script(
        "CREATE TABLE long_keys (k VARBINARY(3000) PRIMARY KEY);
         CREATE TABLE long_rows (id INT PRIMARY KEY, r VARBINARY(3000))",
    );
    let insert = "INSERT INTO long_keys SELECT RPAD(id, 3000, 'x') FROM n";
    assert_eq!(client.error(insert).code, 8176);
    client.query(&format!("{insert} WHERE id < 2000"));
    assert_eq!(client.query("SELECT COUNT(*) FROM long_keys"), [["2000"]]);
    client.query("INSERT INTO long_rows SELECT id, RPAD(id, 3000, 'x') FROM n");
    assert_eq!(client.query("SELECT SUM(LENGTH(r)) FROM long_rows"), [["60000000"]]);
}
