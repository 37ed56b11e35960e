//! Checks a statement about accounts, and turns it into edits of the catalog.

use std::sync::Arc;

use unnestdb_common::interrupt::poll;
use unnestdb_common::{Code, Context, Error, Result};

use crate::accounts::{
    Access, Account, Accounts, Grants, Level, Password, check_name, is_user_table,
};
use crate::catalog::{Catalog, database_of, no_database_selected};
use crate::parser::CharacterSet;
use crate::parser::ast::{AccountChange, Grant, GrantLevel, User, UserChange};
use crate::state::SessionState;
use crate::table::Edit;
use crate::terms::{AccountName, Privilege};

/// A statement about several accounts changes all of them, or none.
pub fn plan(
    catalog: &Catalog,
    statement: &AccountChange,
    state: &SessionState,
    context: &Context,
) -> Result<Vec<Edit>> {
    let mut planner = Planner {
        catalog,
        access: Access::of(&state.login, catalog.accounts()),
        current_database: state.database(),
        client: state.client_character_set(),
        context,
        accounts: catalog.accounts().clone(),
        edits: Vec::new(),
    };
    match statement {
        AccountChange::Create(create) => planner.create(create),
        AccountChange::Alter(alter) => planner.alter(alter),
        AccountChange::Drop { users, if_exists } => planner.drop(users, *if_exists),
        AccountChange::Grant(grant) => planner.grant(grant),
        AccountChange::Revoke(revoke) => planner.revoke(revoke),
        AccountChange::RevokeEverything(users) => planner.revoke_everything(users),
    }?;
    Ok(planner.edits)
}

struct Planner<'a> {
    catalog: &'a Catalog,
    access: Access,
    current_database: Option<&'a str>,
    /// A client logs in with a password's bytes in its own character set, so those are hashed.
    client: CharacterSet,
    context: &'a Context,
    /// With the edits so far.
    accounts: Accounts,
    edits: Vec<Edit>,
}

