//! Finds a file's delimiter and its header, by which of them fit the table's columns.

use anyhow::{Context, Result, bail, ensure};

use super::values::{Column, Kind};
use crate::encoding::NOT_UTF8;

/// The first that fits best is taken.
const DELIMITERS: &[u8] = b",;\t|";
/// How far down a header is looked for.
const MAX_LINES: usize = 20;

#[derive(Debug, PartialEq)]
pub struct Layout {
    pub delimiter: u8,
    /// Where each field goes. `None` has no name in the header, and must stay empty.
    pub fields: Vec<Option<Column>>,
    /// The bytes and the lines before the first row.
    pub start: (usize, usize),
    /// The lines above the header that are not blank.
    pub titles: usize,
}

impl Layout {
    /// `text` is the start of a file whose fields are in the order of `columns`.
    pub fn without_header(text: &[u8], columns: &[Column], delimiter: Option<u8>) -> Self {
        let first = lines(text).find(|line| !line.trim_ascii().is_empty()).unwrap_or_default();
        let fits = |&delimiter: &u8| split(first, delimiter).len() == columns.len().max(2);
        let delimiter =
            delimiter.or(DELIMITERS.iter().copied().find(fits)).unwrap_or(DELIMITERS[0]);
        Self {
            delimiter,
            fields: columns.iter().cloned().map(Some).collect(),
            start: (0, 0),
            titles: 0,
        }
    }

    /// The header is the line that names the most columns.
    pub fn with_header(
        text: &[u8],
        columns: &[Column],
        delimiter: Option<u8>,
        skips_spaces: bool,
    ) -> Result<Self> {
        let lines: Vec<_> = lines(text).take(MAX_LINES).collect();
        let delimiters = delimiter.map_or(DELIMITERS.to_vec(), |given| vec![given]);
        let candidates = (0..lines.len()).flat_map(|at| delimiters.iter().map(move |&it| (at, it)));
        let (at, delimiter) = candidates
            .filter(|&(at, delimiter)| filled(lines[at], delimiter) > 0)
            .min_by_key(|&(at, delimiter)| {
                let names = split(lines[at], delimiter).into_iter();
                std::cmp::Reverse(names.filter_map(|name| named(name, columns)).count())
            })
            .context("the file is empty, so it has no header")?;

        let (names, number) = (split(lines[at], delimiter), at + 1);
        let is_spaced = names.len() > 1 && names[1..].iter().all(|name| name.starts_with(b" "));
        ensure!(
            skips_spaces || !is_spaced,
            "line {number}: a space follows each delimiter; give --skip-spaces to keep them out of the values"
        );
        let above = lines[..at].iter().map(|line| filled(line, delimiter));
        if let Some(row) = above.clone().position(|count| count > 1 && count >= names.len()) {
            bail!("line {}: it looks like a row, but the header is on line {number}", row + 1);
        }
        let field = |name: &&[u8]| {
            let text = str::from_utf8(name)
                .ok()
                .with_context(|| format!("line {number}: the header {NOT_UTF8}"))?;
            // The server reports a name that it does not know.
            let unknown = Column { name: unquoted(text), kind: Kind::Binary };
            Ok(Some(named(name, columns).cloned().unwrap_or(unknown))
                .filter(|it| !it.name.is_empty()))
        };
        Ok(Self {
            delimiter,
            fields: names.iter().map(field).collect::<Result<_>>()?,
            start: (lines[..number].iter().map(|line| line.len()).sum(), number),
            titles: above.filter(|count| *count > 0).count(),
        })
    }
}

/// Each with its LF, CRLF or CR.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.chunk_by(|&byte, &next| byte != b'\n' && (byte != b'\r' || next == b'\n'))
}

fn split(line: &[u8], delimiter: u8) -> Vec<&[u8]> {
    let mut is_quoted = false;
    let ends_field = |&byte: &u8| {
        is_quoted ^= byte == b'"';
        byte == delimiter && !is_quoted
    };
    line.split(ends_field).collect()
}

/// The number of fields that are not blank.
fn filled(line: &[u8], delimiter: u8) -> usize {
    split(line, delimiter).iter().filter(|field| !field.trim_ascii().is_empty()).count()
}

fn unquoted(name: &str) -> String {
    let inner = name.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.map_or(name.to_owned(), |inner| inner.replace("\"\"", "\"")).trim().to_owned()
}

/// Failing a column of that very name, a blank or a hyphen stands for an underscore.
fn named<'a>(name: &[u8], columns: &'a [Column]) -> Option<&'a Column> {
    let name = unquoted(&String::from_utf8_lossy(name)).to_lowercase();
    let find = |name: &str| columns.iter().find(|column| column.name.to_lowercase() == name);
    find(&name).or_else(|| find(&name.replace([' ', '-'], "_")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn columns() -> [Column; 2] {
        ["id", "unit_price"].map(|name| Column { name: name.into(), kind: Kind::Text })
    }

    #[test]
    fn the_header_is_the_line_that_names_the_most_columns() {
        let [id, price] = columns().map(Some);
        let text = "ID\r\n;;\r\"Unit Price\";Id;\r\n1,5;2;\n";
        let layout = Layout::with_header(text.as_bytes(), &columns(), None, false).unwrap();
        let start = (text.find('1').unwrap(), 3);
        assert_eq!(
            layout,
            Layout { delimiter: b';', fields: vec![price, id, None], start, titles: 1 }
        );
    }

    #[test]
    fn a_row_above_the_header_is_not_taken_for_a_title() {
        let error =
            Layout::with_header(b"1,2\nid,unit_price\n", &columns(), None, false).unwrap_err();
        assert_eq!(error.to_string(), "line 1: it looks like a row, but the header is on line 2");
    }

    #[test]
    fn without_a_header_the_delimiter_gives_a_field_for_each_column() {
        for (text, delimiter) in [("1,5;2,5\n", b';'), ("\n\"a,b\"\tc", b'\t'), ("a;b,c", b',')] {
            assert_eq!(
                Layout::without_header(text.as_bytes(), &columns(), None).delimiter,
                delimiter
            );
        }
    }
}
