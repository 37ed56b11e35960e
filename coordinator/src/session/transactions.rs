//! When a session's transactions begin and end, and what kind each is.

use std::time::Duration;

use unnestdb_common::{Code, Context, Error, Result};

use super::Session;
use super::variables::{ISOLATION, LOCK_WAIT_TIMEOUT, READ_ONLY, TRANSACTION_MODE, Variables};
use crate::kv::LockWait;
use crate::parser::ast::{Admin, Begin, DataStatement, Statement, TableName};
use crate::table::{SqlTransaction, no_such_savepoint};

/// What a transaction keeps, whatever is set while it runs.
#[derive(Clone, Copy)]
pub(super) struct Began {
    /// By BEGIN, and not by a statement that needed one.
    is_explicit: bool,
    is_optimistic: bool,
    is_read_only: bool,
    is_read_committed: bool,
}

impl Session {
    pub fn in_transaction(&self) -> bool {
        self.began.is_some()
    }

    pub fn has_locks(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.snapshot().has_locks())
    }

    pub(super) fn lock_count(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.snapshot().lock_count())
    }

    pub fn autocommit(&self) -> bool {
        self.variables.is_on("autocommit")
    }

    /// Whether each statement is a transaction of its own.
    pub(super) fn is_alone(&self) -> bool {
        self.began.is_none_or(|began| !began.is_explicit) && self.autocommit()
    }

    fn kind(&self, is_explicit: bool, begin: Begin) -> Began {
        let source =
            |name| if self.upcoming.is_set(name) { &self.upcoming } else { &self.variables };
        let is_optimistic =
            begin.is_optimistic.unwrap_or(self.variables.is(TRANSACTION_MODE, "optimistic"));
        Began {
            is_explicit,
            is_optimistic,
            is_read_only: begin.is_read_only.unwrap_or(source(READ_ONLY).is_on(READ_ONLY)),
            is_read_committed: source(ISOLATION).is(ISOLATION, "READ-COMMITTED")
                && !is_optimistic
                && !begin.snapshot,
        }
    }

    /// Of the open transaction, or of the one that the next statement would begin.
    fn current_kind(&self) -> Began {
        self.began.unwrap_or_else(|| self.kind(false, Begin::default()))
    }

    pub(super) fn is_optimistic(&self) -> bool {
        self.current_kind().is_optimistic
    }

    pub(super) fn is_read_committed(&self) -> bool {
        self.current_kind().is_read_committed
    }

    pub(super) fn check_writable(&self, statement: &Statement) -> Result<()> {
        let writes = match statement {
            Statement::Data(data) | Statement::Explain { statement: data, analyze: true, .. } => {
                !matches!(data, DataStatement::Query(query) if query.locking.is_none())
            }
            Statement::Ddl(_) | Statement::Account(_) | Statement::LoadData(_) => true,
            other => matches!(other, Statement::Admin(Admin::Restore(_))),
        };
        if writes && self.current_kind().is_read_only {
            let message = "Cannot execute statement in a READ ONLY transaction.";
            return Err(Code::ReadOnlyTransaction.error(message));
        }
        Ok(())
    }

    pub(super) fn lock_wait(&self) -> LockWait {
        LockWait::For(Duration::from_secs(self.variables.number(LOCK_WAIT_TIMEOUT)))
    }

    pub(super) fn begin(&mut self, begin: Begin) -> Result<()> {
        self.has_table_locks = false;
        self.commit()?;
        self.transaction = begin.snapshot.then(|| self.engine.store.begin()).transpose()?;
        self.began = Some(self.kind(true, begin));
        Ok(())
    }

    /// For the first statement that needs one.
    pub(super) fn start_transaction(&mut self) -> Result<SqlTransaction> {
        self.engine.store.begin().inspect(|_| self.began = Some(self.current_kind()))
    }

    /// Takes back [`Self::start_transaction`].
    pub(super) fn discard_transaction(&mut self) -> Option<SqlTransaction> {
        self.began.take_if(|began| !began.is_explicit);
        self.transaction.take()
    }

    /// The transaction is over whether or not this succeeds.
    pub(super) fn commit(&mut self) -> Result<()> {
        self.end();
        let Some(transaction) = self.transaction.take() else { return Ok(()) };
        let context = match transaction.snapshot().is_large() {
            true => self.context(),
            false => Context::new(<_>::default(), self.canceller()),
        };
        let has_writes = transaction.has_writes();
        transaction.commit(self.lock_wait(), &context)?;
        self.this_statement.has_committed |= has_writes;
        Ok(())
    }

    /// Clients retry after error 9002, which says that nothing was committed. After error 1180
    /// they read back, since the transaction is over. This makes both true of a failed statement.
    pub(super) fn keep_promise_of(&mut self, error: Error) -> Error {
        match error.code {
            Code::NodeUnavailable if self.this_statement.has_committed => Code::OutcomeUnknown
                .error(format!(
                    "The open transaction was committed, and the statement then failed. {}",
                    error.message
                )),
            Code::OutcomeUnknown => {
                self.roll_back();
                error
            }
            _ => error,
        }
    }

    pub(super) fn roll_back(&mut self) {
        self.end();
        self.transaction = None;
    }

    fn end(&mut self) {
        if self.began.take().is_some() {
            self.without_upcoming();
        }
    }

    /// Forgets SET TRANSACTION.
    pub(super) fn without_upcoming(&mut self) -> &mut Self {
        self.upcoming = Variables::default();
        self
    }

    /// Outside a transaction it ends with its statement.
    pub(super) fn set_savepoint(&mut self, name: &str) -> Result<()> {
        if self.transaction.is_none() && !self.is_alone() {
            self.read_latest()?;
        }
        self.transaction.iter_mut().for_each(|transaction| transaction.set_savepoint(name));
        Ok(())
    }

    pub(super) fn with_savepoint(&mut self, name: &str) -> Result<&mut SqlTransaction> {
        self.transaction.as_mut().ok_or_else(|| no_such_savepoint(name))
    }

    /// A dump takes read locks to see its tables at one moment, which a snapshot does as well.
    pub(super) fn lock_tables(
        &mut self,
        tables: &[TableName],
        is_only_read: bool,
        context: &Context,
    ) -> Result<()> {
        let (catalog, database) = (self.engine.store.catalog(), self.database());
        for name in tables.iter().filter(|name| catalog.view(name, database).is_none()) {
            catalog.table(name, database)?;
        }
        context.warn(
            Code::NotSupported.error("LOCK TABLES does not keep other sessions out in UnnestDB"),
        );
        let reading = Begin { snapshot: true, is_read_only: Some(true), ..<_>::default() };
        if is_only_read {
            self.begin(reading)?
        } else {
            self.commit()?
        }
        self.has_table_locks = true;
        Ok(())
    }

    pub(super) fn unlock_tables(&mut self) -> Result<()> {
        if std::mem::take(&mut self.has_table_locks) { self.commit() } else { Ok(()) }
    }
}
