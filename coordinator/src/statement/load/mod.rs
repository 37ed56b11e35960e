//! Turns the text of LOAD DATA into rows of a table, a batch at a time.
//!
//! The [`Splitter`] pulls the client's bytes, has `line` find each line's fields, and gathers them
//! into arrays of strings. The [`Converter`] has those read as `text`, assigns them to the table's
//! columns with the kernels that INSERT uses, and runs the [`SetClause`]. None of them knows where
//! the bytes come from or where the rows go. A [`Recording`] lets a file be read a second time.

mod blame;
mod convert;
mod line;
mod recording;
mod set;
mod split;
#[cfg(test)]
mod tests;
mod text;

pub use blame::at_line;
pub use convert::Converter;
pub use recording::Recording;
pub use set::SetClause;
pub use split::Splitter;
