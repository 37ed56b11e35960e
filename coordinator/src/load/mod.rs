//! Turns the text of LOAD DATA into rows of a table, a batch at a time.
//!
//! The [`Splitter`] pulls the client's bytes, has `line` find each line's fields, and gathers them
//! into arrays of strings. The [`Converter`] assigns those to the table's columns with the kernels
//! that INSERT uses. Neither knows where the bytes come from or where the rows go.

mod convert;
mod line;
mod split;
#[cfg(test)]
mod tests;

use unnestdb_common::Error;

pub use convert::Converter;
pub use split::Splitter;

fn at_line(error: Error, line: u64) -> Error {
    error.code.error(format!("{} at line {line}", error.message))
}
