//! A load that fails imports nothing.

use super::*;
use crate::harness::eventually;

#[test]
fn a_bad_row_a_duplicate_or_a_client_that_leaves_imports_nothing() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.query(CREATE);
    client.query("INSERT INTO t VALUES (77777, 7, 'taken')");
    for (last_line, expected) in [
        ("9999\tx\ty\n", "Incorrect integer value: 'x' for column 'digit' at line 5001"),
        ("42\t2\tother\n", "Duplicate entry '42' for key 't.PRIMARY' at line 5001"),
        ("77777\t7\tother\n", "Duplicate entry '77777' for key 't.PRIMARY' at line 5001"),
        ("9999\t9\ttaken \n", "Duplicate entry 'taken ' for key 't.name' at line 5001"),
    ] {
        let error = import(&client, LOAD, &(lines(0..ROWS) + last_line)).unwrap_err();
        assert!(error.status.message().ends_with(expected), "{error:?}");
    }

    let unfinished = Import::begin(&client, LOAD);
    unfinished.send(&lines(0..4 * ROWS));
    assert_eq!(unfinished.hang_up().unwrap_err().code, 1317);
    let cancelled = Import::begin(&client, LOAD);
    cancelled.send(&lines(0..ROWS));
    cancelled.call.abort();
    drop(cancelled);

    assert_eq!(import(&client, "DELETE FROM t", "").unwrap_err().code, 1221);
    assert_eq!(client.error(LOAD).code, 3948);
    assert_eq!(count(&mut client), 1);
    assert!(!has_leftovers(&cluster.data_dir));
}

#[test]
fn a_coordinator_that_dies_before_the_decision_leaves_nothing() {
    assert_eq!(rows_of_a_load_that_dies_at("after-prewrite"), 0);
}

#[test]
fn a_coordinator_that_dies_after_the_decision_leaves_everything() {
    assert_eq!(rows_of_a_load_that_dies_at("after-primary-commit"), ROWS);
}

fn rows_of_a_load_that_dies_at(point: &str) -> u32 {
    let data = tempfile::tempdir().unwrap();
    let mut command = Playground::command();
    command.arg("--data-dir").arg(data.path()).env("UNNEST_CRASH_AT", point);
    // The abort may leave a core file in the working directory.
    let doomed = Playground::spawn(command.current_dir(data.path()));
    let mut client = doomed.client();
    client.query(CREATE);
    assert_eq!(import(&client, LOAD, &lines(0..ROWS)).unwrap_err().code, 0);
    assert!(doomed.wait_for_death(doomed.coordinator).contains("SIGABRT"));
    doomed.nodes.iter().for_each(|node| doomed.kill(node.pid));
    drop(doomed);
    assert!(has_leftovers(data.path()));

    let cluster = Playground::start_in(data.path());
    let rows = count(&mut cluster.client());
    // A follower may still be applying the outcome.
    eventually(|| (!has_leftovers(data.path())).then_some(()));
    rows
}
