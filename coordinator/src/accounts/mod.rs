//! Accounts: who may log in, and what each may do. Nothing here does I/O.
//!
//! The catalog holds the [`Accounts`], and `statement/account` turns CREATE USER and GRANT into
//! its edits. A client proves that it knows an account's `password`, and its session keeps a
//! [`Login`]. Each statement then takes an [`Access`] from the accounts as they are at that moment,
//! so a REVOKE holds at once, even within a transaction.

mod access;
mod grants;
mod name;
mod password;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::sync::Arc;

use rpds::RedBlackTreeMapSync;
use serde::{Deserialize, Serialize};

use crate::terms::{AccountName, Privilege};
pub(crate) use access::no_such_definer;
pub use access::{Access, Login};
pub use grants::{Grants, Level};
use name::Host;
pub(crate) use name::check_name;
pub use password::Password;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Account {
    pub name: AccountName,
    /// Tells it from an earlier account of the same name, whose sessions may still be open.
    pub serial: u64,
    pub password: Password,
    pub requires_tls: bool,
    pub is_locked: bool,
    pub grants: Grants,
}

impl Account {
    pub(crate) fn new(name: AccountName) -> Self {
        Self {
            name,
            serial: rand::random(),
            password: Password::default(),
            requires_tls: false,
            is_locked: false,
            grants: Grants::default(),
        }
    }

    /// The account that a cluster starts with. It has every privilege, and no password.
    pub fn root() -> Self {
        let mut root = Self::new(AccountName::root());
        root.grants.add(&Level::Global, Privilege::all());
        root
    }
}

#[derive(Clone, Debug, Default)]
pub struct Accounts(RedBlackTreeMapSync<AccountName, Arc<Account>>);

impl Accounts {
    pub fn get(&self, name: &AccountName) -> Option<&Arc<Account>> {
        self.0.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Account>> {
        self.0.values()
    }

    /// A user's accounts, one for each host.
    pub fn of_user<'a>(&'a self, user: &str) -> impl Iterator<Item = &'a Arc<Account>> {
        let first = AccountName { user: user.to_owned(), host: String::new() };
        self.0
            .range(first..)
            .take_while(move |(name, _)| name.user == user)
            .map(|(_, account)| account)
    }

    /// Of the accounts that `user` may have from `address`, the one whose host is most specific.
    pub fn for_client(&self, user: &str, address: IpAddr) -> Option<&Arc<Account>> {
        let matches = self.of_user(user).filter_map(|account| {
            Some((Host::parse(&account.name.host)?.closeness(address)?, account))
        });
        matches.max_by_key(|(closeness, _)| *closeness).map(|(_, account)| account)
    }

    pub(crate) fn put(&mut self, account: Arc<Account>) {
        self.0.insert_mut(account.name.clone(), account);
    }

    pub(crate) fn remove(&mut self, name: &AccountName) {
        self.0.remove_mut(name);
    }
}

/// Whether this names the table that lists the accounts, which is not stored.
pub fn is_user_table(database: &str, name: &str) -> bool {
    (database, name) == ("mysql", "user")
}
