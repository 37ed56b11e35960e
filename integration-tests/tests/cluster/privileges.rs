//! What an account may do.

use crate::harness::{Client, Playground, failure_of, mariadb, stdout_of, unnest};

const SCHEMA: &str = "DROP DATABASE IF EXISTS d; CREATE DATABASE d; CREATE USER IF NOT EXISTS ann, other;
    CREATE TABLE d.t (a INT PRIMARY KEY, b INT); CREATE TABLE d.u LIKE d.t; CREATE TABLE d.w LIKE d.t;
    INSERT INTO d.t VALUES (1, 2); CREATE VIEW d.v AS SELECT a FROM d.t;
    CREATE SQL SECURITY INVOKER VIEW d.i AS SELECT a FROM d.t; CREATE VIEW d.n AS SELECT a FROM d.i";

const DENIALS: [u16; 5] = [1044, 1142, 1227, 1345, 1356];

fn start() -> (Playground, Client, Client) {
    let cluster = Playground::spawn(Playground::command().arg("--nodes=1"));
    let mut root = cluster.client();
    root.script(SCHEMA);
    let ann = cluster.log_in("ann:").unwrap();
    (cluster, root, ann)
}

#[test]
fn each_statement_needs_exactly_its_grants() {
    let (_cluster, mut root, mut ann) = start();
    let cases = include_str!("privileges.txt")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    for case in cases {
        let (sql, needs) = case.split_once(" | ").unwrap();
        let needs: Vec<_> = needs.split(" | ").map(|need| need.rsplit_once(' ').unwrap()).collect();
        // The last round leaves nothing out.
        for left_out in 0..=needs.len() {
            root.query("REVOKE ALL, GRANT OPTION FROM ann");
            for (_, (privilege, level)) in
                needs.iter().enumerate().filter(|(position, _)| *position != left_out)
            {
                root.query(&format!("GRANT {privilege} ON {level} TO ann"));
            }
            match needs.get(left_out) {
                Some(need) => {
                    let code = ann.execute(sql).err().map(|error| error.code);
                    assert!(
                        code.is_some_and(|code| DENIALS.contains(&code)),
                        "{sql} without {need:?}: {code:?}"
                    );
                }
                None => drop(ann.answer(sql)),
            }
        }
        if !["SELECT", "SHOW", "EXPLAIN"].iter().any(|verb| sql.starts_with(verb)) {
            root.script(SCHEMA);
        }
    }
}

#[test]
fn changing_nodes_needs_super_and_backups_need_everything() {
    let (_cluster, mut root, mut ann) = start();
    for sql in ["ADMIN ADD NODE 'nowhere'", "ADMIN REMOVE NODE 7"] {
        assert_eq!((ann.error(sql).code, root.error(sql).code), (1227, 1210), "{sql}");
    }
    root.query("GRANT ALL ON *.* TO ann");
    for sql in ["ADMIN BACKUP", "ADMIN RESTORE LOCAL INFILE 'file'"] {
        assert!(DENIALS.contains(&ann.error(sql).code), "{sql}");
    }
}

#[test]
fn a_denial_names_the_table_and_does_not_tell_whether_it_exists() {
    let (_cluster, mut root, mut ann) = start();
    root.query("GRANT SELECT ON d.t TO ann");
    for table in ["u", "missing"] {
        let error =
            ann.error(&format!("SELECT 1 FROM d.t WHERE EXISTS (SELECT nonsense FROM d.{table})"));
        let expected = format!(
            "ERROR 1142 (42000): SELECT command denied to user 'ann'@'localhost' for table '{table}'"
        );
        assert_eq!(
            (error.status.code(), error.status.message()),
            (tonic::Code::PermissionDenied, &*expected)
        );
    }
    for sql in
        ["DESCRIBE d.missing", "DROP TABLE IF EXISTS d.missing", "UPDATE d.missing SET a = 1"]
    {
        assert_eq!(ann.error(sql).code, 1142, "{sql}");
    }
    assert_eq!(["USE test", "USE missing"].map(|sql| ann.error(sql).code), [1044, 1044]);
    assert_eq!(ann.query("SHOW DATABASES"), [["d"], ["information_schema"]]);
    assert_eq!(ann.query("SHOW TABLES FROM d"), [["t"]]);
    let described = "SELECT TABLE_NAME FROM information_schema.COLUMNS
        UNION SELECT TABLE_NAME FROM information_schema.STATISTICS
        UNION SELECT TABLE_NAME FROM information_schema.VIEWS";
    assert_eq!(ann.query(described), [["t"]]);
    root.query("GRANT SHOW DATABASES ON *.* TO ann");
    assert_eq!(ann.query("SHOW DATABASES"), [["d"], ["information_schema"], ["mysql"], ["test"]]);
    assert_eq!(ann.query("SHOW TABLES FROM d"), [["t"]]);
}

