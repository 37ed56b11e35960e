//! Pessimistic transactions: row locks, and which version each statement works on.

use std::io::Write;
use std::process::{Command, Stdio};
use std::thread;

use crate::harness::{Client, Playground, eventually};

const LOCK_WAIT_TIMEOUT: u16 = 1205;
const DEADLOCK: u16 = 1213;
const NOT_AVAILABLE: u16 = 3572;

fn start<const N: usize>() -> (Playground, [Client; N]) {
    let cluster = Playground::start();
    cluster.client().script(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT, note INT, KEY by_n (n));
         INSERT INTO t VALUES (1, 10, 0), (2, 20, 0), (3, 30, 0)",
    );
    let clients = [(); N].map(|()| cluster.client());
    (cluster, clients)
}

/// The ids of the rows that another transaction holds.
fn locked(client: &mut Client) -> Vec<u32> {
    let is_locked = |id: &u32| {
        let probe = client.execute(&format!("SELECT n FROM t WHERE id = {id} FOR UPDATE NOWAIT"));
        probe.inspect_err(|error| assert_eq!(error.code, NOT_AVAILABLE)).is_err()
    };
    (1..=3).filter(is_locked).collect()
}

#[test]
fn concurrent_increments_neither_fail_nor_get_lost() {
    let (cluster, clients) = start::<6>();
    let scripts = [
        "UPDATE t SET n = n + 1 WHERE id = 1",
        "BEGIN; SELECT n FROM t; UPDATE t SET n = n + 1 WHERE id = 1; COMMIT",
        "SET autocommit = 0; SELECT @n := n FROM t WHERE id = 1 FOR UPDATE;
         UPDATE t SET n = @n + 1 WHERE id = 1; COMMIT",
    ];
    thread::scope(|scope| {
        for (mut client, script) in clients.into_iter().zip(scripts.iter().cycle()) {
            scope.spawn(move || (0..20).for_each(|_| client.script(script)));
        }
    });
    let mut client = cluster.client();
    assert_eq!(client.query("SELECT n FROM t WHERE id = 1"), [["130"]]);
    client.query("ADMIN CHECK TABLE t");
}

#[test]
fn of_racing_inserts_of_one_unique_value_exactly_one_succeeds() {
    let (cluster, clients) = start::<4>();
    cluster.client().query("CREATE TABLE u (id INT AUTO_INCREMENT PRIMARY KEY, v INT UNIQUE)");
    let race = |mut client: Client| {
        let wins = |value: &u32| {
            client.query("BEGIN");
            let inserted = client.execute(&format!("INSERT INTO u (v) VALUES ({value})"));
            client.query("COMMIT");
            inserted.inspect_err(|error| assert_eq!(error.code, 1062)).is_ok()
        };
        (0..25).filter(wins).count()
    };
    let racers = clients.map(|client| thread::spawn(move || race(client)));
    assert_eq!(racers.map(|racer| racer.join().unwrap()).iter().sum::<usize>(), 25);
    cluster.client().query("ADMIN CHECK TABLE u");
}

#[test]
fn a_duplicate_key_waits_for_a_transaction_that_may_free_it_and_keeps_no_lock() {
    let (_cluster, [mut holder, mut waiter]) = start();
    holder.script("BEGIN; DELETE FROM t WHERE id = 1");
    waiter.script("SET innodb_lock_wait_timeout = 1; BEGIN");
    for insert in ["INSERT", "INSERT IGNORE"] {
        let sql = format!("{insert} INTO t VALUES (1, 11, 0)");
        assert_eq!(waiter.error(&sql).code, LOCK_WAIT_TIMEOUT);
    }
    assert_eq!(waiter.error("INSERT INTO t VALUES (2, 0, 0)").code, 1062);
    assert!(locked(&mut holder).is_empty());

    waiter.query("SET innodb_lock_wait_timeout = 50");
    let inserting = thread::spawn(move || waiter.script("INSERT INTO t VALUES (1, 11, 0); COMMIT"));
    holder.query("COMMIT");
    inserting.join().unwrap();
    assert_eq!(holder.query("SELECT n FROM t WHERE id = 1"), [["11"]]);
}

