//! LOAD DATA over the MySQL protocol. The expected rows and warnings are those of MySQL 8.4.

use std::io::Write;

use itertools::Itertools;
use mysql::prelude::Queryable;
use mysql::{Conn, LocalInfileHandler};

use super::*;
use crate::driver::connect;

/// Gives the numbers of the warnings, in ascending order.
fn load(connection: &mut Conn, clauses: &str, file: &[u8]) -> Vec<u16> {
    let file = file.to_vec();
    let send = LocalInfileHandler::new(move |_, stream| stream.write_all(&file));
    connection.set_local_infile_handler(Some(send));
    connection.query_drop(format!("{LOAD} {clauses}")).unwrap();
    let warnings: Vec<(String, u16, String)> = connection.query("SHOW WARNINGS").unwrap();
    warnings.into_iter().map(|warning| warning.1).sorted().collect()
}

fn take_rows(client: &mut Client) -> String {
    let rows = client.query("SELECT * FROM t ORDER BY 1");
    client.query("DELETE FROM t");
    rows.iter().map(|row| row.join(" ")).join(", ")
}

#[test]
fn set_computes_columns_from_the_line() {
    let cluster = Playground::start();
    let (mut connection, mut client) = (connect(&cluster, "root"), cluster.client());
    client.script(
        "CREATE TABLE t (a INT NOT NULL, b INT DEFAULT 7);
         CREATE TABLE o (k INT, v INT); INSERT INTO o VALUES (1, 10), (3, 30)",
    );
    for (clauses, rows, warnings) in [
        ("(a, @x) SET b = @X * 2", "1 5, 3 NULL", &[][..]),
        ("(@x, b) SET a = @x + 1, b = a + IFNULL(b, 0), a = a * 10", "20 5, 40 4", &[]),
        ("(@x, @y) SET a = IFNULL(@y, @x) * 2", "5 7, 6 7", &[]),
        ("SET b = DEFAULT, t.a = a + b", "8 7, 10 7", &[]),
        ("(@x, @y) SET a = @y * 2", "0 7, 5 7", &[1048]),
        ("(a, @y) SET b = a * 1000000000", "1 1000000000, 3 2147483647", &[1264]),
        ("SET b = (SELECT MAX(v) FROM o)", "1 30, 3 30", &[]),
        ("(a, @y) SET b = (SELECT v FROM o WHERE k = a)", "1 10, 3 30", &[]),
    ] {
        assert_eq!(load(&mut connection, clauses, b"1\t2.5\n3\t\\N\n"), warnings, "{clauses}");
        assert_eq!(take_rows(&mut client), rows, "{clauses}");
    }
    load(&mut connection, "(a, @y) SET b = @n := IFNULL(@n, 0) + 1", b"1\t2.5\n3\t\\N\n");
    assert_eq!(take_rows(&mut client), "1 1, 3 2");
    let variables = connection.query_first("SELECT @x, @y, @n").unwrap();
    assert_eq!(variables, Some(("3".to_owned(), None::<String>, 2)));
    assert_eq!(import(&client, &format!("{LOAD} SET c = 1"), "").unwrap_err().code, 1054);
}

#[test]
fn local_turns_bad_rows_into_warnings_whatever_the_size_of_the_file() {
    let cluster = Playground::start();
    let (mut connection, mut client) = (connect(&cluster, "root"), cluster.client());
    client.query("CREATE TABLE t (a INT PRIMARY KEY, b INT DEFAULT 7)");
    let file = "1\t1\n1\t2\n2\n3\t3\t3\n4\tx\n\\N\t5\n";
    let padding: String = (100_000..115_000).map(|id| format!("{id}\t{id}\n")).collect();
    for (padding, rows) in [("", 0), (&*padding, 15_000)] {
        let warnings = load(&mut connection, "", [file, padding].concat().as_bytes());
        assert_eq!(warnings, [1062, 1261, 1262, 1263, 1366]);
        assert_eq!(client.answer("DELETE FROM t WHERE a > 9").summary.affected_rows, rows);
        assert_eq!(take_rows(&mut client), "0 5, 1 1, 2 0, 3 3, 4 0");
    }
}

#[test]
fn a_code_page_applies_to_text_and_not_to_bytes() {
    let cluster = Playground::start();
    let (mut connection, mut client) = (connect(&cluster, "root"), cluster.client());
    client.query("CREATE TABLE t (a TEXT, b BLOB)");
    load(&mut connection, "CHARACTER SET latin1", b"\xe9\x80\t\xe9\n");
    load(&mut connection, "CHARACTER SET cp1251", b"\xe4\xe0\tx\n");
    assert_eq!(client.query("SELECT a, HEX(b) FROM t ORDER BY a"), [["é€", "E9"], ["да", "78"]]);
}
