//! Tables of SQL text and what it must become. Trees are written in a compact prefix notation.

mod expressions;
mod limits;
mod notation;
mod queries;
mod refusals;
mod statements;

use super::ast::{DataStatement, Query, QueryBody, Select, Statement};
use super::{parse, split_script};
use unnestdb_common::Error;

#[track_caller]
fn statement(sql: &str) -> Statement {
    parse(sql).unwrap_or_else(|error| panic!("{sql}: {error}")).statement
}

#[track_caller]
fn query(sql: &str) -> Query {
    match statement(sql) {
        Statement::Data(DataStatement::Query(query)) => *query,
        other => panic!("{sql} is no query: {other:?}"),
    }
}

#[track_caller]
fn select(sql: &str) -> Select {
    match query(sql).body {
        QueryBody::Select(select) => *select,
        other => panic!("{sql} is no SELECT: {other:?}"),
    }
}

#[track_caller]
fn error(sql: &str) -> Error {
    parse(sql).err().unwrap_or_else(|| panic!("{sql:.200} was accepted"))
}

#[track_caller]
fn warnings(sql: &str) -> Vec<u16> {
    let parsed = parse(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    parsed.warnings.iter().map(|warning| warning.code.number()).collect()
}

/// Checks every case before it fails, so that one run shows all the differences.
#[track_caller]
fn check(cases: &[(&str, &str)], actual: impl Fn(&str) -> String) {
    let differences: Vec<_> = cases
        .iter()
        .map(|(sql, expected)| (sql, expected, actual(sql)))
        .filter(|(_, expected, actual)| *expected != actual)
        .map(|(sql, expected, actual)| format!("{sql}\n  expected {expected}\n  got      {actual}"))
        .collect();
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn scripts_split_at_semicolons_outside_quotes_and_comments() {
    let cases: &[(&str, &[&str], &str)] = &[
        ("", &[], ""),
        ("a; b ;\n", &["a", "b"], ""),
        ("a; b\n", &["a"], "b\n"),
        (";; /* c */ ; -- d\n", &[], ""),
        (r#"a ';' ";" `;`; b"#, &[r#"a ';' ";" `;`"#], "b"),
        (r"a '\';' ''';'; `\`;", &[r"a '\';' ''';'", r"`\`"], ""),
        ("a -- ;'\n; b # ;\n; c /* ; */;", &["a -- ;'", "b # ;", "c /* ; */"], ""),
        ("1--1; 2", &["1--1"], "2"),
        ("a; 'b; ", &["a"], "'b; "),
        ("a; '\\", &["a"], "'\\"),
        ("a; /* b;", &["a"], "/* b;"),
        ("a; /*/;", &["a"], "/*/;"),
        ("/*!40101 SET a = '*/;' */; /*!99999 b */;", &["/*!40101 SET a = '*/;' */"], ""),
        ("/*! a; ", &[], "/*! a; "),
        ("é; 日本", &["é"], "日本"),
    ];
    for (script, statements, rest) in cases {
        assert_eq!(split_script(script), (statements.to_vec(), *rest), "{script}");
    }
}

#[test]
fn only_binary_values_that_are_not_utf8_become_hexadecimal() {
    let rewritten = |sql: &[u8]| super::with_binary_strings(sql).into_owned();
    assert_eq!(
        rewritten(b"_binary'\xff''\\0\\%\\\\' 'a''b' '\xff' `\xff` /* '\xff' */ '\xfe"),
        b"_binary X'ff27005c255c' 'a''b' '\xff' `\xff` /* '\xff' */ '\xfe"
    );
    assert_eq!(
        rewritten(b"-- a\ninsert t values ('\xff'); do '\xff'"),
        b"-- a\ninsert t values ( _binary X'ff'); do '\xff'"
    );
}
