//! The settings that all sessions share: global variables, blacklists and global bindings.

use crate::harness::{Client, Playground};

const QUERY: &str = "SELECT a FROM t WHERE a < (SELECT SUM(u.a) + 1 FROM t u WHERE u.b = t.b)";

fn with_table(cluster: &Playground) -> Client {
    let mut client = cluster.client();
    client.query("CREATE TABLE t (a INT, b INT)");
    client.query("INSERT INTO t VALUES (1, 1), (2, 1), (7, NULL)");
    client
}

fn bind_globally(client: &mut Client) -> String {
    let hinted = QUERY.replace("SELECT SUM", "SELECT /*+ NO_DECORRELATE() */ SUM");
    client.query(&format!("CREATE GLOBAL BINDING FOR {QUERY} USING {hinted};"));
    hinted
}

fn keeps_apply(client: &mut Client, sql: &str) -> bool {
    client.query(&format!("EXPLAIN {sql}")).iter().any(|row| row[0].contains("Apply"))
}

fn runs_on_nodes(client: &mut Client, function: &str, sql: &str) -> bool {
    let plan = client.query(&format!("EXPLAIN {sql}"));
    plan.iter().any(|row| row[2] == "cop[tikv]" && row[4].contains(&format!("{function}(")))
}

#[test]
fn a_rule_is_off_from_one_reload_to_the_next() {
    let cluster = Playground::start();
    let (mut admin, mut other) = (with_table(&cluster), cluster.client());
    admin.query("INSERT INTO mysql.opt_rule_blacklist VALUES ('Decorrelate'), ('nothing')");
    assert!(!keeps_apply(&mut other, QUERY));

    admin.query("ADMIN RELOAD opt_rule_blacklist");
    assert_eq!(
        admin.query("SHOW WARNINGS"),
        [["Warning", "1105", "Unknown rule 'nothing' in mysql.opt_rule_blacklist"]]
    );
    admin.query("DELETE FROM mysql.opt_rule_blacklist");
    assert!(keeps_apply(&mut other, QUERY));

    admin.query("ADMIN RELOAD opt_rule_blacklist");
    assert!(!keeps_apply(&mut other, QUERY));
}

#[test]
fn a_blacklisted_function_runs_at_the_root() {
    let cluster = Playground::start();
    let mut client = with_table(&cluster);
    let cases = [
        ("<", "lt", "SELECT a FROM t WHERE a < 2", "1"),
        ("GT", "gt", "SELECT a FROM t WHERE a > 2", "7"),
        ("+", "plus", "SELECT MAX(a + b) FROM t", "3"),
        ("ceiling", "ceil", "SELECT a FROM t WHERE CEIL(a / 2) = 4", "7"),
        ("sum", "sum", "SELECT SUM(a) FROM t", "10"),
    ];
    for (name, function, sql, answer) in cases {
        for (stores, pushed) in [("tiflash", true), ("tidb, TiKV", false)] {
            client.query("DELETE FROM mysql.expr_pushdown_blacklist");
            client.query(&format!(
                "INSERT INTO mysql.expr_pushdown_blacklist VALUES ('{name}', '{stores}', '')"
            ));
            client.query("ADMIN RELOAD expr_pushdown_blacklist");
            assert_eq!(runs_on_nodes(&mut client, function, sql), pushed, "{name} in {stores}");
            assert_eq!(client.query(sql), [[answer]]);
        }
    }
    client.query("INSERT INTO mysql.expr_pushdown_blacklist (name) VALUES ('nothing')");
    client.query("ADMIN RELOAD expr_pushdown_blacklist");
    assert_eq!(client.query("SHOW WARNINGS").len(), 1);
}

#[test]
fn a_global_binding_holds_where_a_session_has_none() {
    let cluster = Playground::start();
    let (mut admin, mut other) = (with_table(&cluster), cluster.client());
    let hinted = bind_globally(&mut admin);
    assert!(keeps_apply(&mut other, &QUERY.replace('1', "5")));
    let normalized =
        "select a from t where a < ( select sum ( u . a ) + ? from t u where u . b = t . b )";
    assert_eq!(
        other.query("SHOW GLOBAL BINDINGS")[0][..4],
        [normalized, &hinted, "test", "enabled"]
    );
    assert!(other.query("SHOW GLOBAL BINDINGS LIKE 'update%'").is_empty());
    assert!(other.query("SHOW SESSION BINDINGS").is_empty());

    other.query(&format!("CREATE BINDING FOR {QUERY} USING {QUERY}"));
    assert!(!keeps_apply(&mut other, QUERY));
    assert!(keeps_apply(&mut admin, QUERY));

    admin.query(&format!("DROP GLOBAL BINDING FOR {QUERY}"));
    assert!(!keeps_apply(&mut admin, QUERY));
    assert!(admin.query("SELECT * FROM mysql.bind_info").is_empty());
}

