//! `unnest backup` and `unnest restore`, and the files that earlier versions wrote.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::harness::{Fleet, Playground, failure_of, mariadb, project_path, stdout_of, unnest};

fn command(cluster: &Playground, verb: &str, file: &Path) -> Command {
    let mut command = unnest();
    command.arg(verb).arg(file).args(["--endpoint", &cluster.endpoint()]);
    command
}

fn fill(cluster: &Playground) {
    let script = project_path("integration-tests/formats/contents.sql");
    stdout_of(unnest().args(["sql", "--endpoint", &cluster.endpoint(), "-f"]).arg(script));
}

/// All that contents.sql made must be there, and must go on working.
fn assert_filled(cluster: &Playground) {
    let mut client = cluster.client();
    client.query("USE shop");
    let items = [
        ["1", "pen", "1.50", "0.25", "2024-02-29", "2024-02-29 12:00:00.500", "61"],
        ["2", "日本語", "-99999999.99", "NULL", "NULL", "NULL", "NULL"],
    ];
    assert_eq!(
        client.query("SELECT id, name, price, weight, day, seen, HEX(code) FROM item"),
        items
    );
    let kinds =
        "SELECT CONCAT_WS(' ', size, tags, span, era, flags + 0, doc, at, later) FROM kinds";
    let expected = r#"m x,y -30:00:00.5 1999 258 {"a": [1, null]} 2024-02-29 12:00:00 7"#;
    for by_key in ["id = 70001", "word = 'ETE'", "title = 'strasse'", "size = 'm'"] {
        assert_eq!(client.query(&format!("{kinds} WHERE {by_key}")), [[expected]], "{by_key}");
    }
    let extras = "SELECT item, is_new, note, LENGTH(token) FROM extras WHERE label = 'OEUVRE'";
    assert_eq!(client.query(extras), [["1", "1", "none", "36"]]);
    let definition = client.query("SHOW CREATE TABLE extras").concat().concat();
    for part in
        ["tinyint(1)", "DEFAULT (uuid())", "KEY `of_item`", "REFERENCES `item`", "CHECK (item > 0)"]
    {
        assert!(definition.contains(part), "{definition}");
    }
    assert_eq!(client.query("SELECT n, total FROM totals"), [["5000", "12497500"]]);
    assert_eq!(client.query("SELECT n FROM heap FORCE INDEX (by_n) WHERE n = 4321"), [["4321"]]);
    assert_eq!(client.query("SELECT @@GLOBAL.cte_max_recursion_depth"), [["7000"]]);
    assert_eq!(client.query("SHOW GLOBAL BINDINGS").len(), 1);
    let mut ann = cluster.log_in("ann:secret").unwrap();
    assert_eq!(ann.query("SELECT COUNT(*) FROM shop.item"), [["2"]]);
    assert_eq!(ann.error("DELETE FROM shop.item").code, 1142);

    assert!(client.answer("INSERT INTO item (name) VALUES ('new')").summary.last_insert_id > 3);
    assert_eq!(client.error("INSERT INTO item (name) VALUES ('pen')").code, 1062);
    client.script("INSERT INTO heap VALUES (0); CREATE INDEX by_price ON item (price)");
    assert_eq!(client.query("SELECT COUNT(*) FROM heap"), [["5001"]]);
    client.query("ADMIN CHECK TABLE item, heap, kinds, extras");
}

#[test]
fn a_backup_beside_writers_is_one_snapshot_and_fits_a_cluster_of_another_size() {
    let folder = tempfile::tempdir().unwrap();
    let (file, source) = (folder.path().join("backup"), Playground::start());
    fill(&source);
    let mut writer = source.client();
    writer.script("CREATE TABLE a (n INT); CREATE TABLE z (n INT)");
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..10_000).take_while(|_| !is_done.load(Ordering::SeqCst)) {
                writer.script("BEGIN; INSERT INTO a VALUES (1); INSERT INTO z VALUES (1); COMMIT");
            }
        });
        stdout_of(&mut command(&source, "backup", &file));
        is_done.store(true, Ordering::SeqCst);
    });
    assert!(failure_of(&mut command(&source, "backup", &file)).contains("exists already"));
    assert!(failure_of(&mut command(&source, "restore", &file)).contains("nothing was restored"));

    let target = Fleet::start();
    let restored = stdout_of(&mut target.command(&["restore", file.to_str().unwrap()]));
    assert!(restored.ends_with("rows in 11 tables\n"), "{restored}");
    let even =
        "SELECT (SELECT COUNT(*) FROM a) = (SELECT COUNT(*) FROM z), COUNT(*) FROM shop.heap";
    assert_eq!(target.client().query(even), [["1", "5000"]]);
    target.client().query("ADMIN CHECK TABLE shop.item, shop.heap");
}

#[test]
fn a_damaged_backup_restores_nothing_and_one_of_format_1_restores_whole() {
    let (folder, cluster) = (tempfile::tempdir().unwrap(), Playground::start());
    let whole = project_path("integration-tests/formats/backup-1");
    let (cut, mut bytes) = (folder.path().join("cut"), std::fs::read(&whole).unwrap());
    bytes.pop();
    std::fs::write(&cut, bytes).unwrap();
    assert!(failure_of(&mut command(&cluster, "restore", &cut)).contains("it ends early"));
    // This client does not look at the file first.
    let sql = format!("ADMIN RESTORE LOCAL INFILE '{}'", cut.display());
    let mut mariadb = mariadb(cluster.mysql, "root", &sql);
    assert!(failure_of(mariadb.arg("--local-infile=1")).contains("it ends early"));
    assert_eq!(cluster.client().error("USE shop").code, 1049);

    cluster.client().query("SET GLOBAL innodb_lock_wait_timeout = 7");
    stdout_of(&mut command(&cluster, "restore", &whole));
    assert_eq!(cluster.client().query("SELECT @@innodb_lock_wait_timeout"), [["50"]]);
    assert_filled(&cluster);
}

/// Its nodes were killed, so it has logs to replay and a transaction that is half committed.
#[test]
fn a_data_directory_of_format_3_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let archive = project_path("integration-tests/formats/data-3.tar.gz");
    stdout_of(Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(folder.path()));
    let cluster = Playground::start_in(folder.path());
    let plan = cluster.client().query("EXPLAIN SELECT * FROM shop.heap").concat().concat();
    assert!(plan.contains("5000.00") && !plan.contains("pseudo"), "{plan}");
    assert_filled(&cluster);
    assert_eq!(cluster.client().query("SELECT COUNT(*), SUM(n) FROM shop.half"), [["40", "40"]]);
}
