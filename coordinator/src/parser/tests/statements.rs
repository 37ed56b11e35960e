//! The statements that we read token by token.

use itertools::Itertools;
use unnestdb_common::types::{ColumnType, Value};

use super::{check, notation, statement};
use crate::parser::ast::*;

fn table(database: Option<&str>, name: &str) -> TableName {
    TableName { database: database.map(str::to_owned), name: name.to_owned() }
}

fn index(kind: IndexKind, name: Option<&str>, parts: &[(&str, Option<u32>)]) -> IndexDefinition {
    let parts = parts.iter().map(|&(column, prefix)| IndexPart { column: column.into(), prefix });
    IndexDefinition { kind, name: name.map(str::to_owned), parts: parts.collect() }
}

#[track_caller]
fn create_table(sql: &str) -> CreateTable {
    let Statement::Ddl(Ddl::CreateTable(table)) = statement(sql) else { panic!("{sql}") };
    table
}

#[test]
fn writes_and_their_plans() {
    let cases = [
        (
            "INSERT INTO d.t (a, t.b) VALUES (1, DEFAULT), (a + 1, ?)",
            "insert d.t(a, b) (1, Default) (plus(a, 1), ?0)",
        ),
        ("INSERT value VALUE ((SELECT 1))", "insert value ([1])"),
        ("INSERT t () VALUES (), ()", "insert t () ()"),
        ("INSERT t SET a = 1, b := NOT a", "insert t(a, b) (1, Not(a))"),
        ("INSERT t (SELECT 1)", "insert t [1]"),
        ("INSERT t (a) (SELECT 1) UNION SELECT 2", "insert t(a) [Union([1], 2)]"),
        (
            "UPDATE t AS x SET a = b = 1, d.x.c = DEFAULT WHERE e ORDER BY f DESC LIMIT 2",
            "update t as x where e order f desc limit 2 set a = Eq(b, 1), d.x.c = Default",
        ),
        ("REPLACE t SET a = 1", "insert t(a) (1) replacing"),
        ("INSERT IGNORE t WITH c AS (SELECT 1) SELECT 2", "insert t [with c() [1]: 2] ignoring"),
        (
            "INSERT t VALUES (1) AS n (b) ON DUPLICATE KEY UPDATE a = b, t.c = DEFAULT",
            "insert t (1) as n(b) set a = b, t.c = Default",
        ),
        (
            "INSERT t SET a = 1 AS n ON DUPLICATE KEY UPDATE a = a IN (VALUES(a))",
            "insert t(a) (1) as n() set a = In(a, values(a))",
        ),
        (
            "INSERT t SELECT 1 FROM a JOIN b ON DUPLICATE KEY UPDATE a = 1",
            "insert t [1 from Inner(a, b)] set a = 1",
        ),
        ("INSERT t SELECT 1 FROM DUAL ON DUPLICATE KEY UPDATE a = 1", "insert t [1] set a = 1"),
        ("UPDATE IGNORE (t, s), u SET a = 1", "update Inner(Inner(t, s), u) set a = 1 ignoring"),
        (
            "WITH c AS (SELECT 1) UPDATE t JOIN s JOIN c ON x ON y SET a = 1",
            "update with c() [1]: Inner(t, Inner(s, c on x) on y) set a = 1",
        ),
        ("WITH c AS (SELECT 1) DELETE FROM t LIMIT 1", "delete with c() [1]: t limit 1"),
        ("DELETE d.t.*, s.*, u FROM t, s WHERE a", "delete Inner(t, s) where a only d.t, s, u"),
        (
            "DELETE FROM t.*, s USING (t, s) JOIN u USING (a)",
            "delete Inner(Inner(t, s), u using a) only t, s",
        ),
        ("DELETE FROM d.t", "delete d.t"),
        ("DELETE FROM t END WHERE a = 1 LIMIT ?", "delete t as END where Eq(a, 1) limit ?0"),
        ("EXPLAIN FORMAT = traditional (SELECT 1)", "explain [1]"),
        ("DESC ANALYZE UPDATE t SET a = 1", "analyze update t set a = 1"),
        ("DESCRIBE INSERT t SELECT 1", "explain insert t [1]"),
        ("EXPLAIN DELETE FROM t", "explain delete t"),
    ];
    check(&cases, |sql| match statement(sql) {
        Statement::Data(data) => notation::data_statement(&data),
        Statement::Explain { statement, analyze, .. } => {
            let verb = if analyze { "analyze" } else { "explain" };
            format!("{verb} {}", notation::data_statement(&statement))
        }
        other => format!("{other:?}"),
    });
}

