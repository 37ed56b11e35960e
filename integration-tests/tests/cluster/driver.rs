//! The `mysql` crate as a client: prepared statements, and the commands beside queries.

use std::thread;

use mysql::consts::{ColumnFlags, ColumnType};
use mysql::prelude::Queryable;
use mysql::{ChangeUserOpts, Conn, OptsBuilder, Params, Row, Value};
use nix::sys::signal::{Signal, kill};

use crate::harness::{Playground, eventually, mariadb};

pub fn connect(cluster: &Playground, user: &str) -> Conn {
    let options = OptsBuilder::new().ip_or_hostname(Some("127.0.0.1")).prefer_socket(false);
    let options = options.tcp_port(cluster.mysql.port()).user(Some(user)).db_name(Some("test"));
    Conn::new(options).unwrap()
}

#[track_caller]
fn code<T: std::fmt::Debug>(result: mysql::Result<T>) -> u16 {
    match result {
        Err(mysql::Error::MySqlError(error)) => error.code,
        other => panic!("expected an error of the server: {other:?}"),
    }
}

#[track_caller]
fn number(connection: &mut Conn, sql: &str) -> u64 {
    connection.query_first(sql).unwrap().unwrap()
}

#[test]
fn every_type_goes_in_and_comes_out_in_binary_form() {
    let cluster = Playground::start();
    let mut connection = connect(&cluster, "root");
    let columns = [
        ("TINYINT", Value::Int(-128)),
        ("SMALLINT UNSIGNED", Value::Int(65_535)),
        ("MEDIUMINT", Value::Int(-8_388_608)),
        ("INT", Value::NULL),
        ("BIGINT UNSIGNED", Value::UInt(u64::MAX)),
        ("DECIMAL(5, 2)", "-1.50".into()),
        ("FLOAT", Value::Float(0.1)),
        ("DOUBLE", Value::Double(1e100)),
        ("VARCHAR(9)", "it's 数据库".into()),
        // So large that the driver sends it ahead, in pieces.
        ("LONGBLOB", Value::Bytes([0, 0xff].repeat(9 << 20))),
        ("DATE", Value::Date(2024, 2, 29, 0, 0, 0, 0)),
        ("DATETIME(3)", Value::Date(1, 2, 3, 13, 5, 0, 250_000)),
        ("TIMESTAMP", Value::Date(2001, 2, 3, 4, 5, 6, 0)),
        ("TIME(2)", Value::Time(true, 4, 3, 2, 1, 250_000)),
        ("YEAR", Value::Int(1999)),
        ("ENUM('a', 'b')", "b".into()),
        ("BIT(9)", Value::Bytes(vec![1, 2])),
        ("JSON", "[1, null]".into()),
        ("CHAR(2) COLLATE utf8mb4_general_ci", "aB".into()),
    ];
    let definitions = (0..).zip(&columns).map(|(number, (ty, _))| format!("c{number} {ty}"));
    let definitions = definitions.collect::<Vec<_>>().join(", ");
    connection.query_drop(format!("CREATE TABLE t ({definitions})")).unwrap();
    let (marks, row) = (vec!["?"; columns.len()].join(", "), columns.map(|(_, value)| value));
    let insert = connection.prep(format!("INSERT INTO t VALUES ({marks})")).unwrap();
    connection.exec_drop(&insert, Params::Positional(row.to_vec())).unwrap();
    connection.exec_drop(&insert, Params::Positional(vec![Value::NULL; row.len()])).unwrap();

    let rows: Vec<Row> = connection.exec("SELECT * FROM t ORDER BY c0 DESC LIMIT ?", (5,)).unwrap();
    let rows: Vec<_> = rows.into_iter().map(Row::unwrap).collect();
    assert!(rows == [row.to_vec(), vec![Value::NULL; row.len()]]);
    assert_eq!(code(connection.prep("SELECT nothing FROM t WHERE c0 = ?")), 1054);
    assert_eq!(code(connection.exec_drop("INSERT INTO t (c0) VALUES (?)", (128,))), 1264);
}

