//! CREATE USER, GRANT and the other statements that change accounts.

mod plan;

use unnestdb_common::Result;

use super::Request;
use crate::parser::ast::AccountChange;
pub(super) use plan::no_such_grant;

/// As in MySQL, the statement first commits the open transaction.
pub fn execute(change: &AccountChange, request: &mut Request) -> Result<()> {
    request.commit()?;
    let (state, context) = (&*request.state, &request.context);
    state.globals.store.edit_catalog(context, |catalog| plan::plan(catalog, change, state, context))
}