#[test]
fn set_becomes_assignments() {
    let cases = [
        (
            "SET A = ON, b := off, c = 1 + 1",
            "Session a 'ON'; Session b 'off'; Session c plus(1, 1)",
        ),
        (
            "SET GLOBAL a = DEFAULT, b = TRUE, @@c = 1",
            "Global a Default; Global b Bool(true); Session c 1",
        ),
        ("SET @@global.a = @@b, LOCAL c = NULL", "Global a @@None.b; Session c Null"),
        (
            "SET NAMES 'UTF8' COLLATE utf8_bin, a = 1",
            "Session character_set_client 'utf8'; Session character_set_connection 'utf8'; \
             Session character_set_results 'utf8'; Session collation_connection 'utf8_bin'; Session a 1",
        ),
        (
            "SET CHARACTER SET utf8",
            "Session character_set_client 'utf8'; Session character_set_connection Default; \
             Session character_set_results 'utf8'",
        ),
        (
            "SET GLOBAL TRANSACTION READ WRITE, ISOLATION LEVEL REPEATABLE READ",
            "Global transaction_read_only Bool(false); Global transaction_isolation 'REPEATABLE-READ'",
        ),
        (
            "set session transaction isolation level read committed",
            "Session transaction_isolation 'READ-COMMITTED'",
        ),
    ];
    check(&cases, |sql| {
        let Statement::Set(settings) = statement(sql) else { panic!("{sql}") };
        let describe = |setting| match setting {
            Setting::System { scope, name, value } => {
                format!("{scope:?} {name} {}", notation::expr(&value))
            }
            Setting::NextTransaction { name, value } => format!("next {name} {value}"),
            Setting::User { name, value } => format!("@{name} {}", notation::expr(&value)),
        };
        settings.into_iter().map(describe).join("; ")
    });
}

#[test]
fn short_statements() {
    let (t, like) = (|| table(Some("d"), "t"), || Some("a%".to_owned()));
    let create_index = |kind, name| {
        let index = index(kind, name, &[("a", Some(3)), ("b", None)]);
        Statement::Ddl(Ddl::CreateIndex { table: t(), index })
    };
    let drop_index = || Statement::Ddl(Ddl::DropIndex { table: t(), name: "i".into() });
    let cases = [
        (
            "BEGIN WORK",
            Statement::Begin(Begin { snapshot: false, is_optimistic: None, is_read_only: None }),
        ),
        (
            "BEGIN OPTIMISTIC",
            Statement::Begin(Begin {
                snapshot: false,
                is_optimistic: Some(true),
                is_read_only: None,
            }),
        ),
        (
            "START TRANSACTION /*!40100 WITH CONSISTENT SNAPSHOT */",
            Statement::Begin(Begin { snapshot: true, is_optimistic: None, is_read_only: None }),
        ),
        ("COMMIT AND NO CHAIN;;", Statement::Commit),
        ("rollback work", Statement::Rollback),
        ("/* a */", Statement::Comment),
        ("USE `d`", Statement::Use("d".into())),
        ("ANALYZE TABLE d.t, u", Statement::Analyze(vec![t(), table(None, "u")])),
        ("SHOW WARNINGS", Statement::ShowWarnings),
        ("SHOW VARIABLES", Statement::ShowVariables { scope: Scope::Session, like: None }),
        (
            "SHOW GLOBAL VARIABLES LIKE 'a%'",
            Statement::ShowVariables { scope: Scope::Global, like: like() },
        ),
        ("SHOW SCHEMAS LIKE 'a%'", Statement::Show(Show::Databases { like: like() })),
        (
            "SHOW FULL TABLES IN d LIKE 'a%'",
            Statement::Show(Show::Tables { database: Some("d".into()), full: true, like: like() }),
        ),
        ("SHOW COLUMNS FROM t FROM d", Statement::ShowOverview(Overview::Columns(t()))),
        ("DESC d.t", Statement::ShowOverview(Overview::Columns(t()))),
        ("SHOW INDEX FROM d.t", Statement::Show(Show::Indexes(t()))),
        ("SHOW CREATE TABLE d.t", Statement::Show(Show::CreateTable(t()))),
        (
            "CREATE SCHEMA IF NOT EXISTS d DEFAULT CHARACTER SET utf8mb4 COLLATE = utf8mb4_bin",
            Statement::Ddl(Ddl::CreateDatabase {
                name: "d".into(),
                if_not_exists: true,
                collation: <_>::default(),
            }),
        ),
        (
            "DROP DATABASE d",
            Statement::Ddl(Ddl::DropDatabase { name: "d".into(), if_exists: false }),
        ),
        (
            "DROP TABLE IF EXISTS d.t, d.t CASCADE",
            Statement::Ddl(Ddl::DropTables { tables: vec![t(), t()], if_exists: true }),
        ),
        (
            "CREATE UNIQUE INDEX i USING BTREE ON d.t (a(3), b DESC)",
            create_index(IndexKind::Unique, Some("i")),
        ),
        ("ALTER TABLE d.t ADD INDEX (a(3), b)", create_index(IndexKind::Plain, None)),
        ("DROP INDEX i ON d.t", drop_index()),
        ("ALTER TABLE d.t DROP KEY i", drop_index()),
    ];
    for (sql, expected) in cases {
        assert_eq!(statement(sql), expected, "{sql}");
    }
}

