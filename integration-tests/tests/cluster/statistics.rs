//! Statistics that refresh by themselves.

use std::thread::sleep;
use std::time::Duration;

use crate::harness::{Client, Playground};

/// The distinct ids that the last analysis found.
fn analyzed_ids(client: &mut Client, table: &str) -> String {
    client.query(&format!("SHOW INDEX FROM {table}"))[0][6].clone()
}

fn wait_for_ids(client: &mut Client, table: &str, ids: &str) {
    let found = (0..1200).any(|_| {
        sleep(Duration::from_millis(100));
        analyzed_ids(client, table) == ids
    });
    assert!(found, "{table} was not analyzed");
}

#[test]
fn tables_that_change_much_are_analyzed_in_the_background() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("a_tiny", 10);
    client.create_numbers("b_updated", 1200);
    client.create_numbers("c_shrunk", 1500);
    client.query("ANALYZE TABLE b_updated, c_shrunk");
    client.query("UPDATE b_updated SET digit = 77");
    client.query("DELETE FROM c_shrunk WHERE id >= 300");
    client.create_numbers("d_grown", 2000);

    // Tables take their turns in the order of their names.
    wait_for_ids(&mut client, "d_grown", "2000");
    assert_eq!(analyzed_ids(&mut client, "a_tiny"), "NULL");
    assert_eq!(analyzed_ids(&mut client, "c_shrunk"), "300");
    let plan = client.query("EXPLAIN SELECT * FROM b_updated WHERE digit = 77");
    assert_eq!(plan[0][1].parse(), Ok(1200.0));
}

#[test]
fn a_table_without_statistics_gets_them_after_a_restart() {
    let data = tempfile::tempdir().unwrap();
    let cluster = Playground::start_in(data.path());
    cluster.client().create_numbers("t", 10);
    drop(cluster);
    let cluster = Playground::start_in(data.path());
    wait_for_ids(&mut cluster.client(), "t", "10");
}