#[test]
fn columns_are_described_as_they_are_in_the_result() {
    let cluster = Playground::start();
    let mut connection = connect(&cluster, "root");
    connection
        .query_drop("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u DATE UNIQUE)")
        .unwrap();
    let sql = "SELECT a.id, b.id, a.u, COUNT(*) OVER () FROM t a LEFT JOIN t b ON b.id = a.id + ?";
    let statement = connection.prep(sql).unwrap();
    let key = ColumnFlags::PRI_KEY_FLAG | ColumnFlags::AUTO_INCREMENT_FLAG;
    let expected = [
        (ColumnType::MYSQL_TYPE_LONG, key | ColumnFlags::NOT_NULL_FLAG),
        (ColumnType::MYSQL_TYPE_LONG, key),
        (ColumnType::MYSQL_TYPE_DATE, ColumnFlags::UNIQUE_KEY_FLAG),
    ];
    for (column, (ty, flags)) in statement.columns().iter().zip(expected) {
        assert_eq!((column.column_type(), column.flags()), (ty, flags | ColumnFlags::BINARY_FLAG));
    }
    assert_eq!((statement.num_params(), statement.num_columns()), (1, 4));
}

#[test]
fn a_kept_plan_ends_with_the_privilege_and_the_schema_that_it_was_made_under() {
    let cluster = Playground::start();
    let mut root = cluster.client();
    root.script(
        "CREATE TABLE t (id INT PRIMARY KEY, a INT); INSERT INTO t VALUES (1, 10), (2, 20);
         CREATE USER ann; GRANT SELECT ON test.t TO ann",
    );
    let mut ann = connect(&cluster, "ann");
    let statement = ann.prep("SELECT * FROM t WHERE id = ?").unwrap();
    for (id, is_kept) in [(1, 0), (2, 1)] {
        assert_eq!(ann.exec_first(&statement, (id,)).unwrap(), Some((id, 10_u64 * id)));
        assert_eq!(number(&mut ann, "SELECT @@last_plan_from_cache"), is_kept);
    }
    root.query("ALTER TABLE t ADD b INT DEFAULT 7 FIRST");
    assert_eq!(ann.exec_first(&statement, (1,)).unwrap(), Some((7_u8, 1_u8, 10_u8)));
    root.query("REVOKE SELECT ON test.t FROM ann");
    assert_eq!(code(ann.exec_drop(&statement, (1,))), 1142);
}

#[test]
fn several_statements_give_a_result_each_until_one_fails() {
    let cluster = Playground::start();
    let mut connection = connect(&cluster, "root");
    let script =
        "CREATE TABLE t (a TEXT); INSERT INTO t VALUES (';'), ('b'); SELECT COUNT(*) FROM t;
                  SELECT nothing; DROP TABLE t";
    let mut results = connection.query_iter(script).unwrap();
    assert_eq!(results.iter().unwrap().count(), 0);
    assert_eq!(results.affected_rows(), 2);
    assert_eq!(results.iter().unwrap().count(), 0);
    assert_eq!(results.iter().unwrap().count(), 1);
    assert_eq!(code(results.iter().unwrap().next().unwrap()), 1054);
    drop(results);
    assert_eq!(number(&mut connection, "SELECT COUNT(*) FROM t; -- the end"), 2);
}

#[test]
fn a_reset_or_another_user_starts_afresh() {
    let cluster = Playground::start();
    let mut connection = connect(&cluster, "root");
    let setup =
        "CREATE TABLE t (a INT); CREATE USER ann IDENTIFIED BY 'pw'; GRANT SELECT ON t TO ann;
                 SET @v = 1, autocommit = 0; INSERT INTO t VALUES (1)";
    connection.query_drop(setup).unwrap();
    let statement = connection.prep("SELECT 1").unwrap();
    connection.reset().unwrap();
    assert_eq!(code(connection.exec_drop(&statement, ())), 1243);
    assert_eq!(
        number(
            &mut connection,
            "SELECT @v IS NULL AND @@autocommit AND NOT EXISTS (SELECT 1 FROM t)"
        ),
        1
    );

    connection.query_drop("CREATE DATABASE ci COLLATE utf8mb4_general_ci; USE ci").unwrap();
    connection.reset().unwrap();
    assert_eq!(number(&mut connection, "SELECT @@collation_database = 'utf8mb4_general_ci'"), 1);
    connection.query_drop("USE test").unwrap();

    let ann = |password: &str| {
        ChangeUserOpts::new().with_user(Some("ann".into())).with_pass(Some(password.into()))
    };
    connection.change_user(ann("pw")).unwrap();
    assert_eq!(code(connection.query_drop("DELETE FROM t")), 1142);
    assert_eq!(code(connection.change_user(ann("wrong"))), 1045);
    assert!(connection.query_drop("SELECT 1").is_err());
}

const SLEEPERS: &str =
    "SELECT ID FROM information_schema.PROCESSLIST WHERE INFO LIKE 'SELECT SLEEP%'";