#[test]
fn for_update_locks_the_rows_that_it_reads() {
    let (_cluster, [mut holder, mut probe]) = start();
    for (query, rows) in [
        ("SELECT note FROM t WHERE n >= 20", &[2, 3][..]),
        ("SELECT n FROM t ORDER BY n DESC LIMIT 1", &[3]),
        ("SELECT SUM(n) FROM t WHERE n < 30", &[1, 2]),
        ("SELECT ANY_VALUE(id) FROM t GROUP BY note", &[1, 2, 3]),
        ("SELECT DISTINCT note FROM t WHERE id <> 2", &[1, 3]),
        ("SELECT 1 FROM t a LEFT JOIN t b ON b.id = a.id + 2 WHERE a.id < 3", &[1, 2, 3]),
        ("SELECT 1 FROM t WHERE n = (SELECT MAX(n) FROM t)", &[3]),
        ("SELECT 1 FROM t a WHERE EXISTS (SELECT 1 FROM t b WHERE b.n = a.n + 20)", &[1]),
        (
            "WITH c AS (SELECT MAX(n) m FROM t) SELECT SUM(n) FROM t WHERE n IN (SELECT m FROM c)",
            &[3],
        ),
        ("EXPLAIN SELECT n FROM t", &[]),
    ] {
        holder.query("BEGIN");
        assert_eq!(holder.query(&format!("{query} FOR UPDATE")).len(), probe.query(query).len());
        assert_eq!(locked(&mut probe), rows, "{query}");
    }
    holder.script("COMMIT; CREATE VIEW v AS SELECT * FROM t");
    for query in ["SELECT * FROM v", "SELECT n FROM t UNION SELECT 1", "CREATE VIEW w AS SELECT 1"]
    {
        assert_eq!(holder.error(&format!("{query} FOR UPDATE")).code, 1235, "{query}");
    }
}

#[test]
fn a_time_out_or_an_error_undoes_only_its_statement() {
    let (_cluster, [mut holder, mut waiter]) = start();
    holder.script("BEGIN; UPDATE t SET n = 0 WHERE id = 1");
    waiter.script("SET innodb_lock_wait_timeout = 1; BEGIN; UPDATE t SET n = 21 WHERE id = 2");
    assert_eq!(waiter.error("UPDATE t SET n = n + 100").code, LOCK_WAIT_TIMEOUT);
    assert_eq!(waiter.error("INSERT INTO t VALUES (4, 40, 0), (3, 0, 0)").code, 1062);
    holder.query("ROLLBACK");
    waiter.query("COMMIT");
    assert_eq!(holder.query("SELECT n FROM t ORDER BY id"), [["10"], ["21"], ["30"]]);
}

#[test]
fn a_deadlock_rolls_back_one_transaction_whole() {
    let (cluster, mut clients) = start::<3>();
    for (client, id) in clients.iter_mut().zip(1..) {
        client.script(&format!("BEGIN; UPDATE t SET note = note + 1 WHERE id = {id}"));
    }
    let mut next = [2, 3, 1].into_iter();
    let waiters = clients.map(|mut client| {
        let sql = format!("UPDATE t SET note = note + 1 WHERE id = {}", next.next().unwrap());
        thread::spawn(move || {
            let failure = client.execute(&sql).err().map(|error| error.code);
            client.query("COMMIT");
            failure
        })
    });
    let mut failures = waiters.map(|waiter| waiter.join().unwrap());
    failures.sort();
    assert_eq!(failures, [None, None, Some(DEADLOCK)]);
    assert_eq!(cluster.client().query("SELECT SUM(note) FROM t"), [["4"]]);
}