#[test]
fn a_revoke_holds_at_once_in_a_transaction_and_for_what_is_prepared() {
    let (_cluster, mut root, mut ann) = start();
    root.query("GRANT SELECT ON d.* TO ann");
    ann.script("PREPARE s FROM 'SELECT a FROM d.t'; PREPARE c FROM 'DROP TABLE d.t'; BEGIN");
    assert_eq!(ann.query("EXECUTE s"), [["1"]]);
    root.query("REVOKE SELECT ON d.* FROM ann");
    assert_eq!(
        ["EXECUTE s", "EXECUTE c", "SELECT a FROM d.t"].map(|sql| ann.error(sql).code),
        [1142; 3]
    );
}

#[test]
fn a_grant_on_a_successor_does_not_open_what_an_older_transaction_still_sees() {
    let (_cluster, mut root, mut ann) = start();
    root.query("GRANT SELECT ON d.w TO ann");
    ann.script("BEGIN; SELECT * FROM d.w");
    root.script(
        "CREATE OR REPLACE VIEW d.v AS SELECT 0; DROP TABLE d.t, d.w; CREATE TABLE d.t (public INT);
         GRANT SELECT ON d.* TO ann",
    );
    assert_eq!(
        ["d.t", "d.v"].map(|name| ann.error(&format!("SELECT * FROM {name}")).code),
        [1412; 2]
    );
    ann.script("SELECT * FROM d.u, d.w; COMMIT");
    assert_eq!(ann.query("SELECT * FROM d.v"), [["0"]]);
}

#[test]
fn a_result_names_the_view_and_not_its_table() {
    let (cluster, mut root, _) = start();
    root.query("CREATE VIEW test.open (shown) AS SELECT b FROM d.t");
    let mut command = mariadb(cluster.mysql, "root", "SELECT shown FROM test.open o");
    let described = stdout_of(command.args(["--table", "--column-type-info"]));
    assert!(
        described.contains("Database:   `test`\nTable:      `o`\nOrg_table:  `open`"),
        "{described}"
    );
}

#[test]
fn a_view_has_what_its_definer_has_now() {
    let (cluster, mut root, mut ann) = start();
    root.script("GRANT SELECT ON d.t TO other; GRANT CREATE VIEW ON d.* TO other");
    let mut other = cluster.log_in("other:").unwrap();
    other
        .query("CREATE VIEW d.x AS SELECT a, CURRENT_USER() AS definer, USER() AS reader FROM d.t");
    root.query("GRANT SELECT ON d.x TO ann");
    assert_eq!(ann.query("SELECT * FROM d.x"), [["1", "other@%", "ann@localhost"]]);
    root.query("REVOKE SELECT ON d.t FROM other");
    assert_eq!(
        [&mut ann, &mut root].map(|client| client.error("SELECT * FROM d.x").code),
        [1356; 2]
    );
    root.query("DROP USER other");
    assert_eq!(ann.error("SELECT * FROM d.x").code, 1449);
}

#[test]
fn an_import_needs_insert() {
    let (cluster, mut root, _) = start();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "a,b\n5,6\n").unwrap();
    let mut import = unnest();
    import
        .args(["import", "-u", "ann", "-D", "d", "--endpoint", &cluster.endpoint(), "u"])
        .arg(file.path());
    root.query("GRANT SELECT ON d.u TO ann");
    assert!(failure_of(&mut import).contains("INSERT command denied"));
    root.script("REVOKE SELECT ON d.u FROM ann; GRANT INSERT ON d.u TO ann");
    stdout_of(&mut import);
    assert_eq!(root.query("SELECT * FROM d.u"), [["5", "6"]]);
}
