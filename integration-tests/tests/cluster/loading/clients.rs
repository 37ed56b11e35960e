//! Loading with the MariaDB client and with `unnest import`.

use std::fs::{self, File};
use std::process::Command;

use super::*;
use crate::harness::{failure_of, stdout_of, unnest};

#[test]
fn a_mysql_client_sends_its_file() {
    let (cluster, folder) = (Playground::start(), tempfile::tempdir().unwrap());
    let mariadb = |options: &[&str], script: &str| {
        fs::write(folder.path().join("script"), script).unwrap();
        let mut command = Command::new("mariadb");
        command.args(["--no-defaults", "--batch", "--host=127.0.0.1", "--user=root", "test"]);
        command.arg(format!("--port={}", cluster.mysql.port())).args(options);
        command.current_dir(&folder).stdin(File::open(folder.path().join("script")).unwrap());
        command
    };
    fs::write(folder.path().join("rows"), lines(0..ROWS)).unwrap();
    fs::write(
        folder.path().join("bad"),
        [b"1\t1\t\xff\n", lines(0..10 * ROWS).as_bytes()].concat(),
    )
    .unwrap();
    assert!(
        failure_of(&mut mariadb(&["--local-infile=0"], &format!("{CREATE}; {LOAD}")))
            .contains("3948")
    );

    // The connection is still in step after an error in the middle of a file.
    let script = format!("{};\n{LOAD};\nSELECT ROW_COUNT() n", LOAD.replace("rows", "bad"));
    let output = mariadb(&["--local-infile=1", "--force"], &script).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("ERROR 1300"), "{output:?}");
    assert!(output.stdout.ends_with(b"n\n5000\n"), "{output:?}");
    assert_eq!(count(&mut cluster.client()), ROWS);
}

#[test]
fn unnest_import_reads_csv() {
    let (cluster, folder) = (Playground::start(), tempfile::tempdir().unwrap());
    let path = folder.path().join("rows.csv");
    let import = |options: &[&str], csv: &str| {
        fs::write(&path, csv).unwrap();
        let mut command = unnest();
        command.args(["import", "--endpoint", &cluster.endpoint(), "t"]).args(options);
        command.current_dir(&folder).stdin(File::open(&path).unwrap());
        command
    };
    let mut client = cluster.client();
    client.query(CREATE);

    let csv = "\u{feff}Name,ID\r\n\"a,\"\"b\"\"\r\nc\\n\",-1\r\n\r\n,-2\r\n\"\",-3\r\nNULL,-4";
    assert_eq!(stdout_of(&mut import(&["rows.csv"], csv)), "Imported 4 rows into t\n");
    let names = client.query("SELECT IFNULL(name, 'none') FROM t ORDER BY id DESC").concat();
    assert_eq!(names, ["a,\"b\"\r\nc\\n", "none", "", "NULL"]);
    client.query("DELETE FROM t");
    stdout_of(&mut import(&["rows.csv", "--skip-spaces"], "id, name\n1,  a b\n2, \" c\"\n"));
    assert_eq!(client.query("SELECT name FROM t ORDER BY id").concat(), ["a b", " c"]);
    client.query("DELETE FROM t");

    for (csv, expected) in [
        ("name,id\n\"a\nb\",1\n\nc,x\n", "'x' for column 'id' at line 5"),
        ("id;title\n1;a\n", "line 1: the table has no column 'title'"),
        ("1,2,a\n", "give --no-header"),
        ("", "no header"),
        ("name,ID\n1.5,1.25\n", "line 2, column 'id': '1.25' is not a whole number"),
        ("id, name\n1, a\n", "give --skip-spaces"),
    ] {
        let error = failure_of(&mut import(&["rows.csv"], csv));
        assert!(error.contains(expected), "{error}");
    }
    let error = failure_of(&mut import(&["rows.csv", "--null="], "id,name\n,\n"));
    assert!(error.contains("line 2, column 'id': '' means NULL"), "{error}");
    let tabs = ["-", "--no-header", "--delimiter", "\\t"];
    let error = failure_of(&mut import(&tabs, &(lines(0..2 * ROWS) + "1\t\"2")));
    assert!(error.contains("line 10001: a quote is never closed"), "{error}");
    assert_eq!(count(&mut client), 0);
    assert_eq!(stdout_of(&mut import(&tabs, &lines(0..ROWS))), "Imported 5000 rows into t\n");
    assert_eq!(count(&mut client), ROWS);
}