#[test]
fn writes_see_the_latest_rows_and_every_index_shows_them_over_the_snapshot() {
    let (_cluster, [mut client, mut other]) = start();
    client.script("BEGIN; SELECT * FROM t");
    other.script("UPDATE t SET n = n + 1; INSERT INTO t VALUES (4, 41, 0), (5, 51, 0)");
    client
        .script("UPDATE t SET n = n + 100 WHERE id = 1; UPDATE t SET note = 1 WHERE id IN (2, 4)");
    for index in ["PRIMARY", "by_n"] {
        let rows = client
            .query(&format!("SELECT id, n FROM t FORCE INDEX ({index}) WHERE n > 0 ORDER BY id"));
        assert_eq!(rows, [["1", "111"], ["2", "21"], ["3", "30"], ["4", "41"]], "{index}");
    }
    assert_eq!(client.query("SELECT n FROM t WHERE n BETWEEN 30 AND 39 FOR UPDATE"), [["31"]]);
    client.script("COMMIT; ADMIN CHECK TABLE t");
}

#[test]
fn the_snapshot_is_taken_at_the_first_plain_query_and_never_reads_a_dropped_index() {
    let (_cluster, [mut client, mut other]) = start();
    client.script("BEGIN; SELECT n FROM t WHERE id = 1 FOR UPDATE; SELECT 1");
    other.script("DROP INDEX by_n ON t; UPDATE t SET n = 22 WHERE id = 2");
    assert_eq!(client.query("SELECT n FROM t WHERE id = 2"), [["22"]]);
    assert_eq!(client.error("SELECT id FROM t FORCE INDEX (by_n) WHERE n = 22").code, 1412);
}

#[test]
fn an_optimistic_commit_waits_for_a_locked_row_and_then_loses() {
    let (_cluster, [mut optimist, mut holder]) = start();
    holder.script("BEGIN; SELECT n FROM t WHERE id = 1 FOR UPDATE");
    optimist.script("SET tidb_txn_mode = 'optimistic'; BEGIN; UPDATE t SET n = 0 WHERE id = 1");
    let committing = thread::spawn(move || optimist.error("COMMIT").code);
    holder.script("UPDATE t SET n = n + 1 WHERE id = 1; COMMIT");
    assert_eq!(committing.join().unwrap(), 9007);
    assert_eq!(holder.query("SELECT n FROM t WHERE id = 1"), [["11"]]);
}

#[test]
fn a_client_that_vanishes_loses_its_locks_and_its_writes() {
    let (cluster, [mut over_grpc, mut probe]) = start();
    over_grpc.script("BEGIN; DELETE FROM t WHERE id = 1");
    let mut command = Command::new("mariadb");
    command.args(["--no-defaults", "--host=127.0.0.1", "--user=root", "test"]);
    let command = command.arg(format!("--port={}", cluster.mysql.port())).stdin(Stdio::piped());
    let mut over_mysql = command.spawn().unwrap();
    writeln!(over_mysql.stdin.as_ref().unwrap(), "BEGIN; DELETE FROM t WHERE id = 2;").unwrap();
    eventually(|| (locked(&mut probe) == [1, 2]).then_some(()));

    drop(over_grpc);
    over_mysql.kill().and_then(|()| over_mysql.wait()).unwrap();
    assert_eq!(probe.answer("UPDATE t SET n = 0").summary.affected_rows, 3);
}

#[test]
fn a_rollback_to_a_savepoint_shows_the_snapshots_rows_in_every_index_again() {
    let (_cluster, [mut client, mut other]) = start();
    client.script("BEGIN; SELECT * FROM t");
    other.query("UPDATE t SET n = n + 1");
    client.script("UPDATE t SET note = 1 WHERE id = 1; SAVEPOINT s; UPDATE t SET note = 1");
    let by_index = "SELECT n FROM t FORCE INDEX (by_n) WHERE n > 0 ORDER BY n";
    assert_eq!(client.query(by_index), [["11"], ["21"], ["31"]]);
    client.query("ROLLBACK TO s");
    assert_eq!(client.query(by_index), [["11"], ["20"], ["30"]]);
}

#[test]
fn read_committed_takes_a_snapshot_for_each_query_and_read_locks_one_for_all() {
    let (_cluster, [mut client, mut other]) = start();
    for (opening, after_delete) in [
        ("LOCK TABLES t READ", "3"),
        ("UNLOCK TABLES; SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN", "1"),
    ] {
        client.script(&format!("{opening}; SELECT * FROM t"));
        other.query("DELETE FROM t LIMIT 1");
        assert_eq!(client.query("SELECT COUNT(*) FROM t"), [[after_delete]]);
    }
}

