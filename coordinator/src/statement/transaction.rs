//! Savepoints, LOCK TABLES, and what a READ ONLY transaction refuses.

use unnestdb_common::{Code, Result};

use super::Request;
use crate::parser::ast::{Admin, Begin, DataStatement, Statement};
use crate::table::{SqlTransaction, no_such_savepoint};
use crate::terms::TableName;

pub fn check_writable(statement: &Statement, request: &Request) -> Result<()> {
    let writes = match statement {
        Statement::Data(data) | Statement::Explain { statement: data, analyze: true, .. } => {
            !matches!(data, DataStatement::Query(query) if query.locking.is_none())
        }
        Statement::Ddl(_) | Statement::Account(_) | Statement::LoadData(_) => true,
        other => matches!(other, Statement::Admin(Admin::Restore(_))),
    };
    if writes && request.transaction.characteristics(request.state).is_read_only {
        let message = "Cannot execute statement in a READ ONLY transaction.";
        return Err(Code::ReadOnlyTransaction.error(message));
    }
    Ok(())
}

/// Outside a transaction, a savepoint ends with its statement.
pub fn set_savepoint(name: &str, Request { state, transaction, .. }: &mut Request) -> Result<()> {
    if transaction.open.is_none() && !transaction.autocommits(state) {
        transaction.read_latest(state)?;
    }
    transaction.open.iter_mut().for_each(|open| open.set_savepoint(name));
    Ok(())
}

/// The transaction in which to look for the savepoint `name`.
pub fn with_savepoint<'a>(name: &str, request: &'a mut Request) -> Result<&'a mut SqlTransaction> {
    request.transaction.open.as_mut().ok_or_else(|| no_such_savepoint(name))
}

/// A dump takes read locks to see its tables at one moment, which a snapshot does as well.
pub fn lock_tables(tables: &[TableName], is_only_read: bool, request: &mut Request) -> Result<()> {
    let Request { state, transaction, context, .. } = request;
    let (catalog, database) = (state.globals.store.catalog(), state.database());
    for name in tables.iter().filter(|name| catalog.view(name, database).is_none()) {
        catalog.table(name, database)?;
    }
    context
        .warn(Code::NotSupported.error("LOCK TABLES does not keep other sessions out in UnnestDB"));
    let reading = Begin { snapshot: true, is_read_only: Some(true), ..<_>::default() };
    if is_only_read { transaction.begin(reading, state) } else { transaction.commit(state) }?;
    transaction.has_table_locks = true;
    Ok(())
}

pub fn unlock_tables(request: &mut Request) -> Result<()> {
    if std::mem::take(&mut request.transaction.has_table_locks) { request.commit() } else { Ok(()) }
}
