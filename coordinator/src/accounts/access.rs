//! Whose privileges a statement has, and MySQL's errors for those that it lacks.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use unnestdb_common::{Code, Error, Result};

use super::{Account, Accounts, Level};
use crate::terms::{AccountName, Privilege};

/// Proof that a client has logged in.
#[derive(Clone, Debug)]
pub struct Login {
    pub account: AccountName,
    pub address: IpAddr,
    /// `None` for the coordinator itself, which may do everything.
    serial: Option<u64>,
}

impl Login {
    pub(crate) fn new(account: &Account, address: IpAddr) -> Self {
        Self { account: account.name.clone(), address, serial: Some(account.serial) }
    }

    pub(crate) fn system() -> Self {
        Self { account: AccountName::root(), address: Ipv4Addr::LOCALHOST.into(), serial: None }
    }

    /// The user, with the client's address for a host, as `USER()` has it.
    pub fn client(&self) -> AccountName {
        let host =
            if self.address.is_loopback() { "localhost".into() } else { self.address.to_string() };
        AccountName { user: self.account.user.clone(), host }
    }
}

#[derive(Clone)]
pub struct Access {
    accounts: Accounts,
    login: Arc<Login>,
    rights: Rights,
}

#[derive(Clone)]
enum Rights {
    All,
    Of(Arc<Account>),
    /// The account has been dropped since the log-in.
    None,
}

impl Rights {
    fn of(name: &AccountName, serial: u64, accounts: &Accounts) -> Self {
        let account = accounts.get(name).filter(|account| account.serial == serial);
        account.cloned().map_or(Self::None, Self::Of)
    }
}

impl Access {
    pub fn of(login: &Arc<Login>, accounts: &Accounts) -> Self {
        let rights =
            login.serial.map_or(Rights::All, |serial| Rights::of(&login.account, serial, accounts));
        Self { accounts: accounts.clone(), login: login.clone(), rights }
    }

    pub fn unrestricted() -> Self {
        Self::of(&Arc::new(Login::system()), &Accounts::default())
    }

    /// What the query of a view has that runs with its definer's privileges.
    pub fn as_definer(&self, definer: &AccountName) -> Result<Self> {
        let rights = match (&self.rights, self.accounts.get(definer)) {
            (Rights::All, _) => Rights::All,
            (_, Some(account)) => Rights::Of(account.clone()),
            (_, None) => return Err(no_such_definer(definer)),
        };
        Ok(Self { rights, ..self.clone() })
    }

    /// What the same account had when the accounts were these.
    pub fn as_of(&self, accounts: &Accounts) -> Self {
        let rights = match &self.rights {
            Rights::Of(now) => Rights::of(&now.name, now.serial, accounts),
            other => other.clone(),
        };
        Self { rights, ..self.clone() }
    }

    /// The account whose privileges these are.
    pub fn name(&self) -> &AccountName {
        self.account().map_or(&self.login.account, |account| &account.name)
    }

    pub fn account(&self) -> Option<&Account> {
        if let Rights::Of(account) = &self.rights { Some(account) } else { None }
    }

    pub fn allows(&self, privilege: Privilege, level: &Level) -> bool {
        self.holds(|account| account.grants.allow(privilege, level))
    }

    /// Whether a database's or a table's name and definition may be seen.
    pub fn sees(&self, level: &Level) -> bool {
        self.holds(|account| account.grants.touch(level))
    }

    fn holds(&self, test: impl FnOnce(&Account) -> bool) -> bool {
        matches!(self.rights, Rights::All) || self.account().is_some_and(test)
    }

    pub fn require(&self, privilege: Privilege, level: &Level) -> Result<()> {
        if self.allows(privilege, level) { Ok(()) } else { Err(self.denial(privilege, level)) }
    }

    pub fn require_sight(&self, level: &Level) -> Result<()> {
        if self.sees(level) { Ok(()) } else { Err(self.denial(Privilege::Select, level)) }
    }

    fn denial(&self, privilege: Privilege, level: &Level) -> Error {
        let privilege = privilege.name();
        match level {
            Level::Global => Code::PrivilegeNeeded.error(format!(
                "Access denied; you need (at least one of) the {privilege} privilege(s) for this operation"
            )),
            Level::Database(name) => Code::DatabaseAccessDenied
                .error(format!("Access denied for user {} to database '{name}'", self.name())),
            Level::Table { name, .. } => Code::TableAccessDenied.error(format!(
                "{privilege} command denied to user {} for table '{name}'",
                self.login.client()
            )),
        }
    }
}

pub fn no_such_definer(definer: &AccountName) -> Error {
    Code::NoSuchDefiner.error(format!("The user specified as a definer ({definer}) does not exist"))
}
