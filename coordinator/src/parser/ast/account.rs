//! Statements about accounts.

use super::TableName;
use crate::terms::{AccountName, Plugin, Privilege};

/// `None` is CURRENT_USER.
pub type User = Option<AccountName>;

#[derive(Clone, Debug, PartialEq)]
pub enum AccountChange {
    Create(UserChange),
    /// Also SET PASSWORD.
    Alter(UserChange),
    Drop {
        users: Vec<User>,
        if_exists: bool,
    },
    Grant(Grant),
    Revoke(Grant),
    RevokeEverything(Vec<User>),
}

/// What is `None` stays as it is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserChange {
    /// It has IF EXISTS, or IF NOT EXISTS.
    pub is_conditional: bool,
    pub users: Vec<(User, Identified)>,
    pub requires_tls: Option<bool>,
    pub is_locked: Option<bool>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Identified {
    pub plugin: Option<Plugin>,
    pub password: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    /// ALL PRIVILEGES, besides those listed.
    pub all: bool,
    /// WITH GRANT OPTION arrives as one of them.
    pub privileges: Vec<Privilege>,
    pub level: GrantLevel,
    pub users: Vec<User>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum GrantLevel {
    Global,
    /// `None` is the current one.
    Database(Option<String>),
    Table(TableName),
}
