//! Joins on the nodes, runtime filters and adaptive joins: their answers, and what EXPLAIN ANALYZE
//! shows of them.

use regex::Regex;

use crate::harness::{Client, Playground};

const ROWS: u32 = 12_000;

/// `orders` is (id, id % 10), and `items` is (id, id % 1200) with an index on the second.
fn shop(cluster: &Playground) -> Client {
    let mut client = cluster.client();
    client.query("SET GLOBAL tidb_enable_auto_analyze = OFF");
    client.create_numbers("orders", ROWS);
    client.create_numbers("digits", 10);
    client
        .query("CREATE TABLE items (id INT PRIMARY KEY, part INT, amount INT, KEY by_part (part))");
    client.query("INSERT INTO items SELECT id, id % 1200, id FROM orders");
    client.query("ANALYZE TABLE orders, digits, items");
    client
}

/// Checks a query's one value, and that each of `patterns` matches a row of its analyzed plan.
#[track_caller]
fn check(client: &mut Client, sql: &str, expected: u32, patterns: &[&str]) {
    assert_eq!(client.query(sql), [[expected.to_string()]], "{sql}");
    let plan = client.query(&format!("EXPLAIN ANALYZE {sql}"));
    let plan = plan.iter().map(|row| row.join(" ")).collect::<Vec<_>>().join("\n");
    for pattern in patterns {
        assert!(Regex::new(pattern).unwrap().is_match(&plan), "no {pattern} in\n{plan}");
    }
}

fn sum_of_ids(wanted: impl Fn(u32) -> bool) -> u32 {
    (0..ROWS).filter(|id| wanted(*id)).sum()
}

#[test]
fn joins_of_large_tables_run_on_the_nodes_and_filter_their_scans() {
    let cluster = Playground::start();
    let client = &mut shop(&cluster);
    let threes = sum_of_ids(|id| id % 10 == 3);

    let colocated = "SELECT SUM(amount) FROM orders JOIN items USING (id) WHERE digit = 3";
    let filtered = r"table:items.*rows dropped by runtime filters:10800.*runtime filter:rf";
    check(client, colocated, threes, &[r"HashJoin.* cop\[tikv\]", filtered]);
    check(client, colocated, threes, &["table:items.*cached rows:12000"]);
    let summary = client.answer(colocated).summary;
    assert_eq!(summary.nodes.iter().map(|node| node.node_id).collect::<Vec<_>>(), [1, 2, 3]);
    assert_eq!(
        summary.nodes.iter().map(|node| node.rows_scanned).sum::<u64>(),
        2 * u64::from(ROWS)
    );
    assert!(summary.bytes_received < 3000, "{summary:?}");

    let broadcast =
        "SELECT SUM(o.id * d.id) FROM orders o JOIN digits d ON o.digit = d.id WHERE d.digit = 3";
    check(client, broadcast, 3 * threes, &[r"HashJoin.* cop\[tikv\]", "Broadcast"]);

    let anti = "SELECT SUM(id) FROM orders o WHERE digit = 3 \
                AND NOT EXISTS (SELECT 1 FROM items i WHERE i.id = o.id AND i.part < 600)";
    let expected = sum_of_ids(|id| id % 10 == 3 && id % 1200 >= 600);
    check(
        client,
        anti,
        expected,
        &[r"HashJoin.* cop\[tikv\].*anti semi join", r"Selection\S*\(Build\).*digit"],
    );

    // The nodes see a transaction's own writes on both sides.
    client.query("BEGIN");
    client.query("UPDATE orders SET digit = 3 WHERE id = 4");
    client.query("DELETE FROM items WHERE id = 13");
    check(client, colocated, threes + 4 - 13, &[r"HashJoin.* cop\[tikv\]"]);
    client.query("ROLLBACK");

    client.query("SET unnest_disabled_rules = 'node_join'");
    check(client, colocated, threes, &["HashJoin.* root", filtered]);
    client.query("SET unnest_disabled_rules = 'node_push_down'");
    check(client, colocated, threes, &["Selection.* root"]);
}

