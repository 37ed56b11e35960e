//! The labels of ENUM and SET.

use unnestdb_common::types::{Coding, Collation, Labels};
use unnestdb_common::{Code, Result};

use super::cursor::Cursor;

const MAX_MEMBERS: usize = 64;
/// Of all of a type's labels, with one more for each. They travel with every task that reads the column.
const MAX_BYTES: usize = 64 << 10;

impl Cursor<'_, '_> {
    /// `ENUM(...)` or `SET(...)`, if one is next. The column gives the labels their collation later.
    pub(super) fn labelled_type(&mut self, column: &str) -> Result<Option<Coding>> {
        let Some(kind) = self.eat_one_of(&["ENUM", "SET"]) else { return Ok(None) };
        let mut names = self.parenthesized(|c| c.list(Self::string))?;
        names.iter_mut().for_each(|name| name.truncate(name.trim_end_matches(' ').len()));
        let bytes: usize = names.iter().map(|name| name.len() + 1).sum();
        if bytes > MAX_BYTES || kind == "SET" && names.len() > MAX_MEMBERS {
            let message = format!("Too many strings for column {column} and {kind}");
            return Err(Code::TooManyLabels.error(message));
        }
        if let Some(name) = names.iter().find(|name| kind == "SET" && name.contains(',')) {
            let message = format!("Illegal set '{name:.64}' value found during parsing");
            return Err(Code::IllegalValue.error(message));
        }
        let labels = Labels::new(names, Collation::default())?;
        Ok(Some(if kind == "SET" { Coding::Set(labels) } else { Coding::Enum(labels) }))
    }
}
