//! What is refused, and with which error.

use unnestdb_common::Code;

use super::{check, error, parse};

/// What an error of that code quotes, or else the whole outcome.
fn quoted(sql: &str, code: Code) -> String {
    match parse(sql) {
        Ok(_) => "accepted".to_owned(),
        Err(error) if error.code != code => error.to_string(),
        Err(error) => {
            let (_, rest) = error.message.split_once(" '").unwrap();
            rest.rsplit_once('\'').unwrap().0.to_owned()
        }
    }
}

#[test]
fn features_of_mysql_that_we_lack_are_named() {
    let cases = [
        ("SELECT LAG(a) IGNORE NULLS OVER ()", "IGNORE NULLS"),
        ("SELECT NTH_VALUE(a, 2) FROM LAST OVER () FROM t", "FROM LAST"),
        ("SELECT SUM(a) OVER (ORDER BY b GROUPS 1 PRECEDING)", "GROUPS"),
        ("SELECT COUNT(DISTINCT a) OVER ()", "DISTINCT in a window function"),
        ("SELECT GROUP_CONCAT(a) OVER ()", "GROUP_CONCAT as a window function"),
        ("SELECT * FROM t PARTITION (p)", "partitioned tables"),
        ("SELECT * FROM JSON_TABLE(a, '$' COLUMNS (b INT PATH '$')) j", "JSON_TABLE"),
        ("SELECT * FROM (VALUES ROW(1)) v", "VALUES ROW"),
        ("SELECT * FROM t FOR UPDATE SKIP LOCKED", "SKIP LOCKED"),
        ("SELECT * FROM t FOR SHARE", "FOR SHARE"),
        ("SELECT (SELECT a FROM t FOR UPDATE)", "FOR UPDATE in a subquery, a view or a write"),
        ("SELECT (SELECT a FROM t LOCK IN SHARE MODE)", "LOCK IN SHARE MODE"),
        ("SELECT SQL_CALC_FOUND_ROWS 1", "SQL_CALC_FOUND_ROWS"),
        ("SELECT a INTO @a FROM t", "SELECT ... INTO"),
        ("SELECT a SOUNDS LIKE b", "SOUNDS LIKE"),
        ("SELECT MATCH (a) AGAINST ('b')", "full-text search"),
        ("SELECT a COLLATE utf8mb4_turkish_ci", "collation utf8mb4_turkish_ci"),
        ("SELECT _latin1'a'", "character set latin1"),
        ("SELECT CAST(a AS YEAR)", "CAST to YEAR"),
        ("DELETE IGNORE FROM t", "DELETE IGNORE"),
        ("UPDATE t SET a = DEFAULT(b)", "DEFAULT()"),
        ("EXPLAIN FORMAT='json' SELECT 1", "EXPLAIN FORMAT=json"),
        ("SHOW GRANTS FOR u USING r", "roles"),
        ("CREATE VIEW v AS SELECT a FROM t WITH CHECK OPTION", "WITH CHECK OPTION"),
        ("CREATE USER 'u'@'%' PASSWORD EXPIRE", "an account's PASSWORD"),
        ("GRANT SELECT (a) ON t TO u", "privileges on columns"),
        ("GRANT CREATE ROUTINE ON *.* TO u", "the privilege CREATE ROUTINE"),
        ("GRANT SELECT ON `a%`.* TO u", "wildcards in the database of a GRANT"),
        ("CREATE TEMPORARY TABLE t (a INT)", "CREATE TEMPORARY TABLE"),
        ("CREATE TABLE t (a INT) PARTITION BY HASH (a)", "partitioned tables"),
        ("CREATE TABLE t (a INT) COLLATE utf8mb4_0900_as_cs", "collation utf8mb4_0900_as_cs"),
        ("CREATE TABLE t (a INT AS (1))", "generated columns"),
        ("CREATE TABLE t (a INT DEFAULT (1 + 1))", "expressions as column defaults"),
        ("CREATE TABLE t (a ENUM('a') CHARSET binary)", "a binary ENUM or SET"),
        ("CREATE TABLE t (a DECIMAL(39))", "DECIMAL with more than 38 digits"),
        ("CREATE DATABASE d ENCRYPTION = 'Y'", "ENCRYPTION"),
        ("SELECT CAST(a AS CHAR CHARSET latin1)", "character set latin1"),
        ("ALTER TABLE t ORDER BY a", "ALTER TABLE ... ORDER BY"),
    ];
    check(&cases, |sql| quoted(sql, Code::NotSupported));
}