#[test]
fn a_transaction_neither_commits_to_nor_misreads_a_table_that_was_altered() {
    let (_cluster, [mut writer, mut reader, mut other]) = start();
    for alter in ["DROP note", "MODIFY n TEXT, DROP KEY by_n", "RENAME TO u"] {
        writer.script("BEGIN; DELETE FROM t WHERE id = 1");
        reader.script("BEGIN; SELECT * FROM t");
        other.query(&format!("ALTER TABLE t {alter}"));
        assert_eq!(writer.error("COMMIT").code, 8028, "{alter}");
        assert_eq!(reader.query("SELECT SUM(n) FROM t"), [["60"]], "{alter}");
        let latest = reader.execute("SELECT * FROM t FOR UPDATE").err().map(|error| error.code);
        assert_eq!(latest, (alter != "RENAME TO u").then_some(1412), "{alter}");
    }
}

#[test]
fn a_transaction_has_the_schema_of_its_snapshot_or_without_one_the_newest() {
    let (_cluster, [mut repeatable, mut committed, mut other]) = start();
    repeatable.script("BEGIN; SELECT * FROM t");
    committed.script("SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN; SELECT * FROM t");
    other.script("CREATE TABLE next AS SELECT 7 AS n; RENAME TABLE t TO past, next TO t");
    assert_eq!(repeatable.query("SELECT SUM(n) FROM t"), [["60"]]);
    assert_eq!(repeatable.error("INSERT INTO past (id) VALUES (9)").code, 1412);
    assert_eq!(repeatable.error("SELECT * FROM never").code, 1146);
    assert_eq!(committed.query("SELECT SUM(n) FROM t"), [["7"]]);
    other.query("ALTER TABLE t ADD m INT");
    committed.script("INSERT INTO t VALUES (8, 9); COMMIT");
    assert_eq!(other.query("SELECT SUM(n), SUM(m) FROM t"), [["15", "9"]]);
}

#[test]
fn a_row_lock_does_not_pass_for_one_on_the_tables_copy() {
    let (_cluster, [mut holder, mut other]) = start();
    holder.script("BEGIN; SELECT n FROM t WHERE id = 1 FOR UPDATE");
    other.script("ALTER TABLE t MODIFY n VARCHAR(9); UPDATE t SET n = n + 50 WHERE id = 1");
    assert_eq!(holder.error("UPDATE t SET n = 9 WHERE id = 1").code, 1412);
}

#[test]
fn a_named_lock_is_held_until_it_is_released_as_often_or_its_session_ends() {
    let (_cluster, [mut holder, mut waiter]) = start();
    let id = holder.query("SELECT CONNECTION_ID()").concat().concat();
    assert_eq!(
        holder.query("SELECT GET_LOCK('a', 0), GET_LOCK('A', 0), GET_LOCK('b', 1)"),
        [["1"; 3]]
    );
    let looks = "SELECT GET_LOCK('a', 0.01), RELEASE_LOCK('a'), RELEASE_LOCK('c'), IS_FREE_LOCK('a'), IS_USED_LOCK('a')";
    assert_eq!(waiter.query(looks), [["0", "0", "NULL", "0", &id]]);
    assert_eq!(holder.query("SELECT RELEASE_LOCK('a')"), [["1"]]);
    assert_eq!(waiter.error("SELECT /*+ MAX_EXECUTION_TIME(20) */ GET_LOCK('a', -1)").code, 3024);
    assert_eq!(holder.query("SELECT RELEASE_LOCK('a')"), [["1"]]);
    assert_eq!(waiter.query("SELECT GET_LOCK('a', 0)"), [["1"]]);
    waiter.query(&format!("KILL {id}"));
    assert_eq!(waiter.query("SELECT GET_LOCK('b', 100)"), [["1"]]);
    assert_eq!(waiter.query("SELECT RELEASE_ALL_LOCKS()"), [["2"]]);
    assert_eq!(waiter.error("SELECT GET_LOCK('', 0)").code, 3057);
    assert_eq!(waiter.error("SELECT GET_LOCK('a', 0) FROM t FOR UPDATE").code, 1235);
}
