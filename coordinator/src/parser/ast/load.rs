//! LOAD DATA LOCAL INFILE.

use encoding_rs::Encoding;

use super::{ColumnName, Expr, TableName};

#[derive(Clone, Debug, PartialEq)]
pub struct LoadData {
    /// What the client is asked for.
    pub file: String,
    pub replace: bool,
    pub ignore: bool,
    pub table: TableName,
    /// It has one byte for each character. `None` for UTF-8.
    pub code_page: Option<&'static Encoding>,
    pub format: FileFormat,
    /// One for each field of a line. Empty without a list.
    pub targets: Vec<LoadTarget>,
    pub assignments: Vec<(ColumnName, Expr)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum LoadTarget {
    Column(String),
    /// Its name in lower case.
    Variable(String),
}

impl LoadTarget {
    pub fn column(&self) -> Option<&String> {
        match self {
            Self::Column(name) => Some(name),
            Self::Variable(_) => None,
        }
    }
}

/// The FIELDS, LINES and IGNORE clauses.
#[derive(Clone, Debug, PartialEq)]
pub struct FileFormat {
    /// Not empty.
    pub field_end: String,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    pub line_start: String,
    /// Not empty, and not `field_end`.
    pub line_end: String,
    pub ignored_lines: u64,
}

impl Default for FileFormat {
    fn default() -> Self {
        Self {
            field_end: "\t".into(),
            quote: None,
            escape: Some(b'\\'),
            line_start: String::new(),
            line_end: "\n".into(),
            ignored_lines: 0,
        }
    }
}
