//! Watching and stopping a cluster: logs, metrics, status and shutdown.

use std::io::Read;
use std::net::TcpStream;
use std::process::Stdio;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;
use unnestdb_proto::sql::execute_response::Part;

use crate::harness::{Secured, Server, block_on, eventually, failure_of, mariadb, stdout_of};

/// The value of one series, such as `name{label="value"}`.
fn metric(cluster: &Secured, server: &Server, series: &str) -> f64 {
    let (status, text) = server.get("/metrics", &cluster.read("cluster/metrics-token"));
    assert_eq!(status, 200);
    text.lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
        .unwrap_or(0.0)
}

#[test]
fn a_query_id_follows_reads_and_writes_onto_the_nodes() {
    let cluster = Secured::start(&[]);
    let mut root = cluster.root();
    root.create_numbers("t", 100);
    root.script("BEGIN; UPDATE t SET digit = 0");
    for (sql, kind) in
        [("COMMIT", "write"), ("SELECT COUNT(*) FROM t WHERE id IN (SELECT digit FROM t)", "scan")]
    {
        let id = root.answer(sql).summary.query_id;
        let statement = cluster.coordinator.event("query_id", &id);
        assert_eq!(
            (&statement["sql"], &statement["client"]),
            (&sql.into(), &"root@localhost".into())
        );
        for (node, _) in &cluster.nodes {
            assert_eq!(node.event("query_id", &id)["kind"], kind);
        }
    }
}

#[test]
fn the_slow_query_log_has_only_what_passed_the_threshold() {
    let cluster = Secured::start(&["--slow-query-log=slow.log"]);
    let mut root = cluster.root();
    root.query("SET GLOBAL tidb_slow_log_threshold = 1000000");
    root.create_numbers("t", 100);
    let fast = root.answer("SELECT SUM(id) FROM t").summary.query_id;
    root.query("SET GLOBAL tidb_slow_log_threshold = 0");
    let slow = root.answer("SELECT SUM(id)\nFROM t WHERE digit + id >= 0").summary.query_id;

    let log = cluster.read("slow.log");
    assert!(!log.contains(&fast) && !cluster.coordinator.log().contains(&slow));
    let entry: Value = serde_json::from_str(log.lines().last().unwrap()).unwrap();
    assert_eq!((&entry["query_id"], &entry["database"]), (&slow.into(), &"test".into()));
    assert_eq!(entry["sql"], "SELECT SUM(id) FROM t WHERE digit + id >= ?");
    assert_eq!(entry["rows_scanned"], 100);
}

#[test]
fn metrics_count_what_happened_and_need_their_token() {
    let cluster = Secured::start(&[]);
    let (coordinator, node) = (&cluster.coordinator, &cluster.nodes[1].0);
    let mut root = cluster.root();
    root.create_numbers("t", 100);
    root.script("DELETE FROM t WHERE id = 1; DELETE FROM t WHERE digit = 2");
    root.error("SELECT * FROM missing");
    assert!(cluster.log_in(Some("root:wrong")).is_err());
    let expected = [
        ("unnest_statement_seconds_count{kind=\"delete\"}", 2.0),
        ("unnest_statement_errors_total{code=\"1146\"}", 1.0),
        ("unnest_refused_logins_total", 1.0),
        ("unnest_sessions", 1.0),
    ];
    for (series, value) in expected {
        assert_eq!(metric(&cluster, coordinator, series), value, "{series}");
    }
    assert!(metric(&cluster, node, "unnest_node_request_seconds_count{kind=\"scan\"}") >= 1.0);
    assert!(metric(&cluster, node, "unnest_node_disk_bytes") > 0.0);
    for server in [coordinator, node] {
        assert_eq!(server.get("/metrics", "wrong"), (401, String::new()));
        assert_eq!(stdout_of(&mut server.health_command()), "serving\n");
    }
}

#[test]
fn the_monitoring_port_closes_a_silent_connection() {
    let cluster = Secured::start(&[]);
    let mut silent = TcpStream::connect(cluster.coordinator.metrics).unwrap();
    silent.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    assert_eq!(cluster.coordinator.get("/health", ""), (200, "serving\n".into()));
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
}

