//! The catalog across restarts, and DDL beside other sessions.

use std::thread;

use crate::harness::{Client, Playground};

const DUPLICATE_ENTRY: u16 = 1062;
const SCHEMA_CHANGED: u16 = 8028;
const WRITE_CONFLICT: u16 = 9007;

fn number(client: &mut Client, sql: &str) -> u64 {
    client.query(sql)[0][0].parse().unwrap()
}

/// The optimizer's estimate of a table's rows.
fn estimate(client: &mut Client, table: &str) -> f64 {
    client.query(&format!("EXPLAIN SELECT * FROM {table}"))[0][1].parse().unwrap()
}

#[test]
fn definitions_counters_and_statistics_outlive_the_coordinator() {
    let data = tempfile::tempdir().unwrap();
    let cluster = Playground::start_in(data.path());
    let mut client = cluster.client();
    client.query("CREATE DATABASE shop");
    client.query("USE shop");
    client.query("CREATE TABLE t (id INT AUTO_INCREMENT, v INT DEFAULT 3, UNIQUE (id))");
    client.query("INSERT INTO t (v) VALUES (1), (1), (NULL)");
    assert_eq!(estimate(&mut client, "t"), 3.0);
    client.query("CREATE INDEX by_v ON t (v)");
    client.query("ANALYZE TABLE t");
    client.query("INSERT INTO t (id) VALUES (50000)");
    client.query("DELETE FROM t WHERE id = 50000");
    let indexes = client.query("SHOW INDEX FROM t");
    assert_eq!(indexes.iter().map(|index| &index[6]).collect::<Vec<_>>(), ["3", "2"]);
    cluster.kill(cluster.coordinator);
    drop(cluster);

    let cluster = Playground::start_in(data.path());
    let mut client = cluster.client();
    client.query("USE shop");
    assert_eq!(client.query("SHOW INDEX FROM t"), indexes);
    client.query("INSERT INTO t () VALUES ()");
    assert!(number(&mut client, "SELECT id FROM t WHERE v = 3") > 50000);
    // A hidden row id that was used again would have overwritten a row.
    assert_eq!(number(&mut client, "SELECT COUNT(CONCAT(id, IFNULL(v, ''))) FROM t"), 4);
    assert_eq!(estimate(&mut client, "t"), 4.0);
    client.query("CREATE TABLE fresh (a INT)");
    assert_eq!(number(&mut client, "SELECT COUNT(*) FROM fresh"), 0);
}

#[test]
fn ddl_fails_only_the_transactions_that_wrote_its_table() {
    let cluster = Playground::start();
    let [mut admin, mut writer, mut bystander] = [(); 3].map(|()| cluster.client());
    admin.create_numbers("t", 10);
    admin.create_numbers("other", 10);
    for (id, ddl) in [(10, "CREATE INDEX i ON t (digit)"), (11, "DROP TABLE t")] {
        writer.query("BEGIN");
        writer.query("INSERT INTO t VALUES (100, 0)");
        bystander.query("BEGIN");
        bystander.query("SELECT COUNT(*) FROM other");
        bystander.query(&format!("INSERT INTO other VALUES ({id}, 0)"));
        admin.query(ddl);
        assert_eq!(writer.error("COMMIT").code, SCHEMA_CHANGED);
        assert_eq!(bystander.query("SELECT id FROM t WHERE digit = 0"), [["0"]]);
        bystander.query("COMMIT");
    }
    assert_eq!(number(&mut admin, "SELECT COUNT(*) FROM other"), 12);
}

#[test]
fn an_index_that_is_built_beside_writers_has_every_row() {
    let cluster = Playground::start();
    let mut admin = cluster.client();
    admin.create_numbers("t", 1000);
    let write = |mut client: Client, first: u32| {
        for id in first..first + 100 {
            let sql = format!("UPDATE t SET id = id + 1000, digit = digit + 10 WHERE id = {id}");
            if let Err(error) = client.execute(&sql) {
                assert_eq!(error.code, SCHEMA_CHANGED);
            }
        }
    };
    thread::scope(|scope| {
        for first in [0, 500] {
            let client = cluster.client();
            scope.spawn(move || write(client, first));
        }
        for index in 0..8 {
            admin.query(&format!("CREATE INDEX i{index} ON t (digit)"));
        }
    });
    let mut read = |index: &str| {
        admin.query(&format!("SELECT * FROM t FORCE INDEX ({index}) WHERE digit >= 0 ORDER BY id"))
    };
    let rows = read("PRIMARY");
    assert_eq!(rows.len(), 1000);
    (0..8).for_each(|index| assert_eq!(read(&format!("i{index}")), rows));
}

#[test]
fn a_unique_index_of_several_commits_finds_duplicates_among_them() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("numbers", 10_000);
    client.query("CREATE TABLE t (id INT PRIMARY KEY, wide VARBINARY(3000))");
    client.query("INSERT INTO t SELECT id, CONCAT(id % 9999, REPEAT('x', 2990)) FROM numbers");
    let create = "CREATE UNIQUE INDEX i ON t (wide)";
    assert_eq!(client.error(create).code, DUPLICATE_ENTRY);
    assert_eq!(client.query("SHOW INDEX FROM t").len(), 1);

    // The entries that the failed attempt committed must not show in the next one's index.
    client.query("DELETE FROM t WHERE id < 2000");
    client.query(create);
    assert_eq!(number(&mut client, "SELECT COUNT(*) FROM t FORCE INDEX (i) WHERE wide > ''"), 8000);
}

#[test]
fn of_two_optimistic_transactions_that_add_one_unique_value_only_the_first_commits() {
    let cluster = Playground::start();
    let [mut first, mut second] = [(); 2].map(|()| cluster.client());
    first.query("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u INT UNIQUE)");
    for (value, failure) in [("7", Some(WRITE_CONFLICT)), ("NULL", None)] {
        for client in [&mut first, &mut second] {
            client.query("BEGIN OPTIMISTIC");
            client.query(&format!("INSERT INTO t (u) VALUES ({value})"));
        }
        first.query("COMMIT");
        assert_eq!(second.execute("COMMIT").err().map(|error| error.code), failure);
    }
    assert_eq!(first.query("SELECT id FROM t ORDER BY id"), [["1"], ["3"], ["4"]]);
}
