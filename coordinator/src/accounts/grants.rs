//! The levels that privileges are granted at, and the privileges that one account has.

use std::collections::BTreeSet;
use std::fmt;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::terms::{AccountName, Privilege, identifier};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Level {
    Global,
    Database(String),
    /// A table or a view.
    Table {
        database: String,
        name: String,
    },
}

impl Level {
    pub fn table(database: &str, name: &str) -> Self {
        Self::Table { database: database.to_owned(), name: name.to_owned() }
    }

    /// What ALL PRIVILEGES means here.
    pub fn privileges(&self) -> impl Iterator<Item = Privilege> {
        Privilege::all().filter(|privilege| {
            *privilege != Privilege::GrantOption
                && (*self == Self::Global || !privilege.is_global_only())
        })
    }

    fn contains(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Global, _) => true,
            (Self::Database(own), Self::Table { database, .. }) => own == database,
            _ => self == other,
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Global => f.write_str("*.*"),
            Self::Database(name) => write!(f, "{}.*", identifier(name)),
            Self::Table { database, name } => {
                write!(f, "{}.{}", identifier(database), identifier(name))
            }
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Grants(BTreeSet<(Level, Privilege)>);

impl Grants {
    /// Whether the privilege was granted at `level`, or above it.
    pub fn allow(&self, privilege: Privilege, level: &Level) -> bool {
        self.0
            .iter()
            .any(|(granted_at, granted)| *granted == privilege && granted_at.contains(level))
    }

    /// Whether anything at all may be done with a database or a table, or with a table within it.
    pub fn touch(&self, level: &Level) -> bool {
        self.0.iter().any(|(granted_at, granted)| {
            !granted.is_global_only()
                && *granted != Privilege::GrantOption
                && (granted_at.contains(level) || level.contains(granted_at))
        })
    }

    pub(crate) fn has_level(&self, level: &Level) -> bool {
        self.0.iter().any(|(granted_at, _)| granted_at == level)
    }

    pub(crate) fn add(&mut self, level: &Level, privileges: impl IntoIterator<Item = Privilege>) {
        self.0.extend(privileges.into_iter().map(|privilege| (level.clone(), privilege)));
    }

    pub(crate) fn remove(&mut self, level: &Level, privileges: &[Privilege]) {
        self.0.retain(|(granted_at, granted)| granted_at != level || !privileges.contains(granted));
    }

    /// A GRANT for each level, as SHOW GRANTS lists them.
    pub fn statements(&self, account: &AccountName) -> Vec<String> {
        let levels = [&Level::Global].into_iter().chain(self.0.iter().map(|(level, _)| level));
        let statement = |level: &Level| {
            let has = |privilege: &Privilege| self.0.contains(&(level.clone(), *privilege));
            let list = match level.privileges().filter(has).collect_vec() {
                held if held.is_empty() => "USAGE".to_owned(),
                held if held.len() == level.privileges().count() => "ALL PRIVILEGES".to_owned(),
                held => held.into_iter().map(Privilege::name).join(", "),
            };
            let option = if has(&Privilege::GrantOption) { " WITH GRANT OPTION" } else { "" };
            format!("GRANT {list} ON {level} TO {}{option}", account.quoted())
        };
        levels.dedup().map(statement).collect()
    }
}
