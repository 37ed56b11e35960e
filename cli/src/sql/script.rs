//! A list of statements that stops at its first failure.

use std::io::Read;

use anyhow::{Context, Result, anyhow};
use unnestdb_coordinator::parser::statements_of;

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
        let text = str::from_utf8(&bytes).map_err(|error| {
            anyhow!("{source}:{}: the text {NOT_UTF8}", line_at(&bytes, error.valid_up_to()))
        })?;
        let line_end = if text.contains('\n') { "\r\n" } else { "\r" };
        let text = text.replace(line_end, "\n");
        Ok(Self { text, source: Some(source) })
    }

    pub async fn run(&self, client: &mut Client, format: Format) -> Result<()> {
        let statements = statements_of(&self.text);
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

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}