#[test]
fn the_real_size_of_the_outer_side_chooses_between_lookups_and_a_scan() {
    let cluster = Playground::start();
    let client = &mut shop(&cluster);
    let sql = "SELECT SUM((SELECT SUM(amount) FROM items WHERE part = p.id)) FROM parts p WHERE digit = 77";
    client.create_numbers("parts", 1200);

    // The statistics expect one outer row.
    client.query("UPDATE parts SET digit = id");
    client.query("ANALYZE TABLE parts");
    let one_part = sum_of_ids(|id| id % 1200 == 77);
    check(client, sql, one_part, &["IndexJoin.*chose:index lookups"]);
    client.query("UPDATE parts SET digit = 77");
    check(client, sql, sum_of_ids(|_| true), &["IndexJoin.*chose:scan", "Probe, scanned"]);

    // Now they expect all of them.
    client.query("ANALYZE TABLE parts");
    check(client, sql, sum_of_ids(|_| true), &["HashJoin", "table:items.*chose:scan"]);
    client.query("UPDATE parts SET digit = id");
    check(client, sql, one_part, &["HashJoin", " 10 cop.*table:items.*chose:index lookups"]);
}

#[test]
fn a_runtime_filter_leaves_no_wrong_rows_for_an_expression_to_fail_on() {
    let cluster = Playground::start();
    let client = &mut shop(&cluster);
    client.create_numbers("pair", 2);

    // Without their matches, the digits 2 to 9 would each give 0 - 1.
    let padded = "SELECT SUM(z) FROM pair JOIN \
        (SELECT d.id, SUM(CAST(COALESCE(o.id + 1, 0) AS UNSIGNED) - 1) AS z \
         FROM digits d LEFT JOIN orders o ON o.digit = d.id GROUP BY d.id) sums \
        ON pair.digit = sums.id";
    check(client, padded, sum_of_ids(|id| id % 10 < 2), &[]);

    // Each digit has 1,201 rows, of which one is in a table too small to be filtered.
    let united = "SELECT SUM(z) FROM pair JOIN \
        (SELECT digit, CAST(COUNT(*) AS UNSIGNED) - 2 AS z \
         FROM (SELECT digit FROM digits UNION ALL SELECT digit FROM orders) every GROUP BY digit) counts \
        ON pair.digit = counts.digit";
    check(client, united, 2 * 1199, &[]);

    // Each key has 60 rows. The filter drops so few that a scan would stop testing it midway.
    client.query("CREATE TABLE many (id INT PRIMARY KEY, k INT)");
    client.query(
        "INSERT INTO many SELECT o.id * 6 + d.id, o.id % 1200 FROM orders o, digits d WHERE d.id < 6",
    );
    client.create_numbers("most", 1190);
    client.query("ANALYZE TABLE many, most");
    client.query("SET unnest_threads = 1");
    let counted = "SELECT SUM(z) FROM most JOIN \
        (SELECT k, CAST(COUNT(*) AS UNSIGNED) - 59 AS z FROM many GROUP BY k) counts \
        ON most.id = counts.k";
    check(client, counted, 1190, &["table:many.*rows dropped by runtime filters:600"]);
}

#[test]
fn a_side_that_proves_too_large_to_broadcast_is_joined_at_the_root() {
    let cluster = Playground::start();
    let client = &mut shop(&cluster);
    client.create_numbers("parts", 1200);
    client.query("UPDATE parts SET digit = id");
    client.query("ANALYZE TABLE parts");
    client.query("UPDATE parts SET digit = 77");
    client.query("SET unnest_large_rows = 5");
    let sql = "SELECT SUM(o.id + p.digit) FROM orders o JOIN parts p ON o.digit = p.id WHERE p.digit = 77";
    let at_root = ["HashJoin.* root .*chose:join at root", r"FullScan.* cop\[tikv\] table:o"];
    check(client, sql, sum_of_ids(|_| true) + 77 * ROWS, &at_root);
}

#[test]
fn the_nodes_remove_repeats_for_a_distinct_aggregate() {
    let cluster = Playground::start();
    let client = &mut shop(&cluster);
    let on_nodes = [r"HashAgg.* cop\[tikv\].*group by:\S*digit"];
    let sql = "SELECT COUNT(DISTINCT digit) + SUM(id) FROM orders";
    check(client, sql, 10 + sum_of_ids(|_| true), &on_nodes);
    check(
        client,
        "SELECT COUNT(DISTINCT digit) + COUNT(*) FROM orders WHERE digit + id < 0",
        0,
        &[],
    );
}

#[test]
fn a_subquery_without_an_equality_runs_once_for_each_outer_value() {
    let cluster = Playground::start();
    let client = &mut shop(&cluster);
    let sql = "SELECT SUM((SELECT i.amount FROM items i WHERE i.id = o.digit OR i.amount < -o.digit)) FROM orders o";
    check(client, sql, ROWS / 10 * 45, &[r"HashAgg\S* [\d.]+ 10 root"]);
    let two_rows = sql.replace("-o.digit", "o.digit - 8");
    assert_eq!(client.error(&two_rows).code, 1242);
}