impl Planner<'_> {
    fn create(&mut self, create: &UserChange) -> Result<()> {
        for (position, (user, _)) in create.users.iter().enumerate() {
            let name = self.name_of(user);
            self.require_control_of(&name)?;
            check_name(&name)?;
            if self.accounts.get(&name).is_none() {
                self.apply(Account::new(name), create, position)?;
            } else if create.is_conditional {
                let note = format!("Authorization ID {name} already exists.");
                self.context.warn(Code::AccountExists.error(note));
            } else {
                return Err(failed("CREATE USER", &name));
            }
        }
        Ok(())
    }

    fn alter(&mut self, alter: &UserChange) -> Result<()> {
        for (position, (user, identified)) in alter.users.iter().enumerate() {
            let name = self.name_of(user);
            let only_sets_own_password = self.access.account().is_some_and(|own| own.name == name)
                && identified.plugin.is_none()
                && (alter.requires_tls, alter.is_locked) == (None, None);
            if !only_sets_own_password {
                self.require_control_of(&name)?;
            }
            if let Some(account) = self.existing(&name, "ALTER USER", alter.is_conditional)? {
                self.apply(account, alter, position)?;
            }
        }
        Ok(())
    }

    /// Stores `account` with what `change` says of its user at `position`.
    fn apply(&mut self, mut account: Account, change: &UserChange, position: usize) -> Result<()> {
        self.context.check_cancelled()?;
        let (_, identified) = &change.users[position];
        if identified.plugin.is_some() || identified.password.is_some() {
            let plugin = identified.plugin.unwrap_or(account.password.plugin);
            let password = self.client.encode(identified.password.as_deref().unwrap_or(""));
            account.password = Password::new(plugin, password)?;
        }
        account.requires_tls = change.requires_tls.unwrap_or(account.requires_tls);
        account.is_locked = change.is_locked.unwrap_or(account.is_locked);
        self.put(account);
        Ok(())
    }

    fn drop(&mut self, users: &[User], if_exists: bool) -> Result<()> {
        for user in users {
            let name = self.name_of(user);
            self.require_control_of(&name)?;
            if self.existing(&name, "DROP USER", if_exists)?.is_some() {
                self.accounts.remove(&name);
                if self.accounts.iter().next().is_none() {
                    let message =
                        format!("Operation DROP USER failed for {name}: it is the last account");
                    return Err(Code::AccountOperationFailed.error(message));
                }
                self.edits.push(Edit::DropAccount(name));
            }
        }
        Ok(())
    }

    fn grant(&mut self, grant: &Grant) -> Result<()> {
        let (level, privileges) = self.grantable(grant)?;
        if let GrantLevel::Table(name) = &grant.level
            && !privileges
                .iter()
                .any(|each| matches!(each, Privilege::Create | Privilege::CreateView))
            && self.catalog.view(name, self.current_database).is_none()
            && !is_user_table(database_of(name, self.current_database)?, &name.name)
        {
            self.catalog.table(name, self.current_database)?;
        }
        for user in &grant.users {
            let mut account = self.find(&self.name_of(user)).ok_or_else(|| {
                Code::GrantCannotCreateUser.error("You are not allowed to create a user with GRANT")
            })?;
            account.grants.add(&level, privileges.iter().copied());
            self.put(account);
        }
        Ok(())
    }

    fn revoke(&mut self, revoke: &Grant) -> Result<()> {
        let (level, privileges) = self.grantable(revoke)?;
        for user in &revoke.users {
            let name = self.name_of(user);
            let holder = self
                .find(&name)
                .filter(|account| level == Level::Global || account.grants.has_level(&level));
            let mut account = holder.ok_or_else(|| no_such_grant(&name, &level))?;
            account.grants.remove(&level, &privileges);
            self.put(account);
        }
        Ok(())
    }

    fn revoke_everything(&mut self, users: &[User]) -> Result<()> {
        for user in users {
            let name = self.name_of(user);
            self.require_control_of(&name)?;
            let account = self.find(&name).ok_or_else(|| no_such_grant(&name, &Level::Global))?;
            self.put(Account { grants: Grants::default(), ..account });
        }
        Ok(())
    }

    /// What a GRANT or a REVOKE is about, if the session may pass that on.
    fn grantable(&self, grant: &Grant) -> Result<(Level, Vec<Privilege>)> {
        let level = match &grant.level {
            GrantLevel::Global => Level::Global,
            GrantLevel::Database(name) => {
                let name = name.as_deref().or(self.current_database);
                Level::Database(name.ok_or_else(no_database_selected)?.to_owned())
            }
            GrantLevel::Table(name) => {
                Level::table(database_of(name, self.current_database)?, &name.name)
            }
        };
        let mut privileges = grant.privileges.clone();
        if grant.all {
            privileges.extend(level.privileges());
        }
        let has_global = privileges.iter().any(|privilege| privilege.is_global_only());
        match level {
            Level::Database(_) if has_global => {
                return Err(
                    Code::WrongUsage.error("Incorrect usage of DB GRANT and GLOBAL PRIVILEGES")
                );
            }
            Level::Table { .. } if has_global => {
                return Err(Code::IllegalTableGrant
                    .error("Illegal GRANT/REVOKE command; a table has no global privileges"));
            }
            _ => {}
        }
        let mut needed = [Privilege::GrantOption].into_iter().chain(privileges.iter().copied());
        needed.try_for_each(|privilege| self.access.require(privilege, &level))?;
        grant.users.iter().try_for_each(|user| self.require_rank_of(&self.name_of(user)))?;
        Ok((level, privileges))
    }

    fn require_control_of(&self, name: &AccountName) -> Result<()> {
        self.access.require(Privilege::CreateUser, &Level::Global)?;
        self.require_rank_of(name)
    }

    /// Only an administrator may change another, or shadow one by an account with a closer host.
    fn require_rank_of(&self, name: &AccountName) -> Result<()> {
        let mut namesakes = self.accounts.of_user(&name.user);
        if namesakes.any(|account| account.grants.allow(Privilege::Super, &Level::Global)) {
            self.access.require(Privilege::Super, &Level::Global)?;
        }
        Ok(())
    }

    fn name_of(&self, user: &User) -> AccountName {
        poll();
        user.as_ref().unwrap_or(self.access.name()).clone()
    }

    fn find(&self, name: &AccountName) -> Option<Account> {
        self.accounts.get(name).map(|account| Account::clone(account))
    }

    /// `None` if the account is missing and the statement has IF EXISTS.
    fn existing(&self, name: &AccountName, verb: &str, if_exists: bool) -> Result<Option<Account>> {
        let found = self.find(name);
        if found.is_none() {
            if !if_exists {
                return Err(failed(verb, name));
            }
            self.context.warn(
                Code::NoSuchAccount.error(format!("Authorization ID {name} does not exist.")),
            );
        }
        Ok(found)
    }

    fn put(&mut self, account: Account) {
        let account = Arc::new(account);
        self.accounts.put(account.clone());
        self.edits.push(Edit::PutAccount(account));
    }
}

fn failed(verb: &str, name: &AccountName) -> Error {
    Code::AccountOperationFailed.error(format!("Operation {verb} failed for {name}"))
}

pub fn no_such_grant(AccountName { user, host }: &AccountName, level: &Level) -> Error {
    let message = format!("There is no such grant defined for user '{user}' on host '{host}'");
    match level {
        Level::Table { name, .. } => {
            Code::NoSuchTableGrant.error(format!("{message} on table '{name}'"))
        }
        _ => Code::NoSuchGrant.error(message),
    }
}