#[test]
fn kill_stops_a_statement_or_a_session_of_ones_own() {
    let cluster = Playground::start();
    let (mut root, mut victim) = (cluster.client(), connect(&cluster, "root"));
    root.script("CREATE TABLE t (a INT); INSERT INTO t VALUES (1); CREATE USER ann; GRANT SELECT ON t TO ann");
    let (id, mut ann) = (victim.connection_id(), connect(&cluster, "ann"));
    victim.query_drop("BEGIN; DELETE FROM t").unwrap();
    thread::scope(|scope| {
        let sleeping = scope.spawn(|| code(victim.query_drop("SELECT SLEEP(600)")));
        eventually(|| (root.query(SLEEPERS) == [[id.to_string()]]).then_some(()));
        assert_eq!(number(&mut ann, "SELECT COUNT(*) FROM information_schema.PROCESSLIST"), 1);
        assert_eq!(code(ann.query_drop(format!("KILL QUERY {id}"))), 1095);
        root.query(&format!("KILL QUERY {id}"));
        assert_eq!(sleeping.join().unwrap(), 1317);
    });
    assert_eq!(number(&mut victim, "SELECT COUNT(*) FROM t"), 0);

    root.query(&format!("KILL {id}"));
    assert_eq!(root.answer("UPDATE t SET a = 2").summary.affected_rows, 1);
    assert!(victim.query_drop("SELECT 1").is_err());
    assert_eq!(root.error("KILL 99999").code, 1094);
}

#[test]
fn a_client_that_leaves_takes_its_statement_with_it() {
    let cluster = Playground::start();
    let mut root = cluster.client();
    let mut client = mariadb(cluster.mysql, "root", "SELECT SLEEP(600)").spawn().unwrap();
    eventually(|| root.query(SLEEPERS).pop());
    client.kill().and_then(|()| client.wait()).unwrap();
    eventually(|| root.query(SLEEPERS).is_empty().then_some(()));
}

#[test]
fn five_hundred_connections_are_held_at_once() {
    let cluster = Playground::start();
    let mut connections: Vec<_> = (0..500).map(|_| connect(&cluster, "root")).collect();
    for (connection, value) in connections.iter_mut().zip(0..) {
        assert_eq!(connection.exec_first("SELECT ? + 1", (value,)).unwrap(), Some(value + 1_u64));
    }
    assert_eq!(cluster.client().query("SHOW PROCESSLIST").len(), 501);
}

#[test]
fn a_commit_that_its_node_never_answers_has_an_unknown_outcome_on_both_protocols() {
    let cluster = Playground::spawn(Playground::command().arg("--replicas=1"));
    let mut admin = cluster.client();
    admin.query("CREATE TABLE t (id INT PRIMARY KEY)");
    // The coordinator needs the node of the first shard for its lease.
    let lease_node = admin.query("SHOW CLUSTER SHARDS")[0][1].clone();
    let paused = cluster.nodes[usize::from(lease_node == "1")].pid;
    let commits = Vec::from_iter((0..20).map(|id| {
        let (mut over_grpc, mut over_mysql) = (cluster.client(), connect(&cluster, "root"));
        over_grpc.script(&format!("BEGIN; INSERT INTO t VALUES ({id})"));
        over_mysql.query_drop(format!("BEGIN; INSERT INTO t VALUES ({id} + 100)")).unwrap();
        (over_grpc, over_mysql)
    }));
    kill(paused, Signal::SIGSTOP).unwrap();
    let commits = Vec::from_iter(commits.into_iter().map(|(mut over_grpc, mut over_mysql)| {
        (
            thread::spawn(move || over_grpc.execute("COMMIT").err()),
            thread::spawn(move || over_mysql.query_drop("COMMIT")),
        )
    }));
    let outcomes =
        Vec::from_iter(commits.into_iter().map(|(grpc, mysql)| (grpc.join(), mysql.join())));
    kill(paused, Signal::SIGCONT).unwrap();
    let (over_grpc, over_mysql): (Vec<_>, Vec<_>) =
        outcomes.into_iter().map(|(grpc, mysql)| (grpc.unwrap(), mysql.unwrap())).unzip();
    let mut over_grpc = over_grpc.iter().flatten().map(|error| (error.code, error.status.code()));
    assert!(over_grpc.any(|error| error == (1180, tonic::Code::Unknown)));
    assert!(over_mysql.into_iter().filter(Result::is_err).any(|failed| code(failed) == 1180));
}
