//! Foreign keys and CHECK constraints. They are kept for tools to read, and are not enforced.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Constraint {
    /// Empty until the table's definition has given it one.
    pub name: String,
    pub rule: Rule,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    ForeignKey(ForeignKey),
    /// The condition, as it was written.
    Check(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForeignKey {
    pub columns: Vec<String>,
    /// `None` for that of its own table.
    pub database: Option<String>,
    pub parent: String,
    pub parent_columns: Vec<String>,
    /// Such as `CASCADE`.
    pub on_delete: Option<String>,
    pub on_update: Option<String>,
}

impl Constraint {
    pub fn foreign_key(&self) -> Option<&ForeignKey> {
        if let Rule::ForeignKey(key) = &self.rule { Some(key) } else { None }
    }
}
