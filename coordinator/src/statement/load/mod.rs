//! LOAD DATA: turns text into rows of a table, a batch at a time, and stores them in `passes`.
//!
//! The [`Splitter`] pulls the client's bytes, has `line` find each line's fields, and gathers them
//! into arrays of strings. The [`Converter`] has those read as `text`, assigns them to the table's
//! columns with the kernels that INSERT uses, and runs the [`SetClause`]. None of them knows where
//! the bytes come from or where the rows go. A [`Recording`] lets a file be read a second time.

mod blame;
mod convert;
mod line;
mod passes;
mod recording;
mod set;
mod split;
#[cfg(test)]
mod tests;
mod text;

use blame::at_line;
use convert::Converter;
pub use passes::execute;
use recording::Recording;
use set::SetClause;
use split::Splitter;
