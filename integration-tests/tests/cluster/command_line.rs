//! `unnest sql`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::harness::{PATIENCE, Playground, failure_of, stdout_of, unnest};

fn sql(cluster: &Playground, args: &[&str]) -> Command {
    let mut command = unnest();
    command.args(["sql", "--endpoint", &cluster.endpoint()]).args(args);
    command
}

#[test]
fn results_print_in_each_format() {
    let cluster = Playground::start();
    let print = |format, query| stdout_of(&mut sql(&cluster, &["--format", format, "-e", query]));
    let set_up = r#"CREATE TABLE t (id INT PRIMARY KEY, name TEXT, price DECIMAL(4, 2));
        INSERT INTO t VALUES (1, 'a,"b"', 1.5), (2, '', NULL), (10, NULL, -20)"#;
    assert_eq!(print("csv", set_up), "");

    let query = "SELECT * FROM t ORDER BY id";
    let table = [
        "+----+-------+--------+",
        "| id | name  |  price |",
        "+----+-------+--------+",
        "|  1 | a,\"b\" |   1.50 |",
        "|  2 |       |   NULL |",
        "| 10 | NULL  | -20.00 |",
        "+----+-------+--------+\n",
    ];
    assert_eq!(stdout_of(&mut sql(&cluster, &["-e", query])), table.join("\n"));
    assert_eq!(print("csv", query), "id,name,price\n1,\"a,\"\"b\"\"\",1.50\n2,\"\",\n10,,-20.00\n");
    let parse = |text: String| serde_json::from_str::<serde_json::Value>(&text).unwrap();
    let objects = json!([
        {"id": 1, "name": "a,\"b\"", "price": 1.5},
        {"id": 2, "name": "", "price": null},
        {"id": 10, "name": null, "price": -20.0},
    ]);
    assert_eq!(parse(print("json", query)), objects);
    let awkward = "SELECT X'00FF' AS a, 1e100 AS a, DATE '2024-02-29' AS a";
    assert_eq!(
        parse(print("json", awkward)),
        json!([{"a": "0x00FF", "a_2": 1e100, "a_3": "2024-02-29"}])
    );

    let nothing = "SELECT id FROM t WHERE id < 0";
    assert_eq!([print("csv", nothing), print("json", nothing)], ["id\n", "[]\n"]);
}

#[test]
fn a_script_runs_in_one_session_from_a_file_or_a_pipe() {
    let cluster = Playground::start();
    cluster.client().query("CREATE TABLE t (a TEXT)");
    let file = tempfile::NamedTempFile::new().unwrap();
    let script = "\u{feff}BEGIN;\r\n-- one; row\r\nINSERT INTO t VALUES ('x;\r\ny');\r\n\
                  SELECT a FROM t;\r\nROLLBACK;\r\nSELECT COUNT(*) AS n FROM t\r\n";
    fs::write(&file, script).unwrap();
    let expected = "a\n\"x;\ny\"\nn\n0\n";
    assert_eq!(stdout_of(sql(&cluster, &["--format=csv", "-f"]).arg(file.path())), expected);
    assert_eq!(
        stdout_of(sql(&cluster, &["--format=csv"]).stdin(File::open(&file).unwrap())),
        expected
    );
}

#[test]
fn a_script_stops_at_its_first_failure() {
    let cluster = Playground::start();
    let file = tempfile::NamedTempFile::new().unwrap();
    let script =
        "CREATE TABLE t (a INT);\nINSERT INTO t VALUES (1);\nSELECT b FROM t;\nDELETE FROM t;";
    fs::write(&file, script).unwrap();
    let complaint = failure_of(sql(&cluster, &["-f"]).arg(file.path()));
    assert!(complaint.contains(":3: ERROR 1054 (42S22)"), "{complaint}");
    assert_eq!(cluster.client().query("SELECT a FROM t"), [["1"]]);

    assert!(failure_of(&mut sql(&cluster, &["-e", "SELECT 'open"])).starts_with("ERROR 1064"));
    assert!(
        failure_of(&mut sql(&cluster, &["-D", "nowhere", "-e", "SELECT 1"]))
            .starts_with("ERROR 1049")
    );
    let wrong_port = ["sql", "-e", "SELECT 1", "--endpoint", &cluster.mysql.to_string()];
    assert!(failure_of(unnest().args(wrong_port)).contains(&cluster.mysql.to_string()));
}

#[test]
fn text_passes_for_no_formula_in_a_spreadsheet_and_no_command_on_a_terminal() {
    let cluster = Playground::start();
    let print = |format| {
        sql(
            &cluster,
            &[format, "-e", "SELECT '=1+1' AS `@a`, -1 AS b, CHAR(27 USING utf8mb4) AS c"],
        )
    };
    assert_eq!(stdout_of(&mut print("--format=spreadsheet")), "'@a,b,c\n'=1+1,-1,\x1b\n");
    let plain = print("--format=csv").output().unwrap();
    assert_eq!(plain.stdout, b"@a,b,c\n=1+1,-1,\x1b\n");
    assert!(String::from_utf8(plain.stderr).unwrap().contains("--format spreadsheet"));
    assert!(stdout_of(&mut print("--format=table")).contains("| \\u{1b} |"));
}

#[test]
fn warnings_go_to_standard_error() {
    let cluster = Playground::start();
    let output = sql(&cluster, &["--format=csv", "-e", "SELECT 1 AS a, 1 / 0 AS b; BEGIN"])
        .output()
        .unwrap();
    assert!(output.status.success());
    assert_eq!(output.stdout, b"a,b\n1,\n");
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(warnings.contains("Warning 1365") && warnings.contains("rolled back"), "{warnings}");
}

#[test]
fn an_interrupt_cancels_a_script_that_waits_or_prints() {
    let cluster = Playground::start();
    cluster.client().create_numbers("t", 1000);
    for text in ["SELECT 1 AS id; SELECT SLEEP(3000)", "SELECT a.id FROM t a, t b, t c, t d"] {
        let mut command = sql(&cluster, &["--format=csv", "-e", text]);
        let mut script = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The rest of the output stays unread, so the second script blocks on writing it.
        let mut lines = BufReader::new(script.stdout.take().unwrap()).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "id");
        kill(Pid::from_raw(script.id().cast_signed()), Signal::SIGINT).unwrap();
        let (sender, ended) = mpsc::channel();
        std::thread::spawn(move || sender.send(script.wait_with_output()));
        let output = ended.recv_timeout(PATIENCE).expect("the script goes on").unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("cancelled"));
    }
}