#[test]
fn column_types_and_their_synonyms() {
    let cases = [
        ("BOOL", "tinyint"),
        ("INTEGER(11) UNSIGNED", "int unsigned"),
        ("INT8 SIGNED", "bigint"),
        ("SERIAL", "bigint unsigned"),
        ("NUMERIC", "decimal(10,0)"),
        ("DEC(38, 30)", "decimal(38,30)"),
        ("FLOAT(24)", "float"),
        ("FLOAT(25)", "double"),
        ("DOUBLE PRECISION", "double"),
        ("CHAR", "char(1)"),
        ("NATIONAL CHAR VARYING(5)", "varchar(5)"),
        ("VARCHAR(16383) BINARY CHARACTER SET utf8mb4 COLLATE utf8mb4_bin", "varchar(16383)"),
        ("VARCHAR(5) CHARSET binary", "varbinary(5)"),
        ("TEXT(63)", "tinytext"),
        ("TEXT(64)", "text"),
        ("BLOB(65536)", "mediumblob"),
        ("LONG VARBINARY", "mediumblob"),
        ("TIMESTAMP(6)", "timestamp(6)"),
    ];
    check(&cases, |ty| create_table(&format!("CREATE TABLE t (a {ty})")).columns[0].ty.to_string());
}

#[test]
fn a_table_keeps_its_options_and_the_order_of_its_keys() {
    let created = create_table(
        "CREATE TABLE IF NOT EXISTS t (
            KEY (date),
            id INT NOT NULL AUTO_INCREMENT PRIMARY KEY,
            date DATETIME(3) NULL DEFAULT NOW(3) ON UPDATE CURRENT_TIMESTAMP(3) COMMENT 'c',
            value INT DEFAULT -1 NOT NULL UNIQUE,
            CONSTRAINT u UNIQUE (id, value)
        ) AUTO_INCREMENT = 7 DEFAULT CHARSET = utf8mb4, COMMENT 't'",
    );
    assert!(created.if_not_exists);
    assert_eq!((created.first_auto_value, created.comment), (Some(7), Some("t".into())));
    let keys = [
        index(IndexKind::Plain, None, &[("date", None)]),
        index(IndexKind::Primary, None, &[("id", None)]),
        index(IndexKind::Unique, None, &[("value", None)]),
        index(IndexKind::Unique, Some("u"), &[("id", None), ("value", None)]),
    ];
    assert_eq!(created.indexes, keys);
    let [id, date, value] = created.columns.as_slice() else { panic!() };
    assert!(id.auto_increment && !value.auto_increment);
    assert_eq!(
        (value.nullable, &value.default),
        (Some(false), &Some(Expr::Literal(Value::Int(-1))))
    );
    let args = vec![Expr::Literal(Value::Int(3))];
    let expected = ColumnDefinition {
        nullable: Some(true),
        default: Some(Expr::Call { name: "now".into(), args, distinct: false }),
        on_update_now: true,
        comment: Some("c".into()),
        ..ColumnDefinition::new("date".into(), ColumnType::DateTime { fsp: 3 })
    };
    assert_eq!(*date, expected);
}
