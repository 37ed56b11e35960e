//! LOAD DATA LOCAL INFILE.

use super::TableName;

#[derive(Clone, Debug, PartialEq)]
pub struct LoadData {
    /// What the client is asked for.
    pub file: String,
    pub replace: bool,
    pub ignore: bool,
    pub table: TableName,
    pub format: FileFormat,
    /// The column for each field of a line, or `None` to skip the field. Empty without a list.
    pub columns: Vec<Option<String>>,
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
