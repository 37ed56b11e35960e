//! Old versions and dropped tables leave the disk, but never from under a snapshot.

use crate::harness::{Client, Playground, eventually};

/// Of the data shards.
fn stored_bytes(client: &mut Client) -> u64 {
    let shards = client.query("SHOW CLUSTER SHARDS");
    shards[1..].iter().map(|shard| shard[3].parse::<u64>().unwrap()).sum()
}

#[test]
fn garbage_goes_once_the_last_snapshot_that_sees_it_has_ended() {
    let cluster = Playground::start();
    let (mut client, mut old) = (cluster.client(), cluster.client());
    client.create_numbers("t", 200);
    client.script(
        "SET GLOBAL unnest_gc_interval = 1;
         CREATE TABLE early AS SELECT id, REPEAT('x', 1000) AS pad FROM t;
         CREATE TABLE kept (id INT PRIMARY KEY, pad VARCHAR(500), KEY by_pad (pad));
         INSERT INTO kept SELECT id, REPEAT('y', 500) FROM t;
         DELETE FROM early",
    );
    old.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
    client.script("DROP INDEX by_pad ON kept; UPDATE kept SET pad = 'z'; DROP TABLE t");

    // What was deleted before the snapshot goes, which shows that the collector has run.
    eventually(|| (stored_bytes(&mut client) < 400_000).then_some(()));
    for index in ["FORCE INDEX (by_pad)", "IGNORE INDEX (by_pad)"] {
        let sql = format!("SELECT SUM(LENGTH(pad)) FROM kept {index} WHERE pad > ''");
        assert_eq!(old.query(&sql), [["100000"]]);
    }
    old.query("COMMIT");
    eventually(|| (stored_bytes(&mut client) < 30_000).then_some(()));
    assert_eq!(client.query("SELECT COUNT(*), MAX(pad) FROM kept"), [["200", "z"]]);
}

#[test]
fn a_dropped_table_leaves_the_cache_of_the_shards_where_it_had_no_rows() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    let cached = |client: &mut Client| -> u64 {
        client.query("SHOW CLUSTER NODES").iter().map(|node| node[5].parse::<u64>().unwrap()).sum()
    };
    client.query("SET GLOBAL unnest_gc_interval = 1");
    for table in 0..20 {
        client.create_numbers(&format!("t{table}"), 1);
    }
    let before = cached(&mut client);
    for table in 0..20 {
        client.query(&format!("SELECT SUM(digit) FROM t{table}"));
    }
    let grown = cached(&mut client) - before;
    for table in 0..20 {
        client.query(&format!("DROP TABLE t{table}"));
    }
    eventually(|| (cached(&mut client) < before + grown / 10).then_some(()));
}
