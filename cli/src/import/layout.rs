//! Finds a file's delimiter and its header, by which of them fit the table's columns.

use anyhow::{Context, Result, bail, ensure};

use super::values::Column;
use crate::encoding::NOT_UTF8;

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
    pub fn without_header(text: &[u8], columns: &[Column], delimiter: Option<u8>) -> Result<Self> {
        let rows = lines(text).filter(|line| !line.trim_ascii().is_empty()).take(MAX_LINES);
        let mut fitting = delimiter.map_or(DELIMITERS.to_vec(), |given| vec![given]);
        for (at, row) in rows.enumerate() {
            let fits = |delimiter: &u8| split(row, *delimiter).len() == columns.len().max(2);
            // A later line that none fits is a part of a quoted field, or is reported as it is read.
            if fitting.iter().any(fits) {
                fitting.retain(fits);
            } else if at == 0 {
                fitting.truncate(1);
            }
        }
        if let [first, second, ..] = fitting[..]
            && !text.trim_ascii().is_empty()
        {
            let [first, second] = [first, second].map(|it| char::from(it).escape_default());
            bail!("both '{first}' and '{second}' may part the fields; give --delimiter");
        }
        let fields = columns.iter().cloned().map(Some).collect();
        Ok(Self { delimiter: fitting[0], fields, start: (0, 0), titles: 0 })
    }

    /// The header is the line that names the most columns, unless `header_line` gives its number.
    pub fn with_header(
        text: &[u8],
        columns: &[Column],
        (delimiter, header_line): (Option<u8>, Option<usize>),
        skips_spaces: bool,
    ) -> Result<Self> {
        let lines: Vec<_> = lines(text).take(header_line.unwrap_or(MAX_LINES)).collect();
        let delimiters = delimiter.map_or(DELIMITERS.to_vec(), |given| vec![given]);
        let first = header_line.map_or(0, |number| number - 1);
        let candidates =
            (first..lines.len()).flat_map(|at| delimiters.iter().map(move |&it| (at, it)));
        let (at, delimiter) = candidates
            .filter(|&(at, delimiter)| filled(lines[at], delimiter) > 0)
            .min_by_key(|&(at, delimiter)| {
                let names = split(lines[at], delimiter).into_iter();
                std::cmp::Reverse(names.filter_map(|name| named(name, columns)).count())
            })
            .context("the file has no header: it is empty, or the --header-line is")?;

        let (names, number) = (split(lines[at], delimiter), at + 1);
        let is_spaced = names.len() > 1 && names[1..].iter().all(|name| name.starts_with(b" "));
        ensure!(
            skips_spaces || !is_spaced,
            "line {number}: a space follows each delimiter; give --skip-spaces to keep them out of the values"
        );
        let above = lines[..at].iter().map(|line| filled(line, delimiter));
        if let Some(row) = above.clone().position(|count| count >= names.len())
            && header_line.is_none()
        {
            bail!(
                "line {}: it looks like a row, but line {number} like the header; give --no-header, or --header-line {number} if it is a title",
                row + 1
            );
        }
        let field = |name: &&[u8]| {
            let text = str::from_utf8(name)
                .ok()
                .with_context(|| format!("line {number}: the header {NOT_UTF8}"))?;
            match (named(name, columns), unquoted(text)) {
                (None, unknown) if !unknown.is_empty() => bail!(
                    "line {number}: the table has no column '{unknown:.64}'; if this line is a row, give --no-header"
                ),
                (column, _) => Ok(column.cloned()),
            }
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
    use crate::import::values::Kind;

    fn columns() -> [Column; 2] {
        ["id", "unit_price"].map(|name| Column::plain(name, Kind::Text))
    }

    #[test]
    fn the_header_is_the_line_that_names_the_most_columns() {
        let [id, price] = columns().map(Some);
        let text = "ID\r\n;;\r\"Unit Price\";Id;\r\n1,5;2;\n";
        let layout = Layout::with_header(text.as_bytes(), &columns(), (None, None), false).unwrap();
        let start = (text.find('1').unwrap(), 3);
        assert_eq!(
            layout,
            Layout { delimiter: b';', fields: vec![price, id, None], start, titles: 1 }
        );
    }

    #[test]
    fn a_row_above_the_header_is_not_taken_for_a_title() {
        let layout =
            |line| Layout::with_header(b"1,2\nid,unit_price\n", &columns(), (None, line), false);
        let error = layout(None).unwrap_err().to_string();
        assert!(
            error.starts_with("line 1: it looks like a row") && error.contains("--header-line 2")
        );
        assert_eq!(layout(Some(2)).unwrap().titles, 1);
        assert!(layout(Some(3)).is_err());
        assert!(Layout::with_header(b"Ann\nID\nBob\n", &columns(), (None, None), false).is_err());
    }

    #[test]
    fn without_a_header_only_one_delimiter_may_give_a_field_for_each_column() {
        let found = |text: &str| {
            Layout::without_header(text.as_bytes(), &columns(), None).ok().map(|it| it.delimiter)
        };
        for (text, delimiter) in
            [("1,5;2,5\n", b';'), ("\n\"a,b\"\tc", b'\t'), ("x;1,5\ny;2\n", b';')]
        {
            assert_eq!(found(text), Some(delimiter), "{text}");
        }
        assert_eq!(["x;1,5\ny;2,5\n", "Smith, John\tParis"].map(found), [None; 2]);
    }
}
