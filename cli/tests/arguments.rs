//! What `unnest` refuses before it starts or reaches a cluster.
//!
//! Having a test here also makes `cargo test --workspace` build the binary that
//! integration-tests/ runs.

use std::process::Command;

/// Runs `unnest`, checks that it fails, and gives its standard error.
fn complaint(args: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_unnest")).args(args).output().unwrap();
    assert!(!output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_playground_refuses_bad_numbers_of_replicas_nodes_and_bytes() {
    let free_ports = ["playground", "--mysql-port=0", "--grpc-port=0"];
    let with = |option| complaint(&[&free_ports[..], &[option]].concat());
    assert!(with("--replicas=3").contains("--replicas 3 is not supported"));
    assert!(with("--nodes=0").contains("--nodes"));
    assert!(with("--cache-size=plenty").contains("--cache-size"));
}

#[test]
fn sql_takes_one_source_of_statements() {
    assert!(complaint(&["sql", "-e", "SELECT 1", "-f", "a.sql"]).contains("cannot be used with"));
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("latin1.sql");
    let args = ["sql", "-f", path.to_str().unwrap()];
    assert!(complaint(&args).contains(&format!("cannot open {}", path.display())));
    std::fs::write(&path, b"SELECT 1;\nSELECT 'caf\xe9';").unwrap();
    assert!(complaint(&args).contains("latin1.sql:2: the text is not UTF-8"));
}

#[test]
fn an_endpoint_that_refuses_connections_is_named() {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let endpoint = format!("http://{}", socket.local_addr().unwrap());
    let complaint = complaint(&["sql", "--endpoint", &endpoint, "-e", "SELECT 1"]);
    assert!(complaint.contains(&format!("cannot connect to {endpoint}")), "{complaint}");
}

#[test]
fn a_benchmark_checks_its_options_before_it_loads() {
    assert!(complaint(&["bench", "tpch", "--query=q23"]).contains("no query is named q23: q01,"));
    assert!(complaint(&["bench", "lookups", "--scale=0.001"]).contains("a multiple of 0.01"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    assert!(complaint(&["bench", "subqueries", "--html", path]).contains("cannot write"));
}
