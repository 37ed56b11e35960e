//! When a session's transactions begin and end, and what kind each is.

use unnestdb_common::{Code, Context, Error, Result};

use super::SessionState;
use super::variables::{ISOLATION, READ_ONLY, TRANSACTION_MODE, Variables};
use crate::parser::ast::Begin;
use crate::table::SqlTransaction;

/// Dropping it rolls back.
#[derive(Default)]
pub struct TransactionState {
    /// The variables that SET TRANSACTION has set for the next transaction alone.
    pub upcoming: Variables,
    /// A transaction opens at its first use of a table, not at BEGIN.
    pub open: Option<SqlTransaction>,
    /// Set by BEGIN, or else when the transaction opens.
    began: Option<Characteristics>,
    /// UNLOCK TABLES then commits.
    pub has_table_locks: bool,
    /// The running statement has committed writes, perhaps those of the transaction before it.
    has_committed: bool,
}

/// What a transaction keeps, whatever is set while it runs.
#[derive(Clone, Copy)]
pub struct Characteristics {
    /// It was begun by BEGIN, and not by a statement that needed one.
    is_explicit: bool,
    pub is_optimistic: bool,
    pub is_read_only: bool,
    pub is_read_committed: bool,
}

impl TransactionState {
    pub fn has_begun(&self) -> bool {
        self.began.is_some()
    }

    pub fn has_locks(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.snapshot().has_locks())
    }

    /// Whether each statement is a transaction of its own.
    pub fn autocommits(&self, state: &SessionState) -> bool {
        self.began.is_none_or(|began| !began.is_explicit) && state.autocommit()
    }

    /// Describes the transaction that has begun, or else the one that the next statement would begin.
    pub fn characteristics(&self, state: &SessionState) -> Characteristics {
        self.began.unwrap_or_else(|| self.characteristics_of(Begin::default(), &state.variables))
    }

    fn characteristics_of(&self, begin: Begin, variables: &Variables) -> Characteristics {
        let source = |name| if self.upcoming.is_set(name) { &self.upcoming } else { variables };
        let is_optimistic =
            begin.is_optimistic.unwrap_or(variables.is(TRANSACTION_MODE, "optimistic"));
        Characteristics {
            is_explicit: false,
            is_optimistic,
            is_read_only: begin.is_read_only.unwrap_or(source(READ_ONLY).resolved().is_read_only),
            is_read_committed: source(ISOLATION).is(ISOLATION, "READ-COMMITTED")
                && !is_optimistic
                && !begin.snapshot,
        }
    }

    pub fn begin(&mut self, begin: Begin, state: &SessionState) -> Result<()> {
        self.has_table_locks = false;
        self.commit(state)?;
        self.open = begin.snapshot.then(|| state.globals.store.begin()).transpose()?;
        let characteristics = self.characteristics_of(begin, &state.variables);
        self.began = Some(Characteristics { is_explicit: true, ..characteristics });
        Ok(())
    }

    /// The transaction, opened if need be, reading the snapshot that its plain queries share.
    pub fn read_snapshot(
        &mut self,
        state: &SessionState,
        context: &Context,
    ) -> Result<&mut SqlTransaction> {
        match &mut self.open {
            Some(open) => open.read_snapshot(context)?,
            None => self.open = Some(self.start(state)?),
        }
        self.opened()
    }

    /// The transaction, opened if need be, reading the latest commits.
    pub fn read_latest(&mut self, state: &SessionState) -> Result<&mut SqlTransaction> {
        match &mut self.open {
            Some(open) => open.read_latest()?,
            None => self.open = Some(self.start(state)?.begun_by_locking()),
        }
        self.opened()
    }

    fn start(&mut self, state: &SessionState) -> Result<SqlTransaction> {
        state.globals.store.begin().inspect(|_| self.began = Some(self.characteristics(state)))
    }

    pub fn opened(&mut self) -> Result<&mut SqlTransaction> {
        self.open.as_mut().ok_or_else(|| Error::internal("a statement has no transaction"))
    }

    /// Takes back the opening of a transaction, as if its first statement had not run.
    pub fn discard(&mut self) -> Option<SqlTransaction> {
        self.began.take_if(|began| !began.is_explicit);
        self.open.take()
    }

    /// The transaction is over whether or not this succeeds.
    pub fn commit(&mut self, state: &SessionState) -> Result<()> {
        let Some(transaction) = self.end() else { return Ok(()) };
        let context = match transaction.snapshot().is_large() {
            true => state.context(self.has_locks()),
            false => Context::new(<_>::default(), state.canceller()),
        };
        let has_writes = transaction.has_writes();
        transaction.commit(state.lock_wait(), &context)?;
        self.has_committed |= has_writes;
        Ok(())
    }

    pub fn roll_back(&mut self) {
        self.end();
    }

    pub fn roll_back_if_deadlocked(&mut self, error: &Error) {
        if error.code == Code::Deadlock {
            self.roll_back();
        }
    }

    fn end(&mut self) -> Option<SqlTransaction> {
        if self.began.take().is_some() {
            self.without_upcoming();
        }
        self.open.take()
    }

    /// Forgets SET TRANSACTION.
    pub fn without_upcoming(&mut self) -> &mut Self {
        self.upcoming = Variables::default();
        self
    }

    /// Clients retry after error 9002, which says that nothing was committed. After error 1180
    /// they read back, since the transaction is over. This makes both true of a failed statement.
    pub fn end_statement<T>(&mut self, result: Result<T>) -> Result<T> {
        let has_committed = std::mem::take(&mut self.has_committed);
        result.map_err(|error| match error.code {
            Code::NodeUnavailable if has_committed => Code::OutcomeUnknown.error(format!(
                "The open transaction was committed, and the statement then failed. {}",
                error.message
            )),
            Code::OutcomeUnknown => {
                self.roll_back();
                error
            }
            _ => error,
        })
    }
}
