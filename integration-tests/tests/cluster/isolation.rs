//! What one session sees of another's writes.

use crate::harness::Playground;

#[test]
fn an_optimistic_update_that_changes_nothing_still_conflicts() {
    let cluster = Playground::start();
    let (mut first, mut second) = (cluster.client(), cluster.client());
    first.query("CREATE TABLE t (id INT PRIMARY KEY, v INT)");
    first.query("INSERT INTO t VALUES (1, 0), (2, 1)");
    for (client, value) in [(&mut first, 0), (&mut second, 1)] {
        client.query("BEGIN OPTIMISTIC");
        client.query(&format!("UPDATE t SET v = {value}"));
    }
    first.query("COMMIT");
    assert_eq!(second.error("COMMIT").code, 9007);
    assert_eq!(second.query("SELECT v FROM t"), [["0"], ["0"]]);
}

#[test]
fn the_snapshot_is_taken_at_the_first_use_of_a_table_unless_asked_for_sooner() {
    let cluster = Playground::start();
    let (mut early, mut late, mut writer) = (cluster.client(), cluster.client(), cluster.client());
    writer.query("CREATE TABLE t (a INT)");
    early.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
    late.query("BEGIN");
    late.query("SELECT @@version");
    writer.query("INSERT INTO t VALUES (1)");
    assert!(early.query("SELECT a FROM t").is_empty());
    assert_eq!(late.query("SELECT a FROM t"), [["1"]]);

    writer.query("INSERT INTO t VALUES (2)");
    assert_eq!(late.query("SELECT a FROM t"), [["1"]]);
}
