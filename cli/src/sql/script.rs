//! A list of statements that stops at its first failure.

use std::borrow::Cow;
use std::io::Read;

use anyhow::{Context, Result, anyhow};
use unnestdb_coordinator::parser::{statements_of, with_binary_strings};

use super::run_statement;
use crate::client::Client;
use crate::encoding::{self, Decoded, NOT_UTF8};
use crate::output::Format;

pub struct Script {
    text: String,
    /// The file's name, for error messages.
    source: Option<String>,
}

impl Script {
    pub fn from_argument(sql: &str) -> Self {
        Self { text: sql.into(), source: None }
    }

    /// Takes any kind of line ending.
    pub fn read(input: impl Read, source: String, encoding: &encoding::Options) -> Result<Self> {
        let bytes = Decoded::new(input, encoding).whole().with_context(|| source.clone())?;
        // Elsewhere, a string that is not UTF-8 is more likely text in a code page.
        let bytes = if is_dump(&bytes) { with_binary_strings(&bytes) } else { Cow::from(&bytes) };
        let text = str::from_utf8(&bytes).map_err(|error| {
            anyhow!("{source}:{}: the text {NOT_UTF8}", line_at(&bytes, error.valid_up_to()))
        })?;
        Ok(Self { text: with_line_feeds(text), source: Some(source) })
    }

    pub async fn run(&self, client: &mut Client, format: Format) -> Result<()> {
        let statements = statements_of(self.text.as_str());
        let mut in_transaction = false;
        for statement in statements {
            let result = run_statement(client, statement, format).await;
            let (_, summary) = result.map_err(|error| self.locate(error, statement))?;
            in_transaction = summary.in_transaction;
        }
        if in_transaction {
            eprintln!("Warning: the script left a transaction open, and it is rolled back");
        }
        Ok(())
    }

    /// Adds the file and line of `statement`, which is a slice of the text.
    fn locate(&self, error: anyhow::Error, statement: &str) -> anyhow::Error {
        let Some(source) = &self.source else { return error };
        let offset = statement.trim_start().as_ptr().addr() - self.text.as_ptr().addr();
        error.context(format!("{source}:{}", line_at(self.text.as_bytes(), offset)))
    }
}

fn is_dump(text: &[u8]) -> bool {
    let mut first_lines = text.split(|&byte| byte == b'\n').take(3);
    first_lines
        .any(|line| line.starts_with(b"-- MariaDB dump") || line.starts_with(b"-- MySQL dump"))
}

/// A CR alone ends lines if it ends the first one, and is otherwise a part of some string.
fn with_line_feeds(text: &str) -> String {
    let text = text.replace("\r\n", "\n");
    let first_line = text.find(['\r', '\n']).map_or("", |end| &text[..=end]);
    let is_in_string = first_line.matches('\'').count() % 2 == 1 && text.contains('\n');
    if first_line.ends_with('\r') && !is_in_string { text.replace('\r', "\n") } else { text }
}

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cr_ends_a_line_unless_it_is_data() {
        assert_eq!(with_line_feeds("a; -- x\rb;\r\nc;\n"), "a; -- x\nb;\nc;\n");
        for kept in ["a;\nSELECT '\r';", "SELECT '\r';\n"] {
            assert_eq!(with_line_feeds(kept), kept);
        }
    }
}
