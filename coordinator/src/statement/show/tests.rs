use itertools::Itertools;

use super::columns::list_columns;
use crate::catalog::Listing;
use crate::parser;
use crate::parser::ast::{Overview, Statement};
use crate::table::LiveCatalog;

fn show(catalog: &LiveCatalog, sql: &str) -> Listing {
    let access = crate::accounts::Access::unrestricted();
    match parser::parse(sql).unwrap().statement {
        Statement::Show(show) => {
            super::catalog::list_catalog(catalog, &show, Some("test"), &access, <_>::default())
                .unwrap()
        }
        Statement::ShowOverview(Overview::Columns(table)) => {
            list_columns(catalog.test_table(&table.name))
        }
        _ => panic!("{sql}"),
    }
}

/// The header, then the rows.
fn lines(catalog: &LiveCatalog, sql: &str) -> Vec<String> {
    let Listing { names: header, rows } = show(catalog, sql);
    let rows = rows.iter().map(|row| row.iter().join("|"));
    std::iter::once(header.join("|")).chain(rows).collect()
}

const ORDERS: &str = "CREATE TABLE t (
    id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY, code CHAR(3) DEFAULT 'a' COMMENT 'why', note TEXT,
    at TIMESTAMP(2) DEFAULT NOW(2) ON UPDATE NOW(2), n INT, KEY (note(4), n), UNIQUE (code)
) AUTO_INCREMENT = 5";

#[test]
fn lists_names_in_order() {
    let catalog = LiveCatalog::for_tests(
        "CREATE DATABASE shop; CREATE TABLE b (a INT); CREATE TABLE ab (a INT); CREATE TABLE B (a INT)",
    );
    assert_eq!(
        lines(&catalog, "SHOW DATABASES"),
        ["Database", "information_schema", "shop", "test"]
    );
    assert_eq!(lines(&catalog, "SHOW DATABASES LIKE 's%'"), ["Database (s%)", "shop"]);
    assert_eq!(lines(&catalog, "SHOW TABLES"), ["Tables_in_test", "B", "ab", "b"]);
    assert_eq!(lines(&catalog, "SHOW TABLES FROM shop"), ["Tables_in_shop"]);
    assert_eq!(
        lines(&catalog, "SHOW FULL TABLES LIKE '_b'"),
        ["Tables_in_test (_b)|Table_type", "ab|BASE TABLE"]
    );
}

#[test]
fn lists_columns() {
    assert_eq!(
        lines(&LiveCatalog::for_tests(ORDERS), "SHOW COLUMNS FROM t"),
        [
            "Field|Type|Null|Key|Default|Extra",
            "id|int unsigned|NO|PRI|NULL|auto_increment",
            "code|char(3)|YES|UNI|a|",
            "note|text|YES|MUL|NULL|",
            "at|timestamp(2)|YES||CURRENT_TIMESTAMP(2)|DEFAULT_GENERATED on update CURRENT_TIMESTAMP(2)",
            "n|int|YES||NULL|",
        ]
    );
}

#[test]
fn lists_index_parts() {
    assert_eq!(
        lines(&LiveCatalog::for_tests(ORDERS), "SHOW INDEX FROM t")[1..],
        [
            "t|0|PRIMARY|1|id|A|NULL|NULL|NULL||BTREE|||YES|NULL",
            "t|0|code|1|code|A|NULL|NULL|NULL|YES|BTREE|||YES|NULL",
            "t|1|note|1|note|A|NULL|4|NULL|YES|BTREE|||YES|NULL",
            "t|1|note|2|n|A|NULL|NULL|NULL|YES|BTREE|||YES|NULL",
        ]
    );
}

#[test]
fn create_table_has_mysqls_layout() {
    assert_eq!(
        lines(&LiveCatalog::for_tests(ORDERS), "SHOW CREATE TABLE t")[1],
        "t|CREATE TABLE `t` (
  `id` int unsigned NOT NULL AUTO_INCREMENT,
  `code` char(3) DEFAULT 'a' COMMENT 'why',
  `note` text,
  `at` timestamp(2) NULL DEFAULT CURRENT_TIMESTAMP(2) ON UPDATE CURRENT_TIMESTAMP(2),
  `n` int DEFAULT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `code` (`code`),
  KEY `note` (`note`(4),`n`)
) ENGINE=InnoDB AUTO_INCREMENT=5 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin"
    );
}

#[test]
fn create_table_parses_back_to_the_same_definition() {
    let original = LiveCatalog::for_tests(
        r#"CREATE TABLE `a``b; --` (
            `x``'"\ ?
y` VARCHAR(30) NOT NULL DEFAULT 'it''s \\ \0 \n \r \Z \% "日本" ' COMMENT '*/ \'; DROP TABLE t; \\',
            b VARBINARY(4) DEFAULT 0x00FF275C, c BINARY(2) DEFAULT '', d VARBINARY(1) DEFAULT '',
            e FLOAT DEFAULT 1.2345678, f FLOAT DEFAULT 3.402823466e38, g DOUBLE DEFAULT -1.2345678901234567e-300,
            h DECIMAL(30,10) DEFAULT -12345678901234567890.5, i BIGINT UNSIGNED DEFAULT 18446744073709551615,
            j DATE DEFAULT '2024-02-29', k DATETIME(6) DEFAULT '1999-12-31 23:59:59.000001',
            l TIMESTAMP NULL, m DATETIME NOT NULL DEFAULT NOW() ON UPDATE NOW(), n MEDIUMBLOB DEFAULT NULL,
            o CHAR(4) DEFAULT 'NULL', p BOOL DEFAULT TRUE,
            UNIQUE `k``)` (b(2), j), KEY (n(9))
        ) COMMENT = 'line\nbreak \\'''"#,
    );
    let rows = show(&original, "SHOW CREATE TABLE `a``b; --`").rows;
    let copy = LiveCatalog::for_tests(&rows[0][1].to_string());
    assert_eq!(copy.test_table("a`b; --"), original.test_table("a`b; --"));
}
