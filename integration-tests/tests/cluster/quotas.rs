//! `tidb_mem_quota_query` at the root and on the nodes.

mod budget;
mod long_values;
mod writes;

use crate::harness::{Client, Playground};

const ROWS: u64 = 100_000;

/// Makes `t`, in which `id` and `other` each hold every number below [`ROWS`].
fn limited_client(cluster: &Playground) -> Client {
    let mut client = cluster.client();
    client.create_numbers("n", 1000);
    client.script(
        "CREATE TABLE t (id INT PRIMARY KEY, other INT, label VARCHAR(40));
         INSERT INTO t SELECT id, id * 7919 % 100000, CONCAT('a label of some length, ', id)
             FROM (SELECT a.id * 1000 + b.id AS id FROM n a, n b WHERE a.id < 100) numbers;
         ANALYZE TABLE t;
         SET tidb_mem_quota_query = 1 << 20",
    );
    client
}

/// Whether an operator with that name and task spills.
fn spills(client: &mut Client, sql: &str, (operator, task): (&str, &str)) -> bool {
    let plan = client.query(&format!("EXPLAIN ANALYZE {sql}"));
    let is_it = |row: &&Vec<String>| row[0].contains(operator) && row[3] == task;
    plan.iter().filter(is_it).any(|row| row[5].contains("bytes spilled"))
}

#[test]
fn sorts_aggregates_and_joins_spill_only_under_a_quota() {
    let cluster = Playground::start();
    let mut client = limited_client(&cluster);
    let (sum, root, node) = (ROWS * (ROWS - 1) / 2, "root", "cop[tikv]");
    let groups = "SELECT COUNT(*), SUM(n) FROM (SELECT MAX(id) n FROM t GROUP BY label) g";
    let join = "SELECT COUNT(*), SUM(b.id) FROM t a JOIN t b ON a.label = b.label";
    let local_join = "SELECT /*+ HASH_JOIN(a, b) */ COUNT(*), SUM(b.other)
        FROM t a JOIN t b ON a.id = b.id AND a.label = b.label";
    let numbered = "SELECT COUNT(*), SUM(other) FROM
        (SELECT other, COUNT(*) OVER (PARTITION BY label) n FROM t) w WHERE n = 1";
    for (sql, operator) in [
        (groups, ("HashAgg", root)),
        (groups, ("HashAgg", node)),
        (join, ("HashJoin", root)),
        (local_join, ("HashJoin", node)),
        (numbered, ("Sort", root)),
    ] {
        for (quota, is_tight) in [("1 << 20", true), ("DEFAULT", false)] {
            client.query(&format!("SET tidb_mem_quota_query = {quota}"));
            assert_eq!(client.query(sql), [[ROWS.to_string(), sum.to_string()]], "{sql}");
            assert_eq!(spills(&mut client, sql, operator), is_tight, "{operator:?} in {sql}");
        }
    }
    client.query("SET tidb_mem_quota_query = 1 << 20");
    client.query("ANALYZE TABLE t");
    let sorted = client.query("SELECT other, label FROM t ORDER BY other DESC");
    assert!(sorted.iter().map(|row| row[0].parse::<u64>().unwrap()).eq((0..ROWS).rev()));
}

#[test]
fn the_rest_stops_with_an_error_and_the_session_carries_on() {
    let cluster = Playground::start();
    let mut client = limited_client(&cluster);
    for sql in [
        "SELECT COUNT(DISTINCT label) FROM t",
        "SELECT MAX(n) FROM (SELECT LAG(label) OVER () n FROM t) w",
        "SELECT COUNT(*) FROM t WHERE label NOT IN (SELECT label FROM t)",
        "WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n FROM r, n WHERE id < 100)
         SELECT COUNT(*) FROM r",
    ] {
        assert_eq!(client.error(sql).code, 8175, "{sql}");
    }
    client.query("SET unnest_spill_quota = 1000");
    assert_eq!(client.error("SELECT label FROM t ORDER BY other").code, 1041);
    client.query("SET tidb_mem_quota_query = 0");
    assert_eq!(client.query("SELECT COUNT(DISTINCT label) FROM t"), [[ROWS.to_string()]]);
}
