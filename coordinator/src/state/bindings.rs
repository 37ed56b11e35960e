//! Bindings, which give hints to statements whose text cannot be changed.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};
use unnestdb_common::Result;
use unnestdb_common::types::Value;

use crate::parser::ast::StatementHints;
use crate::parser::normalize;

pub type Bindings = BTreeMap<Pattern, Binding>;

/// What the statements that one binding applies to have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern {
    pub normalized: String,
    /// The current database; empty for none.
    pub database: String,
}

pub struct Binding {
    pub sql: String,
    pub hints: StatementHints,
    pub created: Value,
}

impl Pattern {
    pub fn of(sql: &str, database: Option<&str>) -> Result<Self> {
        let normalized = normalize(sql, database)?;
        Ok(Self { normalized, database: database.unwrap_or_default().to_owned() })
    }

    pub fn digest(&self) -> String {
        hex::encode(Sha256::digest(&self.normalized))
    }
}
