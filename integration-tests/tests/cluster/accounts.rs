//! Managing accounts, and logging in to them over both protocols.

mod guessing;

use std::process::Command;

use crate::harness::{Playground, failure_of, mariadb, stdout_of};

fn who(cluster: &Playground, user: &str, password: &str) -> Command {
    let mut command = mariadb(cluster.mysql, user, "SELECT CURRENT_USER() AS who");
    command.env("MYSQL_PWD", password).arg("--skip-ssl");
    command
}

/// The account that a log-in gets, or the number of its error. Both protocols must agree.
#[track_caller]
fn log_in(cluster: &Playground, user: &str, password: &str) -> Result<String, u16> {
    // First, so that after a restart it is the one that meets a password not yet in memory.
    let output = who(cluster, user, password).output().unwrap();
    let over_mysql = match String::from_utf8(output.stdout).unwrap().strip_prefix("who\n") {
        Some(account) => Ok(account.trim().to_owned()),
        None => Err(String::from_utf8(output.stderr).unwrap()[6..10].parse().unwrap()),
    };
    let client = cluster.log_in(&format!("{user}:{password}")).map_err(|error| error.code);
    assert_eq!(
        client.map(|mut client| client.query("SELECT CURRENT_USER()").concat().concat()),
        over_mysql
    );
    over_mysql
}

#[test]
fn only_the_right_password_gets_in_also_after_a_restart() {
    let data = tempfile::tempdir().unwrap();
    for is_new in [true, false] {
        let cluster = Playground::start_in(data.path());
        if is_new {
            cluster.client().query(
                "CREATE USER ann IDENTIFIED BY 'pä:ss word, longer than a nonce', open, \
                 cy IDENTIFIED BY 'over gRPC', di IDENTIFIED BY 'by default', \
                 bob IDENTIFIED WITH mysql_native_password BY 'native'",
            );
        }
        for (user, password) in
            [("ann", "pä:ss word, longer than a nonce"), ("bob", "native"), ("open", "")]
        {
            assert_eq!(log_in(&cluster, user, "wrong"), Err(1045));
            assert_eq!(log_in(&cluster, user, password), Ok(format!("{user}@%")));
            assert_eq!(log_in(&cluster, user, password), Ok(format!("{user}@%")));
            assert_eq!(log_in(&cluster, user, &format!("{password}x")), Err(1045));
        }
        for (user, password) in
            [("ann", ""), ("bob", ""), ("Ann", ""), ("nobody", ""), ("nobody", "x")]
        {
            assert_eq!(log_in(&cluster, user, password), Err(1045));
        }
        assert!(cluster.log_in("cy:over gRPC").is_ok());
        assert_eq!(stdout_of(who(&cluster, "di", "by default").arg("--ssl")), "who\ndi@%\n");
        let refusal = "Access denied for user 'ann'@'127.0.0.1' (using password: YES)";
        assert!(failure_of(&mut who(&cluster, "ann", "wrong")).contains(refusal));
        assert_eq!(
            cluster.log_in("ann:wrong").unwrap_err().status.code(),
            tonic::Code::Unauthenticated
        );
    }
}

#[test]
fn a_client_with_another_plugin_is_switched() {
    let cluster = Playground::start();
    cluster.client().query("CREATE USER bob IDENTIFIED WITH mysql_native_password BY 'native'");
    let mut command = who(&cluster, "bob", "native");
    assert_eq!(stdout_of(command.arg("--default-auth=caching_sha2_password")), "who\nbob@%\n");
}

