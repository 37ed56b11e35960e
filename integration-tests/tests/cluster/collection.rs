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
