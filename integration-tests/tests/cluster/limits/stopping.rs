//! KILL and the time limits stop statements that would otherwise run for minutes, or wait for ever.

use std::thread;

use itertools::Itertools;
use unnestdb_proto::sql::value::Kind;

use crate::harness::{Client, Playground, RawClient, eventually};

/// Kills the statement once it is running, and gives its error.
#[track_caller]
fn killed(cluster: &Playground, client: &mut Client, sql: &str) -> u16 {
    let (id, mut killer) =
        (client.query("SELECT CONNECTION_ID()").concat().concat(), cluster.client());
    let running = format!(
        "SELECT 1 FROM information_schema.PROCESSLIST WHERE id = {id} AND info IS NOT NULL"
    );
    thread::scope(|scope| {
        let victim = scope.spawn(|| client.error(sql).code);
        eventually(|| killer.query(&running).pop());
        killer.query(&format!("KILL QUERY {id}"));
        victim.join().unwrap()
    })
}

#[test]
fn long_computations_are_stopped_at_the_root_and_on_the_nodes() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 5000);
    let long = |id: &str| {
        [
            format!(
                "REPEAT(CONCAT(REPEAT('a', 199999), 'b'), 100 + {id}) LIKE CONCAT('%', REPEAT('a_', 99999), 'a_a_a', REPEAT('_a', 200000), '_b_b%')"
            ),
            format!("REPEAT('é', 9000000 + {id}) REGEXP '\\\\b(é{{1,99}}){{50}}x\\\\b.'"),
            format!("LENGTH(REGEXP_REPLACE(REPEAT('A', 900000 + {id}), '.*[^A-Z]|[A-Z]', 'b'))"),
            format!(
                "JSON_CONTAINS(CONCAT('[', REPEAT('[0],', 200000 + {id}), '[1]]'), CONCAT('[', REPEAT('[1],', 200000), '[1]]'))"
            ),
            format!(
                "JSON_CONTAINS_PATH(CONCAT(REPEAT('[', 90), REPEAT('0,', 900000 + {id}), '0', REPEAT(']', 90)), 'all', CONCAT('$', REPEAT('**[0]', 90)))"
            ),
        ]
    };
    let exists = (0..1900)
        .map(|n| format!("EXISTS (SELECT 1 FROM t u WHERE u.digit = t.id + {n})"))
        .join(" OR ");
    let for_each_row = "LOCATE(id, REPEAT('é', 9000000) COLLATE utf8mb4_0900_ai_ci)".to_owned();
    let in_some_rows = "LENGTH(TRIM('a' FROM IF(id % 32 > 0, REPEAT('a', 9000000), 'x'))) = 2";
    // More rows of such strings could reach the limit on a batch's memory before they are stopped.
    let on_nodes = long("id % 2").map(|condition| format!("id < 12 AND {condition}"));
    for condition in
        long("0").into_iter().chain(on_nodes).chain([exists, for_each_row, in_some_rows.to_owned()])
    {
        let query = format!("COUNT(*) FROM t WHERE {condition}");
        let limited = format!("SELECT /*+ MAX_EXECUTION_TIME(300) */ {query}");
        assert_eq!(client.error(&limited).code, 3024, "{condition:.80}");
        assert_eq!(
            killed(&cluster, &mut client, &format!("SELECT {query}")),
            1317,
            "{condition:.80}"
        );
    }
    assert_eq!(client.query("SELECT COUNT(*) FROM t"), [["5000"]]);
}

#[test]
fn patterns_that_could_not_be_stopped_are_refused() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    assert_eq!(client.error(r"SELECT 'a' REGEXP REPEAT('\\w', 500000)").code, 3685);
    assert_eq!(client.error(&format!("SHOW VARIABLES LIKE '{}'", "%a".repeat(3000))).code, 1210);
}

#[test]
fn long_strings_give_the_same_answers_a_few_rows_at_a_time() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 200);
    let long = "IF(digit = 3, NULL, CONCAT(REPEAT('ab', 50000), id))";
    let sums = format!(
        "SELECT SUM(SUBSTR({long}, 100001)), SUM({long} LIKE '%b_7'), COUNT(MD5({long})) FROM t"
    );
    assert_eq!(client.query(&sums), [["17940", "9", "180"]]);
    let found = "SELECT REGEXP_SUBSTR(CONCAT(REPEAT('ab', 200000), 'x12y'), '[0-9]{1,200}y')";
    assert_eq!(client.query(found), [["12y"]]);
}

#[test]
fn waits_behind_a_restore_end_at_a_kill_or_at_lock_wait_timeout() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    let piece = |row: unnestdb_proto::sql::Row| match row.values[0].kind.clone() {
        Some(Kind::BinaryValue(bytes)) => bytes,
        other => panic!("{other:?}"),
    };
    let backup = client.answer("ADMIN BACKUP").rows.into_iter().flat_map(piece).collect_vec();
    // A restore whose file never ends holds the schema, and keeps commits from the system tables.
    let (mut restoring, mut login) = (RawClient::connect(&cluster), RawClient::login());
    // The flag LOCAL_FILES.
    login[0] = 0x80;
    restoring.ask(1, &login).unwrap();
    restoring.send(0, b"\x03ADMIN RESTORE LOCAL INFILE 'backup'");
    assert_eq!(restoring.read(), b"\xfbbackup");
    restoring.send(2, &backup[..backup.len() - 1]);
    client.query("SET lock_wait_timeout = 1");
    eventually(|| client.execute("SET GLOBAL wait_timeout = 99").err());

    let waiting = [
        "CREATE TABLE t (a INT)",
        "CREATE USER ann",
        "ANALYZE TABLE mysql.bind_info",
        "INSERT INTO mysql.opt_rule_blacklist VALUES ('simplify')",
        "SET GLOBAL wait_timeout = 7",
    ];
    for sql in waiting {
        assert_eq!(client.error(sql).code, 1205, "{sql}");
        assert_eq!(killed(&cluster, &mut cluster.client(), sql), 1317, "{sql}");
    }
    drop(restoring);
    client.query("SET lock_wait_timeout = DEFAULT");
    waiting.into_iter().for_each(|sql| drop(client.query(sql)));
    assert_eq!(client.query("SELECT COUNT(*) FROM mysql.opt_rule_blacklist"), [["1"]]);
}

#[test]
fn set_global_waits_for_a_locked_row_as_its_session_would() {
    let cluster = Playground::start();
    let (mut client, mut holder) = (cluster.client(), cluster.client());
    holder.script("BEGIN; INSERT INTO mysql.global_variables VALUES ('wait_timeout', '9')");
    assert_eq!(killed(&cluster, &mut client, "SET GLOBAL wait_timeout = 7"), 1317);
    client.query("SET innodb_lock_wait_timeout = 1");
    assert_eq!(client.error("SET GLOBAL wait_timeout = 7").code, 1205);
}
