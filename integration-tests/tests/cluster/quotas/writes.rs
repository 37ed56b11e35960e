//! Statements and transactions whose writes are packed, and under their quota spill.

use super::{ROWS, limited_client};
use crate::harness::{Client, Playground};

const SUM: u64 = ROWS * (ROWS - 1) / 2;

fn totals(client: &mut Client, from: &str) -> [u64; 2] {
    let row = client.query(&format!("SELECT COUNT(*), COALESCE(SUM(n), 0) FROM {from}")).concat();
    [0, 1].map(|column| row[column].parse().unwrap())
}

#[test]
fn a_large_statement_spills_and_still_sees_its_own_rows() {
    let cluster = Playground::start();
    let mut client = limited_client(&cluster);
    client.query("CREATE TABLE copy (id INT PRIMARY KEY, n INT)");
    let twice = "(SELECT id, other FROM t UNION ALL SELECT id, other FROM t) twice";
    assert_eq!(client.error(&format!("INSERT INTO copy SELECT * FROM {twice}")).code, 1062);
    let upsert =
        format!("INSERT INTO copy SELECT * FROM {twice} ON DUPLICATE KEY UPDATE n = n + 1");
    client.query("SET unnest_spill_quota = 1000");
    assert_eq!(client.error(&upsert).code, 1041);
    assert_eq!(totals(&mut client, "copy"), [0, 0]);
    client.query("SET unnest_spill_quota = DEFAULT");
    assert_eq!(client.answer(&upsert).summary.affected_rows, 3 * ROWS);
    assert_eq!(totals(&mut client, "copy"), [ROWS, SUM + ROWS]);
}

#[test]
fn a_large_transaction_reads_its_writes_and_returns_to_savepoints() {
    let cluster = Playground::start();
    let mut client = limited_client(&cluster);
    client.script(
        "CREATE TABLE copy (id INT PRIMARY KEY, n INT, KEY (n));
         BEGIN; SELECT * FROM copy; INSERT INTO copy VALUES (-1, 0);
         INSERT INTO copy SELECT id, other FROM t WHERE id < 60000; SAVEPOINT early",
    );
    let early = totals(&mut client, "copy");
    for first in (60_000..ROWS).step_by(4000) {
        let range = format!("id BETWEEN {first} AND {}", first + 3999);
        client.query(&format!("INSERT INTO copy SELECT id, other FROM t WHERE {range}"));
    }
    client.script(
        "SAVEPOINT late; DELETE FROM copy WHERE id >= 50000; DELETE FROM copy WHERE id = 3",
    );
    assert_eq!(totals(&mut client, "copy USE INDEX (n) WHERE n >= 0")[0], 50_000);
    client.query("ROLLBACK TO late");
    assert_eq!(totals(&mut client, "copy USE INDEX (n) WHERE n >= 0"), [ROWS + 1, SUM]);
    assert_eq!(client.error("INSERT INTO copy VALUES (3, 3)").code, 1062);
    client.script("ROLLBACK TO early; UPDATE copy SET n = n + 5 WHERE id = 3; COMMIT");
    assert_eq!(totals(&mut client, "copy"), [60_001, early[1] + 5]);
    client.query("ADMIN CHECK TABLE copy");
}

#[test]
fn a_large_statement_locks_its_rows_and_no_others() {
    let cluster = Playground::start();
    let (mut large, mut small) = (limited_client(&cluster), cluster.client());
    let lock = |id| format!("SELECT id FROM t WHERE id = {id} FOR UPDATE NOWAIT");
    for (sql, rows) in [
        ("UPDATE t SET other = other + 1 WHERE id > 0", 0),
        ("SELECT * FROM t WHERE id > 0 FOR UPDATE", ROWS - 1),
    ] {
        large.query("BEGIN");
        assert_eq!(large.query(sql).len() as u64, rows);
        assert_eq!(small.query(&lock(0)), [["0"]]);
        for id in [1, ROWS / 2, ROWS - 1] {
            assert_eq!(small.error(&lock(id)).code, 3572, "{sql}");
        }
        large.query("COMMIT");
        assert_eq!(small.query(&lock(1)), [["1"]]);
    }
    large.script("BEGIN OPTIMISTIC; UPDATE t SET other = 0");
    small.query("UPDATE t SET other = -1 WHERE id = 7");
    assert_eq!(large.error("COMMIT").code, 9007);
}
