//! Many small loads, under the hard limit on open files that a shell gives as its soft one.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::harness::{Playground, stdout_of, unnest};

const TABLES: usize = 150;

fn start_limited(data_dir: &Path) -> Playground {
    let (playground, mut command) = (Playground::command(), Command::new("sh"));
    command.args(["-c", r#"ulimit -n 1024 && exec "$@""#, "sh"]);
    command.arg(playground.get_program()).args(playground.get_args());
    Playground::spawn(command.arg("--data-dir").arg(data_dir).stdin(Stdio::piped()))
}

fn table_files(data_dir: &Path) -> usize {
    let files = fs::read_dir(data_dir.join("node-1/rocksdb")).unwrap().map(|it| it.unwrap().path());
    files.filter(|file| file.extension().is_some_and(|it| it == "sst")).count()
}

#[test]
fn small_loads_make_no_files_of_their_own() {
    let folder = tempfile::tempdir().unwrap();
    let (backup, data_dir) = (folder.path().join("backup"), folder.path().join("data"));
    let run = |verb: &str, on: &Playground| {
        stdout_of(unnest().arg(verb).arg(&backup).args(["--endpoint", &on.endpoint()]))
    };
    let source = Playground::start();
    let mut client = source.client();
    client.create_numbers("n", 100);
    for table in 0..TABLES {
        client.query(&format!("CREATE TABLE t{table} (id INT PRIMARY KEY, v INT, KEY (v))"));
        client.query(&format!("INSERT INTO t{table} SELECT id, {table} FROM n"));
    }
    run("backup", &source);
    drop(source);

    let cluster = start_limited(&data_dir);
    run("restore", &cluster);
    let mut client = cluster.client();
    assert_eq!(client.query("SHOW CLUSTER SHARDS")[1][4], "1,2,3", "three replicas by default");
    for table in 0..20 {
        client.query(&format!("CREATE INDEX again ON t{table} (v, id)"));
    }
    assert!(table_files(&data_dir) < 20, "{}", table_files(&data_dir));
    drop(cluster);

    let cluster = start_limited(&data_dir);
    let mut client = cluster.client();
    for table in 0..TABLES {
        let found = client.query(&format!("SELECT SUM(id) FROM t{table} WHERE v = {table}"));
        assert_eq!(found, [["4950"]]);
    }
    client.query("ADMIN CHECK REPLICAS");
}
