//! The names of tables and accounts, and how a name is quoted.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq)]
pub struct TableName {
    pub database: Option<String>,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AccountName {
    pub user: String,
    /// In lower case.
    pub host: String,
}

impl AccountName {
    pub fn root() -> Self {
        Self { user: "root".into(), host: "%".into() }
    }

    /// As SHOW GRANTS writes it.
    pub fn quoted(&self) -> String {
        format!("{}@{}", identifier(&self.user), identifier(&self.host))
    }

    /// As `CURRENT_USER()` gives it.
    pub fn plain(&self) -> String {
        format!("{}@{}", self.user, self.host)
    }
}

/// As error messages write it.
impl fmt::Display for AccountName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "'{}'@'{}'", self.user, self.host)
    }
}

/// A name in backticks.
pub fn identifier(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}