#[test]
fn bytes_that_unnest_sql_writes_as_csv_come_back_as_they_were() {
    let (cluster, file) = (Playground::start(), tempfile::NamedTempFile::new().unwrap());
    let mut client = cluster.client();
    client.script("CREATE TABLE t (a BLOB, b BIT(9)); INSERT INTO t VALUES (0x00ff0a, 258)");
    let endpoint = ["--endpoint", &cluster.endpoint()];
    let export = ["sql", "--format", "csv", "-e", "SELECT * FROM t"];
    fs::write(&file, stdout_of(unnest().args(export).args(endpoint))).unwrap();
    stdout_of(unnest().args(["import", "t"]).arg(file.path()).args(endpoint));
    assert_eq!(client.query("SELECT HEX(a), b + 0 FROM t"), [["00FF0A", "258"]; 2]);
}

#[test]
fn the_tools_of_mariadb_and_unnest_read_each_others_files() {
    let (cluster, folder) = (Playground::start(), tempfile::tempdir().unwrap());
    let mut client = cluster.client();
    client.query("CREATE TABLE t (a BLOB, b TEXT)");
    let tool = |name: &str| {
        let mut command = Command::new(name);
        command.args(["--no-defaults", "--host=127.0.0.1", "--user=root"]).current_dir(&folder);
        command.arg(format!("--port={}", cluster.mysql.port())).arg("test");
        command
    };
    fs::write(folder.path().join("t.txt"), b"\xff\xd8\t\xc3\xa9\n").unwrap();
    stdout_of(tool("mariadb-import").args(["--local", "t.txt"]));
    stdout_of(tool("mariadb-dump").arg("--result-file=dump"));
    client.query("DROP TABLE t");
    let load = ["sql", "--endpoint", &cluster.endpoint(), "-f"];
    stdout_of(unnest().args(load).arg(folder.path().join("dump")));
    assert_eq!(client.query("SELECT HEX(a), b FROM t"), [["FFD8", "é"]]);
}

#[test]
fn a_file_gives_the_same_rows_however_it_was_saved() {
    let (cluster, folder) = (Playground::start(), tempfile::tempdir().unwrap());
    let (path, mut client) = (folder.path().join("file"), cluster.client());
    let run = |arguments: &[&str], file: &[u8]| {
        fs::write(&path, file).unwrap();
        let mut command = unnest();
        command.args(arguments).arg(&path).args(["--endpoint", &cluster.endpoint()]);
        command
    };
    let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    client.query("CREATE TABLE t (full_name TEXT, price DECIMAL(7, 2), day DATE)");

    let german =
        b"Preise\r\n;;\r\nDay;Full Name;PRICE\r\n01.02.2024;\"Zo\xeb\nB\";1.234,50\r\n;;\r\n";
    let settled = ["--date-order=dmy", "--encoding=windows-1252", "--decimal-mark=comma"];
    for (given, flag) in settled.iter().enumerate() {
        let error = failure_of(run(&["import", "t"], german).args(&settled[..given]));
        assert!(
            error.contains("line 4, column") && error.contains(&flag.replace('=', " ")),
            "{error}"
        );
    }
    let script =
        "\u{feff}-- rows\r\nINSERT INTO t\r\nVALUES ('Zoë\r\nB', 1234.5, '2024-02-01');\r\n";
    let legacy = b"INSERT INTO t VALUES ('Zo\xeb\nB', 1234.5, '2024-02-01')";
    assert!(failure_of(&mut run(&["sql", "-f"], legacy)).contains("--encoding"));
    stdout_of(run(&["import", "t"], german).args(settled));
    stdout_of(&mut run(
        &["import", "t"],
        &utf16("\u{feff}day\tprice\tfull_name\r2024-02-01\t1234.5\t\"Zoë\nB\""),
    ));
    stdout_of(&mut run(&["sql", "-f"], &utf16(script)));
    stdout_of(run(&["sql", "-f"], legacy).arg(settled[1]));
    assert_eq!(client.query("SELECT * FROM t"), [["Zoë\nB", "1234.50", "2024-02-01"]; 4]);
}