#[test]
fn status_shows_sizes_and_a_node_that_is_down() {
    let mut cluster = Secured::start(&["--shards=4"]);
    cluster.root().create_numbers("t", 1000);
    let mut status = cluster.client_command();
    let text = stdout_of(status.args(["cluster", "status"]));
    assert!(text.contains("KiB") && text.ends_with("2 of 2 nodes are up\n"), "{text}");
    let column = |rows: &Value, name: &str| {
        rows.as_array().unwrap().iter().map(|row| row[name].clone()).collect::<Vec<_>>()
    };
    let healthy: Value = serde_json::from_str(&stdout_of(status.arg("--json"))).unwrap();
    assert_eq!(column(&healthy["nodes"], "shards"), [3, 2]);
    assert_eq!(column(&healthy["shards"], "node"), [1, 1, 2, 1, 2]);
    assert!(column(&healthy["shards"], "bytes").iter().all(|bytes| bytes.as_u64() > Some(1000)));

    // The node with the accounts.
    let (first, address) = &mut cluster.nodes[0];
    first.signal(Signal::SIGSTOP);
    assert!(failure_of(&mut status).contains(&format!("storage node 1 at {address}")));
    first.signal(Signal::SIGCONT);
    first.signal(Signal::SIGTERM);
    assert!(first.wait().success());
    assert!(failure_of(&mut status).contains(&format!("Cannot reach storage node 1 at {address}")));
    let sick: Value = serde_json::from_slice(&status.output().unwrap().stdout).unwrap();
    assert_eq!((&healthy["healthy"], &sick["healthy"]), (&true.into(), &false.into()));
    assert_eq!(column(&sick["nodes"], "state"), ["down", "up"]);
    assert_eq!(column(&sick["shards"], "bytes").iter().filter(|bytes| bytes.is_null()).count(), 3);
}

/// More than the buffers between a statement and its client hold: 90,000 rows of 500 bytes.
const LARGE: &str = "SELECT REPEAT('x', 500) AS x FROM t a, t b";

#[test]
fn sigterm_lets_running_statements_finish_and_refuses_new_ones() {
    let mut cluster = Secured::start(&["--shutdown-timeout=600"]);
    let (mut root, mut idle) = (cluster.root(), cluster.root());
    root.create_numbers("t", 300);
    idle.script("BEGIN; DELETE FROM t");
    let mut stream = root.stream(root.request(LARGE)).unwrap();
    block_on(stream.message()).unwrap();
    let mut command = mariadb(cluster.mysql, "root", &format!("{LARGE}; SELECT 'too late'"));
    command.env("MYSQL_PWD", cluster.read("client/root-password")).args(["--quick", "test"]);
    let mut client = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    client.stdout.as_mut().unwrap().read_exact(&mut [0; 2]).unwrap();

    cluster.coordinator.signal(Signal::SIGTERM);
    eventually(|| idle.execute("SELECT 1").err());
    assert_eq!(cluster.coordinator.get("/health", ""), (503, "stopping\n".into()));
    let output = client.wait_with_output().unwrap();
    let lines = output.stdout.split(|byte| *byte == b'\n');
    assert_eq!(lines.filter(|line| line.len() == 500).count(), 90_000);
    assert!(String::from_utf8(output.stderr).unwrap().contains("ERROR 1053"));
    let mut rows = 0;
    let last = loop {
        match block_on(stream.message()).unwrap().unwrap().part.unwrap() {
            Part::Rows(more) => rows += more.rows.len(),
            last => break last,
        }
    };
    assert!(matches!((rows, last), (90_000, Part::Summary(_))));
    assert!(cluster.coordinator.wait().success());

    cluster.start_coordinator(&[]);
    assert_eq!(cluster.root().query("SELECT COUNT(*) FROM t"), [["300"]]);
}

#[test]
fn sigterm_of_a_node_leaves_no_commit_on_its_lines_in_doubt() {
    let cluster = Secured::start(&[]);
    cluster.root().query("CREATE TABLE t (id INT PRIMARY KEY)");
    let node = &cluster.nodes[1].0;
    std::thread::scope(|scope| {
        for writer in 0..8 {
            let mut client = cluster.root();
            scope.spawn(move || {
                let insert = |id| client.execute(&format!("INSERT INTO t VALUES ({id})")).err();
                let mut ids = (0..100_000).map(|row| (row * 8 + writer) * 1000);
                let error = ids.find_map(insert).unwrap();
                assert_eq!(error.code, 9002);
                assert!(!error.status.message().contains("unknown"), "{}", error.status.message());
            });
        }
        let answered = || metric(&cluster, node, "unnest_node_line_requests_total");
        eventually(|| (answered() > 200.0).then_some(()));
        node.signal(Signal::SIGTERM);
    });
}

#[test]
fn a_statement_that_outlasts_the_timeout_does_not_keep_the_coordinator() {
    let mut cluster = Secured::start(&["--shutdown-timeout=1"]);
    let mut root = cluster.root();
    root.create_numbers("t", 300);
    let mut unread = root.stream(root.request(LARGE)).unwrap();
    block_on(unread.message()).unwrap();
    cluster.coordinator.signal(Signal::SIGTERM);
    assert!(cluster.coordinator.wait().success());
    assert_eq!(cluster.coordinator.event("level", "WARN")["abandoned"], 1);
    assert!(!cluster.coordinator.log().contains("panicked"));
}
