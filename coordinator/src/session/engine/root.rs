//! Sees to it that a cluster has its root.

use std::sync::Arc;

use unnestdb_common::{Context, Result};

use super::Engine;
use crate::accounts::{Account, Password};
use crate::table::Edit;
use crate::terms::{AccountName, Plugin};

impl Engine {
    pub(super) fn open_accounts(&self) -> Result<()> {
        self.globals.store.edit_catalog(&Context::default(), |catalog| {
            Ok(catalog.accounts().iter().next().is_none().then(Account::root).map(put))
        })
    }

    /// Gives root a password, unless it has one or has been dropped.
    pub fn set_first_root_password(&self, password: &str) -> Result<()> {
        self.globals.store.edit_catalog(&Context::default(), |catalog| {
            let root = catalog
                .accounts()
                .get(&AccountName::root())
                .filter(|root| root.password.is_empty());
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
        self.globals.store.edit_catalog(&Context::default(), |catalog| {
            let drops = catalog
                .accounts()
                .of_user(&root.name.user)
                .map(|old| Edit::DropAccount(old.name.clone()));
            Ok(drops.chain([put(root.clone())]).collect::<Vec<_>>())
        })
    }
}

fn put(account: Account) -> Edit {
    Edit::PutAccount(Arc::new(account))
}
