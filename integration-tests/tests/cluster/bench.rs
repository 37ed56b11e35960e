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

#[test]
fn the_report_checks_every_recorded_answer() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| folder.path().join(name);
    let times = json!({"UnnestDB": {"q06": {"seconds": 0.25}}});
    let results = json!({"suites": {"tpch": ["q06"]}, "queries": times});
    fs::write(file("results.json"), results.to_string()).unwrap();
    let report = |ours| {
        let runs = [("DuckDB", "1"), ("DuckDB", "1"), ("UnnestDB", ours), ("UnnestDB", "1")];
        let runs = runs.map(|(engine, n)| json!([engine, [], [[n]]]));
        fs::write(file("answers.json"), json!({"q06": runs}).to_string()).unwrap();
        let mut command = unnest();
        command.args(["bench", "report"]).arg(folder.path());
        command
    };
    assert!(stdout_of(&mut report("1.0")).contains("| q06 | 250 ms |\n\nA peer confirmed 1 of"));
    assert!(fs::read_to_string(file("performance.svg")).unwrap().contains(">250 ms</text>"));
    let complaint = failure_of(&mut report("2"));
    assert!(complaint.contains("differs from DuckDB: row 1 is 2 instead of 1"), "{complaint}");
    assert!(fs::read_to_string(file("results.md")).unwrap().contains("Not confirmed: q06."));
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
