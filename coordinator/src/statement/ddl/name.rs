//! The rules for new names.

use unnestdb_common::{Code, Error, Result};

pub(super) const MAX_NAME_CHARS: usize = 64;

#[derive(Clone, Copy)]
pub(super) enum NameKind {
    Database,
    Table,
    Column,
    Index,
}

impl NameKind {
    pub fn check(self, name: &str) -> Result<()> {
        if name.chars().count() > MAX_NAME_CHARS {
            let message = format!("Identifier name '{name:.100}' is too long");
            return Err(Code::IdentifierTooLong.error(message));
        }
        if name.is_empty() || name.ends_with(' ') || name.contains('\0') {
            return Err(self.incorrect(name));
        }
        Ok(())
    }

    pub fn incorrect(self, name: &str) -> Error {
        let (code, kind) = match self {
            Self::Database => (Code::WrongDatabaseName, "database"),
            Self::Table => (Code::WrongTableName, "table"),
            Self::Column => (Code::WrongColumnName, "column"),
            Self::Index => (Code::WrongIndexName, "index"),
        };
        code.error(format!("Incorrect {kind} name '{name}'"))
    }
}

pub(super) fn duplicate_column(name: &str) -> Error {
    Code::DuplicateColumnName.error(format!("Duplicate column name '{name}'"))
}
