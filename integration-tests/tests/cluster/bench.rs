//! `unnest bench`, at the smallest scale.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Playground, failure_of, stdout_of, unnest};

fn bench(args: &[&str], report: &Path) -> Command {
    let mut command = unnest();
    command.arg("bench").args(args).args(["--scale=0.01", "--json"]).arg(report);
    command
}

fn runs_in(report: &Path) -> Vec<Value> {
    let report: Value = serde_json::from_slice(&fs::read(report).unwrap()).unwrap();
    report["runs"].as_array().unwrap().clone()
}

/// One field of each object in a list.
fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a Value> {
    list.as_array().unwrap().iter().map(|item| &item[field]).collect()
}

/// One test, because the steps share a load.
#[test]
fn the_benchmarks_check_their_answers() {
    let (cluster, folder) = (Playground::start(), tempfile::tempdir().unwrap());
    let (report, page) = (folder.path().join("report.json"), folder.path().join("report.html"));
    let endpoint = format!("--endpoint={}", cluster.endpoint());
    let on_cluster = |args: &[&str]| bench(&[args, &[&endpoint]].concat(), &report);

    stdout_of(&mut on_cluster(&["lookups", "--clients=3", "--statements=40", "--writes=50"]));
    let run = &runs_in(&report)[0];
    assert_eq!(run["load"].as_array().unwrap().len(), 8 + 3 + 8);
    assert_eq!(each(&run["lookups"], "name"), ["point read", "insert", "update"]);
    let counts = each(&run["lookups"], "count");
    assert_eq!(counts.iter().filter_map(|count| count.as_u64()).sum::<u64>(), 120);

    for (suite, count) in [("tpch", 22), ("subqueries", 16)] {
        stdout_of(on_cluster(&[suite, "--runs=0", "--time-limit=120"]).arg("--html").arg(&page));
        let run = &runs_in(&report)[0];
        assert_eq!(run["load"], json!([]), "the data is reused");
        assert_eq!(each(&run["queries"], "answer"), vec!["right"; count]);
        assert!(each(&run["queries"], "bytes_to_root").iter().all(|sent| sent.as_u64() > Some(0)));
    }
    assert!(fs::read_to_string(&page).unwrap().contains(">rank_by_count</text>"));

    cluster.client().query("UPDATE unnest_bench_0_01.supplier SET s_acctbal = s_acctbal + 0.01");
    let complaint = failure_of(&mut on_cluster(&["subqueries", "--query=rank_by_count"]));
    assert!(complaint.contains("row 1 is 100|400931.00 instead of 100|400930.00"), "{complaint}");
    assert_eq!(each(&runs_in(&report)[0]["queries"], "answer"), ["wrong"]);
}
