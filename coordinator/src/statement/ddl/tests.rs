//! integration-tests/sql/ddl.slt has the error codes. These tests look at what SQL cannot see, and
//! at statements too long to write out.

use itertools::Itertools;
use unnestdb_common::types::{Decimal, Value};
use unnestdb_common::{Code, Context};

use crate::catalog::DefaultValue;
use crate::parser;
use crate::parser::ast::Statement;
use crate::table::LiveCatalog;

fn error_of(script: &str) -> Option<u16> {
    LiveCatalog::for_tests("").after_script(script).err().map(|error| error.code.number())
}

fn index_names(script: &str) -> Vec<String> {
    let catalog = LiveCatalog::for_tests(script);
    catalog.test_table("t").visible_indexes().map(|index| index.name.clone()).collect()
}

#[test]
fn a_table_without_a_primary_key_gets_a_hidden_one() {
    let catalog = LiveCatalog::for_tests("CREATE TABLE t (a INT, _tidb_rowid INT)");
    let table = catalog.test_table("t");
    assert_eq!(table.primary().parts[0].field, 2);
    assert!(table.fields[2].hidden);
    assert_eq!(table.field_named("_TIDB_ROWID"), Some(1));
    assert_eq!(table.visible_indexes().count(), 0);
}

#[test]
fn an_unnamed_index_is_named_after_its_first_column() {
    assert_eq!(
        index_names(
            "CREATE TABLE t (Ab INT, `primary` INT, KEY (aB), KEY ab_2 (ab), KEY (ab), KEY (`primary`))"
        ),
        ["Ab", "ab_2", "Ab_3", "primary_2"]
    );
    let long = "x".repeat(64);
    let names = index_names(&format!("CREATE TABLE t ({long} INT, KEY ({long}), KEY ({long}))"));
    assert_eq!(names[1], "x".repeat(61) + "_2");
}

#[test]
fn unique_indexes_come_first_and_the_strictest_of_them_leads() {
    let script = "CREATE TABLE t (a INT, b INT, c VARCHAR(9) NOT NULL, d INT NOT NULL, e INT,
                                  KEY (a), UNIQUE (b), UNIQUE (c(2)), PRIMARY KEY (e));
                  CREATE UNIQUE INDEX d ON t (d)";
    assert_eq!(index_names(script), ["PRIMARY", "d", "c", "b", "a"]);
}

#[test]
fn ids_are_not_reused_and_an_old_catalog_does_not_change() {
    let create = "CREATE TABLE t (a INT); CREATE INDEX i ON t (a)";
    let first = LiveCatalog::for_tests(create);
    let indexed_again = first.after_script("DROP INDEX i ON t; CREATE INDEX i ON t (a)").unwrap();
    assert_ne!(first.test_table("t").indexes[1].id, indexed_again.test_table("t").indexes[1].id);
    let created_again = first.after_script(&format!("DROP TABLE t; {create}")).unwrap();
    assert_ne!(first.test_table("t").id, created_again.test_table("t").id);
}

#[test]
fn defaults_are_converted_to_the_column_type() {
    let catalog = LiveCatalog::for_tests(
        "CREATE TABLE t (a INT DEFAULT '7', b DECIMAL(4,1) DEFAULT -2, c INT DEFAULT 0x0102,
                         d VARCHAR(3) DEFAULT 0x41, e DATETIME(3) DEFAULT NOW(3), f INT DEFAULT NULL)",
    );
    let fields = catalog.test_table("t").visible_fields();
    let constant = |value| Some(DefaultValue::Constant(value));
    assert_eq!(
        fields.map(|(_, field)| field.default.clone()).collect_vec(),
        [
            constant(Value::Int(7)),
            constant(Value::Decimal(Decimal { units: -20, scale: 1 })),
            constant(Value::Int(258)),
            constant(Value::Text("A".into())),
            Some(DefaultValue::Now),
            None,
        ]
    );
}

#[test]
fn limits_are_exact() {
    let columns = |count: usize| (0..count).map(|n| format!("c{n} INT")).join(",");
    let check = |limit: usize, code, body: &dyn Fn(usize) -> String| {
        assert_eq!(error_of(&format!("CREATE TABLE {}", body(limit))), None);
        assert_eq!(error_of(&format!("CREATE TABLE {}", body(limit + 1))), Some(code));
    };
    check(64, 1059, &|n| format!("`{}` (a INT)", "é".repeat(n)));
    check(64, 1069, &|n| format!("t (a INT{})", ", KEY (a)".repeat(n)));
    check(16, 1070, &|n| {
        format!("t ({}, KEY ({}))", columns(n), (0..n).map(|n| format!("c{n}")).join(","))
    });
    check(768, 1071, &|n| format!("t (a VARCHAR({n}) PRIMARY KEY)"));
    check(3064, 1071, &|n| format!("t (a BLOB, b BIGINT, KEY (a({n}), b))"));
    check(1017, 1117, &|n| format!("t ({})", columns(n)));
    check(2048, 1628, &|n| format!("t (a INT) COMMENT='{}'", "c".repeat(n)));
    check(1024, 1629, &|n| format!("t (a INT COMMENT '{}')", "c".repeat(n)));
}

#[test]
fn if_exists_leaves_a_note_and_nothing_to_commit() {
    let catalog = LiveCatalog::for_tests("CREATE TABLE t (a INT)");
    for (sql, notes) in [
        ("CREATE DATABASE IF NOT EXISTS test", &[Code::DatabaseExists][..]),
        ("DROP DATABASE IF EXISTS Test", &[Code::DropMissingDatabase]),
        ("CREATE TABLE IF NOT EXISTS t (b INT)", &[Code::TableExists]),
        ("DROP TABLE IF EXISTS T, other.t", &[Code::UnknownTable, Code::UnknownTable]),
    ] {
        let Statement::Ddl(ddl) = parser::parse(sql).unwrap().statement else { panic!("{sql}") };
        let context = Context::default();
        assert!(super::plan(&catalog, &ddl, Some("test"), &context).unwrap().edits.is_empty());
        assert_eq!(context.take_warnings().iter().map(|note| note.code).collect_vec(), notes);
    }
}

#[test]
fn an_added_columns_value_for_old_rows_never_has_another_type_than_the_column() {
    let backfill = |script: &str| {
        let added = "CREATE TABLE t (a INT); ALTER TABLE t ADD c INT NOT NULL DEFAULT 5";
        LiveCatalog::for_tests(&format!("{added}; {script}")).test_table("t").fields[1]
            .backfill
            .to_string()
    };
    assert_eq!(backfill("ALTER TABLE t MODIFY c BIGINT DEFAULT 6"), "5");
    assert_eq!(backfill("ALTER TABLE t MODIFY c DOUBLE"), "NULL");
}