#[test]
fn a_bound_statement_keeps_its_constants_and_column_names() {
    let cluster = Playground::start();
    let mut client = with_table(&cluster);
    client.query("CREATE BINDING FOR SELECT SUM(a) + 1 FROM t USING SELECT /*+ HASH_AGG() */ SUM(a) + 1 FROM t");
    let answer = client.answer("select sum(a)+5 from t");
    assert_eq!(answer.columns[0].name, "sum(a)+5");
    assert_eq!(answer.text(), [["15"]]);
    assert_eq!(client.query("SELECT @@last_plan_from_binding"), [["1"]]);
}

#[test]
fn global_settings_survive_a_restart() {
    let data = tempfile::tempdir().unwrap();
    let cluster = Playground::start_in(data.path());
    let mut client = with_table(&cluster);
    client.query("INSERT INTO mysql.opt_rule_blacklist VALUES ('run_first')");
    client.query("INSERT INTO mysql.expr_pushdown_blacklist (name) VALUES ('<')");
    // None of this is part of the client's transaction.
    client.query("BEGIN");
    client.query("SET GLOBAL autocommit = OFF, cte_max_recursion_depth = 7");
    client.query("SET GLOBAL unnest_disabled_rules = 'simplify', tidb_slow_log_threshold = 9");
    assert_eq!(client.query("SHOW VARIABLES LIKE 'tidb_slow_log_threshold'")[0][1], "9");
    client.query("SET GLOBAL character_set_connection = utf8mb4");
    client.query("SET GLOBAL collation_connection = utf8mb4_general_ci");
    assert_eq!(client.error("SET GLOBAL cte_max_recursion_depth = 8, autocommit = 2").code, 1231);
    bind_globally(&mut client);
    client.query("ROLLBACK");
    let bindings = client.query("SHOW GLOBAL BINDINGS");
    drop((client, cluster));

    let cluster = Playground::start_in(data.path());
    let mut client = cluster.client();
    assert_eq!(
        client.query("SELECT @@autocommit, @@cte_max_recursion_depth, @@unnest_disabled_rules"),
        [["0", "7", "simplify"]]
    );
    assert_eq!(client.query("SELECT @@collation_connection"), [["utf8mb4_general_ci"]]);
    assert_eq!(client.query("SHOW GLOBAL BINDINGS"), bindings);
    assert!(keeps_apply(&mut client, QUERY));
    assert!(!runs_on_nodes(&mut client, "lt", "SELECT a FROM t WHERE a < 2"));
    assert!(runs_on_nodes(&mut client, "max", "SELECT (SELECT MAX(a) FROM t)"));
}

#[test]
fn damaged_system_tables_do_not_stop_a_restart() {
    let data = tempfile::tempdir().unwrap();
    let cluster = Playground::start_in(data.path());
    let mut client = cluster.client();
    client.query("DROP TABLE mysql.opt_rule_blacklist, mysql.expr_pushdown_blacklist");
    client.query("CREATE TABLE mysql.expr_pushdown_blacklist (other INT)");
    client.query(
        "INSERT INTO mysql.global_variables VALUES ('a', 'b'), ('group_concat_max_len', '9')",
    );
    client.query("INSERT INTO mysql.bind_info VALUES ('', 'SELECT FROM', '', NOW(), '')");
    drop((client, cluster));

    let cluster = Playground::start_in(data.path());
    let mut client = cluster.client();
    assert_eq!(client.query("SELECT @@group_concat_max_len"), [["9"]]);
    assert!(client.query("SHOW GLOBAL BINDINGS").is_empty());
    client.query("ADMIN RELOAD opt_rule_blacklist");
    assert_eq!(client.error("ADMIN RELOAD expr_pushdown_blacklist").code, 1054);
}

#[test]
fn a_session_holds_a_bounded_number_of_prepared_statements() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    let limit: u32 = client.query("SELECT @@max_prepared_stmt_count")[0][0].parse().unwrap();
    for number in 0..limit {
        client.query(&format!("PREPARE s{number} FROM 'COMMIT'"));
    }
    assert_eq!(client.error("PREPARE another FROM 'COMMIT'").code, 1461);
    client.query("PREPARE s0 FROM 'ROLLBACK'");
    cluster.client().query("PREPARE another FROM 'COMMIT'");
}
