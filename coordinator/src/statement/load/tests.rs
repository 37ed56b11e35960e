use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::{Context, Result};

use super::*;
use crate::parser::ast::{LoadData, Statement};
use crate::parser::parse;
use crate::statement::Upload;
use crate::table::LiveCatalog;

struct Chunks<'a>(std::slice::Chunks<'a, u8>);

impl Upload for Chunks<'_> {
    fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        Ok(self.0.next().map(Bytes::copy_from_slice))
    }
}

fn statement(sql: &str) -> Result<LoadData> {
    let Statement::LoadData(load) = parse(sql)?.statement else { panic!("{sql} is no load") };
    Ok(load)
}

/// The rows as `[a][b] [c][d]`, with `-` for NULL, or the error.
fn load_in_chunks(columns: &str, clauses: &str, file: &[u8], chunk: usize) -> Result<String> {
    let catalog = LiveCatalog::for_tests(&format!("CREATE TABLE t ({columns})"));
    let table = catalog.test_table("t");
    let load = statement(&format!("LOAD DATA LOCAL INFILE 'f' INTO TABLE t {clauses}"))?;
    let mut context = Context::default();
    context.settings.strict = true;
    let converter = Converter::new(&load, table, None)?;
    let mut chunks = Chunks(file.chunks(chunk));
    let mut splitter = Splitter::new(&load.format, converter.width(), &mut chunks);
    splitter.block_bytes = chunk;
    let mut rows = Vec::new();
    while let Some(lines) = splitter.next_lines()? {
        let batch = converter.convert(&lines, &context)?;
        rows.extend((0..batch.rows()).map(|row| {
            let values = batch.row(row).into_iter().take(table.visible_fields().count());
            values.map(|v| if v.is_null() { "-".into() } else { format!("[{v}]") }).join("")
        }));
    }
    Ok(rows.join(" "))
}

/// Checks that it does not matter where the chunks end.
#[track_caller]
fn load(columns: &str, clauses: &str, file: impl AsRef<[u8]>) -> String {
    let file = file.as_ref();
    let results = (1..=file.len() + 1).map(|chunk| {
        load_in_chunks(columns, clauses, file, chunk)
            .unwrap_or_else(|error| format!("{} {}", error.code.number(), error.message))
    });
    let results = results.dedup().collect_vec();
    assert_eq!(results.len(), 1, "{results:?}");
    results.concat()
}

#[test]
fn lines_are_split_by_mysqls_rules() {
    let csv = "FIELDS TERMINATED BY ',' OPTIONALLY ENCLOSED BY '\"'";
    let doubling = "COLUMNS ESCAPED BY '\"' ENCLOSED BY '\"' TERMINATED BY 0x2c";
    let cases = [
        ("", "", ""),
        ("", "a\tb\n\t\nc\té", "[a][b] [][] [c][é]"),
        ("", "\\N\tNULL\n\\\\N\tx\\N\n", "-[NULL] [\\N][xN]"),
        ("", "a\\tb\\\tc\t\\0\\n\\\n\\q\n", "[a\tb\tc][\0\n\nq]"),
        ("", "a\tb\t\nc\td\\", "[a][b] [c][d\\]"),
        ("FIELDS ESCAPED BY ''", "\\N\t\\\n", "[\\N][\\]"),
        (csv, "\"a,\nb\",\"x \"\"y\"\"\"\n", "[a,\nb][x \"y\"]"),
        (csv, "a \"\"b\"\",\"c \"d\" e\"", "[a \"\"b\"\"][c \"d\" e]"),
        (csv, "NULL,\"NULL\"\n\"\",\"\\\",\"\n", "-[NULL] [][\",]"),
        (doubling, "\"\",\"a\"\"\"\n\\N,\"N\"\n", "[][a\"] [\\N][N]"),
        ("FIELDS TERMINATED BY '|' LINES TERMINATED BY '|\\n'", "a||\n|b\n|\n", "[a][] [][b\n]"),
        ("FIELDS TERMINATED BY '<>' LINES TERMINATED BY '\\r\\n'", "<<>>\r\r\n", "[<][>\r]"),
        ("LINES STARTING BY 'xx'", "xxa\tb\nx\ty\n..xxc\td\n\n", "[a][b] [c][d]"),
        ("IGNORE 2 LINES", "one\\\nline\n\"\na\tb\n", "[a][b]"),
        ("IGNORE 9 ROWS", "a\tb\n", ""),
        ("CHARACTER SET utf8mb4 (B, @skipped, a)", "1\t2\t3\n", "[3][1]"),
    ];
    for (clauses, file, expected) in cases {
        assert_eq!(load("a TEXT, b TEXT", clauses, file), expected, "{file:?} {clauses}");
    }
}

