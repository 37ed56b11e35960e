//! Rows and work are spread over the storage nodes.

use crate::harness::Playground;

const NODE_UNAVAILABLE: u16 = 9002;

/// With one node dead, the keys that cannot be read are the ones that it holds.
#[test]
fn each_row_is_on_one_node_and_each_node_has_a_share() {
    const ROWS: u32 = 60;
    let data = tempfile::tempdir().unwrap();
    let mut command = Playground::command();
    command.args(["--replicas=1", "--data-dir"]).arg(data.path());
    Playground::spawn(&mut command).client().create_numbers("t", ROWS);

    let mut all_keys = Vec::new();
    for victim in 0..3 {
        let cluster = Playground::start_in(data.path());
        let mut client = cluster.client();
        // A transaction takes its snapshot now, so that its reads need only the rows' own nodes.
        client.query("BEGIN");
        assert_eq!(client.query("SELECT COUNT(*) FROM t"), [[ROWS.to_string()]]);
        cluster.kill(cluster.nodes[victim].pid);
        let is_lost =
            |id: &u32| match client.execute(&format!("SELECT digit FROM t WHERE id = {id}")) {
                Ok(answer) => {
                    assert_eq!(answer.text(), [[(id % 10).to_string()]]);
                    false
                }
                Err(error) => {
                    assert_eq!(error.code, NODE_UNAVAILABLE, "{error:?}");
                    true
                }
            };
        let keys: Vec<_> = (0..ROWS).filter(is_lost).collect();
        assert!(keys.len() >= 10, "node {victim} holds only {keys:?}");
        all_keys.extend(keys);
    }
    all_keys.sort();
    assert_eq!(all_keys, Vec::from_iter(0..ROWS));
}

#[test]
fn a_dead_node_fails_a_statement_with_its_address() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 100);
    let victim = cluster.nodes[2];
    cluster.kill(victim.pid);
    for sql in ["SELECT * FROM t", "SELECT COUNT(*) FROM t", "UPDATE t SET digit = 0"] {
        let error = client.error(sql);
        assert_eq!((error.code, error.status.code()), (NODE_UNAVAILABLE, tonic::Code::Unavailable));
        assert!(error.status.message().contains(&victim.address.to_string()), "{error:?}");
    }
}

#[test]
fn a_pushed_down_aggregate_sends_groups_and_not_rows() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 30_000);
    client.query("SET unnest_threads = 1");
    let sql = "SELECT digit, COUNT(*), MAX(id) FROM t GROUP BY digit ORDER BY digit";

    let groups = client.answer(sql);
    let expected = (0..10).map(|digit| [digit, 3000, 29_990 + digit].map(|n| n.to_string()));
    assert_eq!(groups.text(), expected.collect::<Vec<_>>());
    let for_groups = groups.summary.bytes_received;
    let for_rows = client.answer("SELECT * FROM t").summary.bytes_received;
    assert!(for_groups > 0 && for_groups * 20 < for_rows, "{for_groups} and {for_rows} bytes");

    let analysis = client.answer(&format!("EXPLAIN ANALYZE {sql}"));
    let column = analysis.columns.iter().position(|column| column.name == "actRows").unwrap();
    let plan = analysis.text();
    let rows_of = |operator: &str| -> u32 {
        let row = plan.iter().find(|row| row[0].contains(operator));
        row.unwrap_or_else(|| panic!("no {operator} in {plan:#?}"))[column].parse().unwrap()
    };
    assert_eq!(rows_of("TableFullScan"), 30_000);
    assert_eq!(rows_of("TableReader"), 3 * 10, "each node sends each group once");
}
