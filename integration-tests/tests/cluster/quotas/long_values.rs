//! Long strings count against `--memory-budget` wherever they are held.

use mysql::prelude::Queryable;

use crate::driver::connect;
use crate::harness::{Playground, RawClient};

/// The coordinator has 64 MiB of working memory, and its clients may hold 32 MiB.
fn start() -> Playground {
    Playground::spawn(Playground::command().arg("--memory-budget=1GiB"))
}

#[test]
fn strings_that_a_statement_makes_must_fit() {
    let cluster = start();
    let mut client = cluster.client();
    let long = "REPEAT('x', 10000000)";
    assert_eq!(client.query(&format!("SELECT LENGTH({long})")), [["10000000"]]);
    client.script(&format!("SET @long = {long}; CREATE TABLE t (body LONGTEXT)"));
    assert_eq!(client.query("SELECT LENGTH(@long), RIGHT(@long, 1)"), [["10000000", "x"]]);
    let ten = |item: &str| [item; 10].join(", ");
    for sql in [
        "SELECT LENGTH(REPEAT('x', 60000000))".to_owned(),
        "SELECT JSON_LENGTH(CONCAT('[', REPEAT('1,', 1000000), '1]'))".to_owned(),
        "SELECT 'a' LIKE REPEAT('%a', 1000000)".to_owned(),
        format!("SELECT {}", ten(long)),
        format!("SELECT GREATEST({}) = ''", ten("@long")),
        format!("INSERT INTO t VALUES {}", ten(&format!("({long})"))),
    ] {
        assert_eq!(client.error(&sql).code, 8176, "{sql}");
    }
}

#[test]
fn what_sessions_keep_is_bounded_and_is_given_back() {
    let cluster = start();
    let [mut greedy, mut other] = [(); 2].map(|()| cluster.client());
    greedy.query("SET @a = REPEAT('a', 12000000), @b = REPEAT('b', 12000000)");
    assert_eq!(greedy.error("SET @a = 'changed', @c = CONCAT(@a, 'c'), @d = @b").code, 8176);
    assert_eq!(greedy.query("SELECT LENGTH(@a), @c"), [["12000000", "NULL"]]);

    let prepare = format!("PREPARE many FROM 'SELECT 0 IN (1{})'", ",1".repeat(30_000));
    let request = format!("SELECT LENGTH('{}')", "x".repeat(8_000_000));
    let mut driver = connect(&cluster, "root");
    for sql in [&prepare, &request] {
        assert_eq!(other.error(sql).code, 8176);
        let refusal = driver.query_drop(sql).unwrap_err();
        assert!(matches!(refusal, mysql::Error::MySqlError(error) if error.code == 8176));
    }
    other.script("SET @small = 1; PREPARE one FROM 'SELECT 1'");

    greedy.query("SET @a = NULL, @b = NULL");
    other.query(&prepare);
    assert_eq!(driver.query_first(&request).unwrap(), Some(8_000_000));
    drop(driver);
    assert_eq!(other.query("EXECUTE many"), [["0"]]);
}

#[test]
fn a_short_read_that_meets_a_wide_row_gives_each_row_once() {
    for replicas in ["--replicas=1", "--replicas=3"] {
        let cluster = Playground::spawn(Playground::command().arg(replicas));
        let mut client = cluster.client();
        client.create_numbers("n", 600);
        client.script(
            "CREATE TABLE t (id INT PRIMARY KEY, body MEDIUMTEXT);
             INSERT INTO t SELECT id, REPEAT('x', IF(id % 200 = 199, 1000000, 1)) FROM n",
        );
        // The later rounds find the rows in the column cache.
        for _ in 0..3 {
            let sum = client.query("SELECT COUNT(*), SUM(LENGTH(body)) FROM t");
            assert_eq!(sum, [["600", "3000597"]]);
            assert_eq!(client.query("SELECT LENGTH(body) FROM t WHERE id = 199"), [["1000000"]]);
            let ids = client.query("SELECT id, LEFT(body, 1) FROM t ORDER BY id LIMIT 1000");
            assert!(ids.len() == 600 && ids.windows(2).all(|pair| pair[0] != pair[1]));
        }
    }
}

#[test]
fn reads_that_prove_larger_than_expected_ask_each_node_once() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("n", 45_000);
    client.script(
        "CREATE TABLE t (id INT PRIMARY KEY, body TEXT);
         INSERT INTO t SELECT id, REPEAT('x', 200) FROM n WHERE id < 9000; ANALYZE TABLE t",
    );
    for sql in ["SELECT * FROM t", "SELECT MAX(REPEAT('x', IF(id % 9000, 1, 300000))) FROM n"] {
        for _ in 0..5 {
            let plan = client.query(&format!("EXPLAIN ANALYZE {sql}")).concat().concat();
            assert!(plan.contains("requests:3,"), "{plan}");
        }
    }
}

#[test]
fn a_piece_or_a_file_that_there_is_no_room_for_fails_its_statement_alone() {
    let cluster = start();
    let mut greedy = cluster.client();
    greedy.script(
        "CREATE TABLE t (body LONGBLOB); SET @a = REPEAT('a', 12000000), @b = REPEAT('b', 12000000)",
    );
    let (mut raw, mut login) = (RawClient::connect(&cluster), RawClient::login());
    // The flag LOCAL_FILES.
    login[0] = 0x80;
    raw.ask(1, &login).unwrap();
    raw.send(0, b"\x16INSERT INTO test.t VALUES (?)");
    let id = raw.read()[1..5].to_vec();
    // The parameter's definition, and the end of those.
    (0..2).for_each(|_| drop(raw.read()));
    for length in [1000, 8_000_000, 1000] {
        raw.send(0, &[&[0x18], &id[..], &[0, 0], &vec![b'x'; length]].concat());
    }
    let execute = [&[0x17], &id[..], &[0, 1, 0, 0, 0], &[0, 1, 0xfc, 0]].concat();
    assert_eq!(raw.ask(0, &execute), Err(8176));

    raw.send(0, b"\x03LOAD DATA LOCAL INFILE 'f' INTO TABLE test.t");
    assert_eq!(raw.read(), b"\xfbf");
    raw.send(2, &vec![b'x'; 8_000_000]);
    raw.send(3, &vec![b'x'; 8_000_000]);
    assert_eq!(raw.ask(4, b""), Err(8176));
    assert_eq!(raw.row(b"SELECT COUNT(*) FROM test.t"), [b"0"]);
}

#[test]
fn a_long_variable_is_a_constant_like_any_other() {
    let cluster = start();
    let mut client = cluster.client();
    client.script(
        "CREATE TABLE t (doc MEDIUMTEXT, h INT, n INT); INSERT INTO t VALUES ('', 0, 0);
         SET @v = REPEAT('v', 100000); UPDATE t SET doc = @v, h = LENGTH(doc), n = LENGTH(@v)",
    );
    assert_eq!(client.query("SELECT h, n FROM t"), [["100000", "100000"]]);
}