#[test]
fn syntax_errors_quote_the_text_from_where_it_went_wrong() {
    let cases = [
        ("SELEC 1", "SELEC 1"),
        ("SELECT 1 +;", ""),
        ("SELECT 1; SELECT 2", "SELECT 2"),
        ("SELECT 'é', FROM t", "FROM t"),
        ("SELECT 'a", "'a"),
        ("SELECT 1 /* a", "/* a"),
        ("SELECT x'1'", "x'1'"),
        ("SELECT b'2'", "b'2'"),
        ("SELECT ?1", "?1"),
        ("SELECT ?a", "?a"),
        ("SELECT a b c", "c"),
        ("SELECT a AS order", "order"),
        ("SELECT key FROM t", "key FROM t"),
        ("SELECT a.b.c.d", ".d"),
        ("SELECT a, * FROM t", "* FROM t"),
        ("SELECT (*) FROM t", "(*) FROM t"),
        ("SELECT TOP 1 a FROM t", "1 a FROM t"),
        ("SELECT a::int", "::int"),
        ("SELECT a[1]", "[1]"),
        ("SELECT a == 1", "== 1"),
        ("SELECT a ILIKE 'b' FROM t", "'b' FROM t"),
        ("SELECT a IS DISTINCT FROM b", "DISTINCT FROM b"),
        ("SELECT a NOT NULL", "NOT NULL"),
        ("SELECT 1 + NOT 0", "NOT 0"),
        ("SELECT a IN (1) + 2", "+ 2"),
        ("SELECT a IS TRUE = b", "= b"),
        ("SELECT a IN ()", ")"),
        ("SELECT %(1, 2)", "%(1, 2)"),
        ("SELECT CAST(a AS INT)", "INT)"),
        ("SELECT INTERVAL 1 DAY", "DAY"),
        ("SELECT a + INTERVAL 1 DAYS", "DAYS"),
        ("SELECT SUM(*)", "SUM(*)"),
        ("SELECT COUNT()", "COUNT()"),
        ("SELECT abs(DISTINCT a)", "abs(DISTINCT a)"),
        ("SELECT SUM(a ORDER BY b)", "SUM(a ORDER BY b)"),
        ("SELECT COUNT(*) FILTER (WHERE a)", "(WHERE a)"),
        ("SELECT * FROM 't'", "'t'"),
        ("SELECT * FROM t \"u\"", "\"u\""),
        ("SELECT * FROM DUAL d", "DUAL d"),
        ("SELECT * FROM a LEFT JOIN b", "SELECT * FROM a LEFT JOIN b"),
        ("SELECT * FROM a JOIN b ON x ON y", "ON y"),
        ("SELECT * FROM (SELECT * FROM (SELECT a b c) x) y", "c) x) y"),
        ("SELECT a IN (SELECT b FROM t GROUP c)", "GROUP c)"),
        ("SELECT a FROM t GROUP BY ALL", "ALL"),
        ("SELECT a FROM t ORDER BY a NULLS FIRST", "NULLS FIRST"),
        ("SELECT a FROM t LIMIT ALL", "ALL"),
        ("SELECT a FROM t LIMIT 1.5", "1.5"),
        ("SELECT a FROM t WHERE b OFFSET 1", "OFFSET 1"),
        ("SELECT a FROM t FETCH FIRST 1 ROWS ONLY", "FETCH FIRST 1 ROWS ONLY"),
        ("DELETE FROM t x END WHERE a = 1", "END WHERE a = 1"),
        ("SELECT RANK() FROM t", "FROM t"),
        ("SELECT RANK(a) OVER ()", "a) OVER ()"),
        ("SELECT NTH_VALUE(a) OVER ()", ") OVER ()"),
        ("SELECT RANK() RESPECT NULLS OVER ()", "RESPECT NULLS OVER ()"),
        ("SELECT SUM(a) OVER (ROWS b PRECEDING)", "SUM(a) OVER (ROWS b PRECEDING)"),
        ("SELECT GROUP_CONCAT()", "GROUP_CONCAT()"),
        ("SELECT GROUP_CONCAT(a SEPARATOR 1)", "1)"),
        ("SELECT GROUP_CONCAT(a LIMIT 1)", "GROUP_CONCAT(a LIMIT 1)"),
        ("SELECT VALUES(1)", "1)"),
        ("SELECT a := 1", ":= 1"),
        ("SELECT @ a", "a"),
        ("SELECT * FROM a NATURAL JOIN b ON x", "ON x"),
        ("WITH c AS (SELECT 1) WITH d AS (SELECT 1) SELECT 1", "WITH d AS (SELECT 1) SELECT 1"),
        ("WITH c AS (SELECT 1) INSERT t SELECT 1", "INSERT t SELECT 1"),
        ("REPLACE IGNORE t VALUES (1)", "IGNORE t VALUES (1)"),
        ("REPLACE t SET a = 1 ON DUPLICATE KEY UPDATE a = 2", "ON DUPLICATE KEY UPDATE a = 2"),
        ("DELETE t FROM t LIMIT 1", "LIMIT 1"),
        ("DELETE FROM t.* WHERE a", "WHERE a"),
        ("DELETE FROM t, s WHERE a", "WHERE a"),
        ("DELETE FROM t LIMIT 1, 2", ", 2"),
        ("UPDATE t SET a = DEFAULT + 1", "+ 1"),
        ("INSERT t VALUES (1) RETURNING a", "RETURNING a"),
        ("CREATE TABLE t (a VARCHAR)", ")"),
        ("CREATE TABLE t (a INT,)", ")"),
        ("CREATE TABLE t (a INT DEFAULT b)", "b)"),
    ];
    check(&cases, |sql| quoted(sql, Code::Syntax));
}