#[test]
fn fields_are_converted_as_by_insert() {
    let columns = "i INT, d DECIMAL(5, 2), day DATE, c CHAR(2), n INT NOT NULL DEFAULT 7";
    let file = "-12\t1.5\t2024-02-29\tab  \n 1e2\t-.005\t69-1-2\t\\N\n+0\t999\t19700101\t\n";
    let expected = "[-12][1.50][2024-02-29][ab][7] [100][-0.01][2069-01-02]-[7] \
                    [0][999.00][1970-01-01][][7]";
    assert_eq!(load(columns, "(i, d, day, c)", file), expected);
}

#[test]
fn an_error_names_the_first_bad_line() {
    let cases: [(&[u8], &str); 9] = [
        (b"x\ty\t2000-01-01\n", "1366 Incorrect integer value: 'x' for column 'i'"),
        (b"1\tlong\t2000-01-01\nx\t\t\n", "1406 Data too long for column 't'"),
        (
            b"1\t\xff\t2000-01-01",
            "1300 Invalid utf8mb4 character string: '\\xFF' (name the file's CHARACTER SET)",
        ),
        (b"1\ty\t2023-02-29", "1292 Incorrect date value: '2023-02-29' for column 'day'"),
        (b"\\N\ty\t2000-01-01", "1263 NULL supplied to NOT NULL column 'i'"),
        (b"1\ty\n", "1261 Only 2 of 3 fields, and none for column 'day'"),
        (b"\n", "1261 Only 1 of 3 fields, and none for column 't'"),
        (b"1\ty\t2000-01-01\t\t\n", "1262 More fields than the 3 expected"),
        (b"1\t'y\t2000-01-01\n", "1083 The file ends within a quoted field of the row"),
    ];
    for (bad, expected) in cases {
        let file = [b"i\n1\t'\n'\t2000-01-01\n", bad].concat();
        let clauses = "FIELDS ENCLOSED BY '''' IGNORE 1 LINES";
        let error = load("i INT NOT NULL, t VARCHAR(2), day DATE", clauses, file);
        assert_eq!(error, format!("{expected} at line 4"));
    }
}

#[test]
fn a_line_cannot_fill_the_memory() {
    let error = load_in_chunks("a TEXT", "", &vec![b'x'; 65 << 20], 65 << 20).unwrap_err();
    assert_eq!(error.code.number(), 1153);
}

#[test]
fn what_is_not_implemented_is_refused() {
    let into = "LOAD DATA LOCAL INFILE 'f' INTO TABLE t";
    let cases = [
        ("LOAD DATA INFILE '/etc/hosts' INTO TABLE t".to_owned(), 1235),
        ("LOAD DATA LOCAL INFILE 'f' REPLACE IGNORE INTO TABLE t".to_owned(), 1064),
        (format!("{into} PARTITION (p)"), 1235),
        (format!("{into} CHARACTER SET sjis"), 1235),
        (format!("{into} FIELDS TERMINATED BY ''"), 1235),
        (format!("{into} FIELDS TERMINATED BY '\\n'"), 1235),
        (format!("{into} FIELDS TERMINATED BY X'FF'"), 1235),
        (format!("{into} FIELDS ENCLOSED BY 'ab'"), 1083),
        (format!("{into} FIELDS"), 1064),
        (format!("{into} IGNORE 1"), 1064),
    ];
    for (sql, code) in cases {
        assert_eq!(statement(&sql).unwrap_err().code.number(), code, "{sql}");
    }
    assert!(load("a INT", "(b)", "").starts_with("1054"));
    assert!(load("a INT", "(a, A)", "").starts_with("1110"));
}
