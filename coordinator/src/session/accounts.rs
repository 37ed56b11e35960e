//! Stores changes to accounts, shows them, and sees to it that a cluster has its root.

use std::net::IpAddr;
use std::sync::Arc;

use unnestdb_common::{Context, Result};

use super::result::{send_table, text_row};
use super::{Engine, Request, Session};
use crate::accounts::{
    self, Access, Account, AccountName, Accounts, Level, Password, Plugin, no_such_grant,
};
use crate::catalog::{Catalog, Edit, Listing, SchemaChange};
use crate::parser::ast::{AccountChange, User};

impl Session {
    pub(super) fn change_accounts(
        &mut self,
        change: &AccountChange,
        request: &Request,
    ) -> Result<()> {
        self.commit()?;
        let (store, context) = (&self.engine.store, &request.context);
        let plan = |catalog: &Catalog| {
            let access = Access::of(&self.login, catalog.accounts());
            accounts::plan(catalog, change, &access, self.database(), context)
        };
        store.change_schema(context, plan, |_, _| store.begin_raw())
    }

    pub(super) fn show_grants(&self, user: &User, request: &mut Request) -> Result<()> {
        let (catalog, access) = (self.engine.store.catalog(), self.access());
        let name = user.as_ref().unwrap_or(access.name());
        let account = if name == access.name() {
            access.account()
        } else {
            catalog.accounts().get(name).map(Arc::as_ref)
        };
        let account = account.ok_or_else(|| no_such_grant(name, &Level::Global))?;
        let rows = account.grants.statements(name).into_iter().map(|grant| text_row([grant]));
        send_table(
            request.sink,
            &[format!("Grants for {}", name.plain())],
            &rows.collect::<Vec<_>>(),
        )
    }
}

impl Engine {
    pub(crate) fn account_for(&self, user: &str, address: IpAddr) -> Option<Arc<Account>> {
        self.store.catalog().accounts().for_client(user, address).cloned()
    }

    pub(super) fn open_accounts(&self) -> Result<()> {
        self.edit_accounts(|accounts| {
            Ok(accounts.iter().next().is_none().then(Account::root).map(put))
        })
    }

    /// Gives root a password, unless it has one or has been dropped.
    pub fn set_first_root_password(&self, password: &str) -> Result<()> {
        self.edit_accounts(|accounts| {
            let root = accounts.get(&AccountName::root()).filter(|root| root.password.is_empty());
            let Some(root) = root else { return Ok(None) };
            tracing::info!("giving root its first password");
            let password = Password::new(root.password.plugin, password)?;
            Ok(Some(put(Account { password, ..Account::clone(root) })))
        })
    }

    /// Makes root anew, with every privilege and this password, and with no namesake to shadow it.
    pub fn reset_root(&self, password: &str) -> Result<()> {
        tracing::warn!("resetting root");
        let root =
            Account { password: Password::new(Plugin::default(), password)?, ..Account::root() };
        self.edit_accounts(|accounts| {
            let drops =
                accounts.of_user(&root.name.user).map(|old| Edit::DropAccount(old.name.clone()));
            Ok(drops.chain([put(root.clone())]).collect::<Vec<_>>())
        })
    }

    fn edit_accounts<E: IntoIterator<Item = Edit>>(
        &self,
        edits: impl FnOnce(&Accounts) -> Result<E>,
    ) -> Result<()> {
        let plan = |catalog: &Catalog| {
            let mut change = SchemaChange::new(catalog);
            change.edits.extend(edits(catalog.accounts())?);
            Ok(change)
        };
        self.store.change_schema(&Context::default(), plan, |_, _| self.store.begin_raw())
    }

    /// `mysql.user`, which lists the accounts without their hashes.
    pub(super) fn user_table(&self) -> Listing {
        let row = |account: &Arc<Account>| {
            text_row([
                account.name.host.as_str(),
                &account.name.user,
                account.password.plugin.name(),
                if account.requires_tls { "ANY" } else { "" },
                if account.is_locked { "Y" } else { "N" },
            ])
        };
        Listing::new(
            "Host User plugin ssl_type account_locked",
            self.store.catalog().accounts().iter().map(row),
        )
    }
}

fn put(account: Account) -> Edit {
    Edit::PutAccount(Arc::new(account))
}