#[test]
fn an_account_can_be_changed_locked_and_dropped() {
    let cluster = Playground::start();
    let mut root = cluster.client();
    root.script("CREATE USER ann IDENTIFIED BY 'one', ann@'192.0.2.%'; GRANT ALL ON test.* TO ann");
    let mut ann = cluster.log_in("ann:one").unwrap();
    ann.query("ALTER USER USER() IDENTIFIED BY 'two'");
    assert_eq!(log_in(&cluster, "ann", "one"), Err(1045));
    assert_eq!(log_in(&cluster, "ann", "two"), Ok("ann@%".into()));
    ann.query("SET PASSWORD = 'three'");
    assert_eq!(ann.error("SET PASSWORD FOR root = 'mine'").code, 1227);

    root.query("ALTER USER ann ACCOUNT LOCK");
    assert_eq!(
        [log_in(&cluster, "ann", "three"), log_in(&cluster, "ann", "two")],
        [Err(3118), Err(1045)]
    );
    root.query("ALTER USER ann REQUIRE SSL ACCOUNT UNLOCK");
    assert_eq!(log_in(&cluster, "ann", "three"), Err(1045));
    root.script("ALTER USER ann REQUIRE NONE; CREATE USER ann@localhost IDENTIFIED BY 'local'");
    assert_eq!(log_in(&cluster, "ann", "three"), Err(1045));
    assert_eq!(log_in(&cluster, "ann", "local"), Ok("ann@localhost".into()));

    ann.query("CREATE TABLE t (a INT)");
    root.script("DROP USER ann, ann@localhost; FLUSH PRIVILEGES");
    assert_eq!(log_in(&cluster, "ann", "three"), Err(1045));
    root.script("CREATE USER ann; GRANT ALL ON test.* TO ann");
    // The old session does not become the new account's.
    assert_eq!(ann.error("SELECT * FROM t").code, 1142);
    assert_eq!(ann.error("SET PASSWORD = 'mine'").code, 1227);
    assert_eq!(ann.error("SHOW GRANTS").code, 1141);
}

#[test]
fn grants_are_shown_and_a_failed_statement_changes_nothing() {
    let cluster = Playground::start();
    let mut root = cluster.client();
    root.script(
        r"CREATE TABLE t (a INT); CREATE USER 'o''neil'@'10.0.0.0/8' REQUIRE SSL;
         GRANT PROCESS ON *.* TO `o'neil`@'10.0.0.0/8';
         GRANT ALL ON `my\_shop`.* TO `o'neil`@'10.0.0.0/8' WITH GRANT OPTION;
         GRANT UPDATE, SELECT, CREATE VIEW, DROP ON t TO `o'neil`@'10.0.0.0/8';
         REVOKE DROP ON TABLE test.t FROM `o'neil`@'10.0.0.0/8'",
    );
    let failures = [
        ("CREATE USER fresh, root", 1396),
        ("ALTER USER `o'neil`@'10.0.0.0/8', missing ACCOUNT LOCK", 1396),
        ("DROP USER `o'neil`@'10.0.0.0/8', missing", 1396),
        ("DROP USER `o'neil`@'10.0.0.0/8', root", 1396),
        ("GRANT DELETE ON t TO `o'neil`@'10.0.0.0/8', missing", 1410),
        ("GRANT SELECT ON missing TO root", 1146),
        ("GRANT SUPER ON test.* TO root", 1221),
        ("GRANT SUPER ON test.t TO root", 1144),
        ("REVOKE SELECT ON test.* FROM `o'neil`@'10.0.0.0/8'", 1141),
        ("REVOKE SELECT ON test.t FROM root", 1147),
        ("CREATE USER fresh@'app.example.com'", 1235),
        ("CREATE USER ''", 1235),
        ("CREATE TABLE mysql.user (a INT)", 1050),
        ("CREATE OR REPLACE VIEW mysql.user AS SELECT 1", 1347),
        ("CREATE USER a_name_that_is_longer_than_32_characters", 1470),
        ("CREATE USER fresh IDENTIFIED WITH auth_socket", 1524),
    ];
    for (sql, code) in failures {
        assert_eq!(root.error(sql).code, code, "{sql}");
    }
    assert_eq!(
        root.answer("CREATE USER IF NOT EXISTS root IDENTIFIED BY 'x'").summary.warnings[0].code,
        3163
    );
    assert_eq!(
        root.query("SELECT user, host, ssl_type, account_locked FROM mysql.user ORDER BY user"),
        [["o'neil", "10.0.0.0/8", "ANY", "N"], ["root", "%", "", "N"]]
    );
    assert_eq!(
        root.query("SHOW GRANTS FOR 'o''neil'@'10.0.0.0/8'").concat(),
        [
            "GRANT PROCESS ON *.* TO `o'neil`@`10.0.0.0/8`",
            "GRANT ALL PRIVILEGES ON `my_shop`.* TO `o'neil`@`10.0.0.0/8` WITH GRANT OPTION",
            "GRANT SELECT, UPDATE, CREATE VIEW ON `test`.`t` TO `o'neil`@`10.0.0.0/8`",
        ]
    );
    assert_eq!(
        cluster.client().query("SHOW GRANTS"),
        [["GRANT ALL PRIVILEGES ON *.* TO `root`@`%` WITH GRANT OPTION"]]
    );
}
