//! CREATE USER, GRANT and the other statements that change accounts.

mod plan;

use unnestdb_common::Result;

use super::Request;
use crate::accounts::Access;
use crate::parser::ast::AccountChange;
use crate::table::LiveCatalog;
pub(super) use plan::no_such_grant;

/// As in MySQL, the statement first commits the open transaction.
pub fn execute(change: &AccountChange, request: &mut Request) -> Result<()> {
    request.commit()?;
    let (state, context) = (&*request.state, &request.context);
    let plan = |catalog: &LiveCatalog| {
        let access = Access::of(&state.login, catalog.accounts());
        plan::plan(
            catalog,
            change,
            &access,
            state.database(),
            state.client_character_set(),
            context,
        )
    };
    let store = &state.globals.store;
    store.change_schema(context, plan, |_, _| store.begin_raw())
}
