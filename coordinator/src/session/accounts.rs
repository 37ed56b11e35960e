//! Stores changes to accounts, and shows them.

use std::net::IpAddr;
use std::sync::Arc;

use unnestdb_common::Result;

use super::listing::{send_table, text_row};
use super::{Engine, Request, Session};
use crate::accounts::{Access, Account, Level};
use crate::catalog::Listing;
use crate::parser::ast::{AccountChange, User};
use crate::statement::account::no_such_grant;
use crate::table::LiveCatalog;

impl Session {
    pub(super) fn change_accounts(
        &mut self,
        change: &AccountChange,
        request: &Request,
    ) -> Result<()> {
        self.commit()?;
        let (store, context) = (&self.engine.store, &request.context);
        let plan = |catalog: &LiveCatalog| {
            let access = Access::of(&self.login, catalog.accounts());
            crate::statement::account::plan(
                catalog,
                change,
                &access,
                self.database(),
                self.client_character_set(),
                context,
            )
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
