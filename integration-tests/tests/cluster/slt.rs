//! Runs each `.slt` file in `integration-tests/sql/` in a fresh database. With `SLT=text` in the
//! environment, it runs only the files whose names contain the text.
//!
//! Blank lines part a file's records, and a line that starts with `#` is a comment. A record is a
//! header, its SQL, and then what is expected, after a line `----`:
//!
//! | header | expects |
//! | --- | --- |
//! | `statement ok` | success |
//! | `statement error [CODE]`, `query error [CODE]` | an error, with MySQL's number if it is given |
//! | `query TYPES [rowsort]` | one row a line, with `NULL` and `(empty)`; runs of blanks count as one |
//! | `plan` | lines of `has REGEX` or `lacks REGEX`, tried on EXPLAIN's rows, cells joined by ` \| ` |

use std::fs;

use regex::Regex;

use crate::harness::{Answer, Client, Playground, SqlError, project_path};

#[test]
fn sql_files() {
    let filter = std::env::var("SLT").unwrap_or_default();
    let folder = project_path("integration-tests/sql");
    let names = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
    names.retain(|name| name.ends_with(".slt") && name.contains(&filter));
    names.sort();
    assert!(!names.is_empty(), "no file's name contains {filter:?}");

    let cluster = Playground::start();
    // The plans must not depend on how long the files take.
    cluster.client().query("SET GLOBAL tidb_enable_auto_analyze = OFF");
    let mut failures = Vec::new();
    for name in names {
        let mut client = cluster.client();
        for verb in ["DROP DATABASE IF EXISTS", "CREATE DATABASE", "USE"] {
            client.query(&format!("{verb} slt"));
        }
        for record in records(&fs::read_to_string(folder.join(&name)).unwrap()) {
            if let Err(problem) = record.check(&mut client) {
                failures.push(format!("{name}:{}\n{}\n{problem}\n", record.line, record.sql));
            }
        }
    }
    assert!(failures.is_empty(), "{}\n{} records failed", failures.join("\n"), failures.len());
}

#[test]
fn wrong_records_fail() {
    let file = "statement ok\nselect nothing\n\n\
                statement error\nselect 1\n\n\
                query error 1146\nselect nothing\n\n\
                query T\nselect 1\n----\n2\n\n\
                query T\nselect 1\n\n\
                query T\nselect 2 union all select 1 order by 1\n----\n2\n1\n\n\
                plan\nselect 1\n----\nhas Join\n\n\
                plan\nselect 1\n----\nlacks root\n\n\
                statment ok\nselect 1";
    let cluster = Playground::start();
    let mut client = cluster.client();
    let verdicts: Vec<_> =
        records(file).iter().map(|record| record.check(&mut client).is_ok()).collect();
    assert_eq!(verdicts, [false; 9]);
}

pub struct Record<'a> {
    line: usize,
    header: Vec<&'a str>,
    pub sql: String,
    expected: Vec<&'a str>,
}

pub fn records(file: &str) -> Vec<Record<'_>> {
    let lines: Vec<_> =
        (1..).zip(file.lines()).filter(|(_, text)| !text.starts_with('#')).collect();
    let records = lines.split(|(_, text)| text.trim().is_empty()).filter_map(|block| {
        let ((line, header), rest) = block.split_first()?;
        let mut body = rest.iter().map(|(_, text)| *text);
        let sql: Vec<_> = body.by_ref().take_while(|text| *text != "----").collect();
        let header = header.split_whitespace().collect();
        Some(Record { line: *line, header, sql: sql.join("\n"), expected: body.collect() })
    });
    records.collect()
}

impl Record<'_> {
    fn check(&self, client: &mut Client) -> Result<(), String> {
        let mut run = |sql: &str| client.execute(sql);
        let message = |error: SqlError| error.status.message().to_owned();
        match self.header[..] {
            ["statement" | "query", "error", ref code @ ..] => match run(&self.sql) {
                Ok(_) => Err(format!("succeeded; expected error {}", code.concat())),
                Err(error) if error.code == 0 => Err(message(error)),
                Err(error) if code.first().is_none_or(|code| code.parse() == Ok(error.code)) => {
                    Ok(())
                }
                Err(error) => Err(format!("{}; expected error {}", message(error), code.concat())),
            },
            ["statement", "ok"] => run(&self.sql).map(drop).map_err(message),
            ["query", ..] => self.check_rows(&run(&self.sql).map_err(message)?),
            ["plan"] => self.check_plan(&run(&format!("EXPLAIN {}", self.sql)).map_err(message)?),
            _ => Err(format!("unknown header: {}", self.header.join(" "))),
        }
    }

    fn check_rows(&self, answer: &Answer) -> Result<(), String> {
        let squeeze = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        let mut got: Vec<_> = lines_of(answer, " ").iter().map(|line| squeeze(line)).collect();
        let mut expected: Vec<_> = self.expected.iter().map(|line| squeeze(line)).collect();
        if self.header.contains(&"rowsort") {
            got.sort();
            expected.sort();
        }
        if got == expected {
            Ok(())
        } else {
            Err(format!("expected {expected:?}\ngot      {got:?}"))
        }
    }

    fn check_plan(&self, answer: &Answer) -> Result<(), String> {
        let plan = lines_of(answer, " | ");
        for line in &self.expected {
            let Some((verb @ ("has" | "lacks"), pattern)) = line.split_once(' ') else {
                return Err(format!("expected `has REGEX` or `lacks REGEX`, not `{line}`"));
            };
            let pattern = Regex::new(pattern.trim_start()).map_err(|error| error.to_string())?;
            if plan.iter().any(|row| pattern.is_match(row)) != (verb == "has") {
                return Err(format!("expected a plan that {line}\n{}", plan.join("\n")));
            }
        }
        Ok(())
    }
}

fn lines_of(answer: &Answer, separator: &str) -> Vec<String> {
    let cell = |text: String| if text.is_empty() { "(empty)".into() } else { text };
    let line = |row: Vec<String>| row.into_iter().map(cell).collect::<Vec<_>>().join(separator);
    answer.text().into_iter().map(line).collect()
}
