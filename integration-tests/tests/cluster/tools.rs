//! Programs that users bring: `mariadb-dump`, SQLAlchemy and sysbench.

use std::fs::{self, File};
use std::process::Command;

use crate::harness::{Playground, project_path, python, stdout_of, unnest};

fn client_program(name: &str, cluster: &Playground) -> Command {
    let mut command = Command::new(name);
    command.args(["--no-defaults", "--host=127.0.0.1", "--user=root"]);
    command.arg(format!("--port={}", cluster.mysql.port()));
    command
}

#[test]
fn a_dump_goes_out_and_back_in() {
    let (source, folder) = (Playground::start(), tempfile::tempdir().unwrap());
    let contents = project_path("integration-tests/formats/contents.sql");
    stdout_of(unnest().args(["sql", "--endpoint", &source.endpoint(), "-f"]).arg(contents));
    let mut client = source.client();
    client.script("USE shop; SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO'");
    client.query(
        r"INSERT INTO item (id, name, code) VALUES (0, 'a''; -- \n`*/\\', X'00ff275c0a0d1a')",
    );
    client.query(
        r"CREATE TABLE `odd ``name` (`a;b` INT COMMENT 'it''s */ \n', item INT CHECK (item >= 0),
              FOREIGN KEY (item) REFERENCES item (id) ON DELETE CASCADE)",
    );
    let facts = |cluster: &Playground| {
        let mut client = cluster.client();
        let queries = [
            "SELECT *, HEX(code) FROM shop.item ORDER BY id",
            "SELECT * FROM shop.totals",
            "SHOW CREATE TABLE shop.`odd ``name`",
            "SELECT * FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = 'shop'",
        ];
        queries.map(|sql| client.query(sql))
    };
    for options in [&[][..], &["--single-transaction", "--routines", "--hex-blob"]] {
        let mut dump = client_program("mariadb-dump", &source);
        let output = dump.args(options).args(["--databases", "shop"]).output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        let (file, target) = (folder.path().join("dump.sql"), Playground::start());
        fs::write(&file, output.stdout).unwrap();
        stdout_of(client_program("mariadb", &target).stdin(File::open(&file).unwrap()));
        assert_eq!(facts(&target), facts(&source));
    }
}

#[test]
fn sqlalchemy_works() {
    let cluster = Playground::start();
    stdout_of(
        python("integration-tests/python/sqlalchemy_checks.py")
            .arg(cluster.mysql.port().to_string()),
    );
}

#[test]
fn sysbench_runs_its_transactions_as_prepared_statements() {
    let cluster = Playground::start();
    for step in ["prepare", "run"] {
        let mut sysbench = Command::new("sysbench");
        sysbench.args(["--mysql-host=127.0.0.1", "--mysql-user=root", "--mysql-db=test"]);
        sysbench.args(["--table-size=1000", "--threads=4", "--events=40", "--time=0"]);
        sysbench.arg(format!("--mysql-port={}", cluster.mysql.port()));
        stdout_of(sysbench.args(["oltp_read_write", step]));
    }
    let mut client = cluster.client();
    assert_eq!(client.query("SELECT COUNT(*), MAX(id) FROM sbtest1"), [["1000", "1000"]]);
    client.query("ADMIN CHECK TABLE sbtest1");
}
