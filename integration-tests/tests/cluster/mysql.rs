//! The MySQL protocol: real clients, and packets that they would not send.

mod character_sets;

use crate::harness::{Playground, RawClient, failure_of, mariadb, python, stdout_of};

#[test]
fn pymysql_works() {
    let cluster = Playground::start();
    let mut checks = python("integration-tests/python/pymysql_checks.py");
    let output = checks.arg(cluster.mysql.port().to_string()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn the_mariadb_client_works() {
    let cluster = Playground::start();
    let mariadb = |sql| {
        let mut command = mariadb(cluster.mysql, "root", sql);
        command.arg("test");
        command
    };
    let script = "CREATE DATABASE shop; USE shop; CREATE TABLE t (a INT, b TEXT);\n\
                  -- a comment on a line of its own\n\
                  INSERT INTO t VALUES (1, 'x'), (2, NULL), (3, 'z');\n\
                  SELECT * FROM t WHERE a IN (SELECT a + 1 FROM t) ORDER BY a";
    assert_eq!(stdout_of(&mut mariadb(script)), "a\tb\n2\tNULL\n3\tz\n");
    let hinted = "EXPLAIN SELECT * FROM shop.t WHERE EXISTS \
                  (SELECT /*+ NO_DECORRELATE() */ 1 FROM shop.t s WHERE s.a = t.a + 1)";
    assert!(stdout_of(&mut mariadb(hinted)).contains("Apply"));
    assert!(failure_of(&mut mariadb("SELECT * FROM t")).contains("ERROR 1146 (42S02)"));
}

const IN_TRANSACTION: u8 = 1;
const AUTOCOMMIT: u8 = 2;

#[test]
fn a_broken_login_is_refused() {
    let cluster = Playground::start();
    let login = RawClient::login();
    for length in 0..login.len() {
        assert_eq!(RawClient::connect(&cluster).ask(1, &login[..length]), Err(1043));
    }
    assert_eq!(RawClient::connect(&cluster).ask(1, &[0xff; 200]), Err(1043));
    assert_eq!(RawClient::connect(&cluster).ask(7, &login), Err(1043));
    assert_eq!(RawClient::connect(&cluster).ask(1, &login), Ok(AUTOCOMMIT));
}

#[test]
fn other_commands_are_refused_and_the_connection_carries_on() {
    let cluster = Playground::start();
    let mut client = RawClient::connect(&cluster);
    client.ask(1, &RawClient::login()).unwrap();
    assert_eq!(client.ask(0, b""), Err(1047));
    assert_eq!(client.ask(0, b"\x04t\0"), Err(1047), "COM_FIELD_LIST");
    assert_eq!(client.ask(0, b"\xfe\xfe"), Err(1047));
    assert_eq!(client.ask(0, b"\x16SELEC"), Err(1064), "COM_STMT_PREPARE");
    assert_eq!(client.ask(0, b"\x17\x01\0"), Err(1835), "COM_STMT_EXECUTE");
    assert_eq!(client.ask(0, b"\x17\x01\0\0\0\0\x01\0\0\0"), Err(1243), "COM_STMT_EXECUTE");
    assert_eq!(client.ask(0, b"\x02\xff"), Err(1300), "COM_INIT_DB");
    assert_eq!(client.ask(0, b"\x03"), Err(1065), "COM_QUERY");
    client.send(0, b"\x19\x01\0\0\0"); // COM_STMT_CLOSE has no answer.
    assert_eq!(client.ask(0, b"\x03BEGIN"), Ok(AUTOCOMMIT | IN_TRANSACTION));
    assert_eq!(client.ask(0, b"\x03COMMIT"), Ok(AUTOCOMMIT));
    assert_eq!(client.ask(0, b"\x0e"), Ok(AUTOCOMMIT), "COM_PING");
    assert_eq!(client.ask(5, b"\x0e"), Err(1156));
}