#[test]
fn a_syntax_error_gives_its_line_and_at_most_80_characters() {
    let message = error(&format!("SELECT 'a\nb'\r\n)){}", "é".repeat(100))).message;
    assert!(message.ends_with(&format!("near ')){}' at line 3", "é".repeat(78))), "{message}");
}

#[test]
fn other_faults_have_mysqls_codes() {
    let cases = [
        (" ; ", "1065"),
        ("SELECT * FROM (SELECT 1)", "1248"),
        ("SELECT * FROM t, LATERAL (SELECT 1)", "1248"),
        ("UPDATE t, s SET a = 1 ORDER BY a", "1221"),
        ("UPDATE t JOIN s SET a = 1 WHERE b LIMIT 1", "1221"),
        ("SELECT 1e309", "1367"),
        ("SELECT DATE '2023-02-29'", "1525"),
        ("SELECT _utf8mb4 0xff", "1300"),
        ("SELECT CONVERT(a USING klingon)", "1115"),
        ("SELECT plus(1, 2)", "1305"),
        ("SELECT LTRIM(a, b)", "1582"),
        ("SELECT CAST(a AS DECIMAL(2, 3))", "1427"),
        ("INSERT t (u.a) VALUES (1)", "1054"),
        ("CREATE TABLE t (a CHAR(256))", "1074"),
        ("CREATE TABLE t (a VARCHAR(16384))", "1074"),
        ("CREATE TABLE t (a DECIMAL(38, 31))", "1425"),
        ("CREATE TABLE t (a DECIMAL(66))", "1426"),
        ("CREATE TABLE t (a DATETIME(7))", "1426"),
        ("CREATE TABLE t (a INT(256))", "1439"),
        ("CREATE TABLE t (a FLOAT(54))", "1063"),
        ("CREATE TABLE t (a DATETIME(3) ON UPDATE NOW())", "1294"),
    ];
    check(&cases, |sql| error(sql).code.number().to_string());
}
