//! Very large statements: those that users do write are answered, and the rest are refused.

mod connections;
mod stalled_clients;
mod stopping;

use crate::harness::Playground;

#[test]
fn long_lists_and_deep_subqueries_are_answered() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 100);
    let odd = |count| (0..count).map(|n: u32| (2 * n + 1).to_string());
    let nested = (0..30).rev().fold("t30.id % 2 = 1".to_owned(), |inner, level| {
        let next = level + 1;
        format!("EXISTS (SELECT 1 FROM t t{next} WHERE t{next}.id = t{level}.id AND {inner})")
    });
    for condition in [
        format!("id IN ({})", Vec::from_iter(odd(50_000)).join(", ")),
        format!("digit IN ({})", Vec::from_iter(odd(50_000)).join(", ")),
        format!("id = {}", Vec::from_iter(odd(3_000)).join(" OR id = ")),
        format!(
            "(id, 0) NOT IN (({}, 0))",
            Vec::from_iter((0..3_000).map(|n| (2 * n).to_string())).join(", 0), (")
        ),
        nested,
    ] {
        let sql = format!("SELECT COUNT(*), SUM(id) FROM t t0 WHERE {condition}");
        assert_eq!(client.query(&sql), [["50", "2500"]], "{sql:.80}");
    }
}

#[test]
fn what_is_too_large_is_refused_and_the_session_carries_on() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 100);
    for (sql, code) in [
        (format!("SELECT {}1{}", "(".repeat(200_000), ")".repeat(200_000)), 1436),
        (format!("SELECT 1{}", " + 1".repeat(200_000)), 1436),
        (format!("SELECT 1 FROM t{}", " JOIN t".repeat(5_000)), 1116),
        (format!("SELECT 1 IN (1{})", ",1".repeat(3_000_000)), 1436),
        (r"SELECT REGEXP_LIKE('a', REPEAT('[ -\\x{10FFFF}]', 50000), 'i')".to_owned(), 3685),
        ("SELECT REPEAT('x', 60000000 + id) FROM t".to_owned(), 1041),
        (
            format!(
                "SELECT id{} FROM t WHERE id = 1",
                (0..10).map(|n| format!(", SPACE(id + 6000000{n})")).collect::<String>()
            ),
            1041,
        ),
    ] {
        assert_eq!(client.error(&sql).code, code, "{sql:.80}");
    }
    let answer = client.answer("SELECT REPEAT('x', 10000000000)");
    assert_eq!((answer.text(), answer.summary.warnings[0].code), (vec![vec!["NULL".into()]], 1301));
}

/// Together they are enough for several sweeps of the interned labels, on the node too.
#[test]
fn labels_in_use_outlast_any_number_of_others() {
    let cluster = Playground::spawn(Playground::command().arg("--nodes=1"));
    let mut client = cluster.client();
    client.script(
        "CREATE TABLE kept (e ENUM('a', 'b')); INSERT INTO kept VALUES ('b');
         ALTER TABLE kept MODIFY e ENUM('a', 'b', 'c');
         PREPARE later FROM \"CREATE TABLE later (e SET('x', 'y') DEFAULT 'y')\"",
    );
    for round in 0..100 {
        let labels = Vec::from_iter((0..4000).map(|label| format!("'{round}.{label}'"))).join(",");
        // Most are refused after parsing, which is quicker.
        let name = if round % 4 == 0 { "t" } else { "kept" };
        match client.execute(&format!("CREATE TABLE {name} (e ENUM({labels}))")) {
            Ok(_) => client.script("SELECT * FROM t WHERE CONCAT(e) > ''; DROP TABLE t"),
            Err(error) => assert_eq!((name, error.code), ("kept", 1050)),
        }
    }
    client.script("EXECUTE later; INSERT INTO later VALUES ()");
    assert_eq!(client.query("SELECT * FROM kept, later WHERE CONCAT(kept.e) = 'b'"), [["b", "y"]]);
}
