//! When a session's transactions begin and end, and which snapshot each statement gets.
//!
//! As in InnoDB, plain queries share one snapshot, which the first of them takes. A write or a
//! SELECT ... FOR UPDATE reads the latest commits, and locks its rows. An optimistic transaction
//! writes from its one snapshot, and locks nothing until it commits.

use std::collections::HashMap;
use std::time::Duration;

use unnestdb_common::context::Settings;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Error, Result};

use super::result::HeldBack;
use super::run::{Mode, Ran, Run};
use super::variables::{LOCK_WAIT_TIMEOUT, TRANSACTION_MODE};
use super::{Outcome, Request, ResultSink, Session};
use crate::catalog::SqlTransaction;
use crate::parser::ast::{Begin, DataStatement, Locking};
use crate::transaction::LockWait;

/// How often a statement that is its own transaction runs before a conflict is reported.
const ATTEMPTS: u32 = 50;
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// How often a statement runs again because it found further rows that others had just changed.
const RERUNS: u32 = 256;

impl Session {
    pub fn in_transaction(&self) -> bool {
        self.began.is_some() || self.transaction.is_some()
    }

    pub fn has_locks(&self) -> bool {
        self.lock_count() > 0
    }

    fn lock_count(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.snapshot().lock_count())
    }

    pub fn autocommit(&self) -> bool {
        self.variables.is_on("autocommit")
    }

    /// Whether each statement is a transaction of its own.
    pub(super) fn is_alone(&self) -> bool {
        self.began.is_none() && self.autocommit()
    }

    fn is_optimistic(&self) -> bool {
        let chosen = self.began.and_then(|begin| begin.is_optimistic);
        chosen.unwrap_or_else(|| self.variables.is(TRANSACTION_MODE, "optimistic"))
    }

    pub(super) fn lock_wait(&self) -> LockWait {
        LockWait::For(Duration::from_secs(self.variables.number(LOCK_WAIT_TIMEOUT)))
    }

    pub(super) fn begin(&mut self, begin: Begin) -> Result<()> {
        self.commit()?;
        self.transaction = begin.snapshot.then(|| self.engine.store.begin()).transpose()?;
        self.began = Some(begin);
        Ok(())
    }

    /// The transaction is over whether or not this succeeds.
    pub(super) fn commit(&mut self) -> Result<()> {
        self.began = None;
        let Some(transaction) = self.transaction.take() else { return Ok(()) };
        let context = Context::new(Settings::default(), self.canceller.clone());
        transaction.commit(self.lock_wait(), &context)
    }

    pub(super) fn roll_back(&mut self) {
        (self.began, self.transaction) = (None, None);
    }

    pub(super) fn run_in_transaction(
        &mut self,
        statement: &DataStatement,
        mode: Mode,
        request: &mut Request,
    ) -> Result<Outcome> {
        let is_write = !matches!(statement, DataStatement::Query(_));
        request.context.settings.ignore = statement.ignores();
        request.context.settings.strict = is_write && !statement.ignores();
        if !self.is_alone() {
            return self.run(statement, mode, request);
        }
        let user_variables = is_write.then(|| self.user_variables.lock().clone());
        let mut attempt = 1;
        loop {
            let outcome = self
                .run(statement, mode, request)
                .and_then(|outcome| self.commit().map(|()| outcome));
            self.roll_back();
            // The client has seen nothing of a plain write, so it can start over on a new snapshot.
            let conflicts =
                [Code::WriteConflict, Code::SchemaChanged, Code::DefinitionChanged, Code::Deadlock];
            let conflicted = outcome.as_ref().is_err_and(|error| conflicts.contains(&error.code));
            let can_retry = conflicted && mode == Mode::Execute && attempt < ATTEMPTS;
            let Some(user_variables) = user_variables.as_ref().filter(|_| can_retry) else {
                return outcome;
            };
            self.undo_attempt(user_variables, &request.context)?;
            let longest = Duration::from_millis(1 << attempt.min(16)).min(LONGEST_PAUSE);
            std::thread::sleep(longest.mul_f64(rand::random()));
            attempt += 1;
        }
    }

    fn undo_attempt(&self, variables: &HashMap<String, Value>, context: &Context) -> Result<()> {
        context.take_warnings();
        self.user_variables.lock().clone_from(variables);
        context.check_cancelled()
    }

    /// A statement that fails leaves the transaction as it found it, but for the locks that it got.
    fn run(
        &mut self,
        statement: &DataStatement,
        mode: Mode,
        request: &mut Request,
    ) -> Result<Outcome> {
        let wait = match statement {
            _ if matches!(mode, Mode::Explain { analyze: false, .. }) => None,
            DataStatement::Query(query) => query.locking.map(|locking| match locking {
                Locking::Wait => self.lock_wait(),
                Locking::NoWait => LockWait::Never,
            }),
            _ => (!self.is_optimistic()).then(|| self.lock_wait()),
        };
        let is_first = self.transaction.is_none();
        let ran = match wait {
            Some(wait) => self.run_locking(statement, mode, wait, request),
            None => self.run_on_snapshot(statement, mode, request),
        };
        if is_first && !ran.as_ref().is_ok_and(|ran| ran.used_table) {
            self.transaction = None;
        }
        let Ran { outcome, changes, .. } =
            ran.inspect_err(|error| self.end_if_deadlocked(error))?;
        if let Some((transaction, changes)) = self.transaction.as_mut().zip(changes) {
            let generated_id = changes.generated_id;
            transaction.apply(changes, wait.is_some())?;
            self.last_insert_id = generated_id.unwrap_or(self.last_insert_id);
        }
        Ok(outcome)
    }

    pub(super) fn end_if_deadlocked(&mut self, error: &Error) {
        if error.code == Code::Deadlock {
            self.roll_back();
        }
    }

    fn run_on_snapshot(
        &mut self,
        statement: &DataStatement,
        mode: Mode,
        request: &mut Request,
    ) -> Result<Ran> {
        let had_snapshot = self.transaction.as_ref().is_some_and(SqlTransaction::has_snapshot);
        self.read_snapshot(&request.context)?;
        let ran =
            self.run_once(statement, mode, request.parameters, &request.context, request.sink);
        if !had_snapshot && !ran.as_ref().is_ok_and(|ran| ran.used_table) {
            self.open_transaction()?.forget_snapshot();
        }
        ran
    }

    /// The client sees nothing until the statement holds its rows, and none had changed meanwhile.
    fn run_locking(
        &mut self,
        statement: &DataStatement,
        mode: Mode,
        wait: LockWait,
        Request { parameters, context, sink }: &mut Request,
    ) -> Result<Ran> {
        let (user_variables, held_before) = (self.user_variables.lock().clone(), self.lock_count());
        for _ in 0..RERUNS {
            let (watch, mut result) = (self.engine.cluster.row_locks.watch(), HeldBack::default());
            self.read_latest()?;
            let ran = match self.run_once(statement, mode, parameters, context, &mut result) {
                Err(error) if error.code != Code::DuplicateEntry => return Err(error),
                ran => ran,
            };
            let transaction = self.open_transaction()?;
            let taken = transaction.taken_keys();
            let keys = ran.iter().flat_map(Ran::keys).chain(&taken);
            if transaction.lock(keys, &watch, wait, context)? {
                drop(watch);
                let ran = ran.inspect_err(|_| transaction.keep_locks(held_before))?;
                return result.release(*sink).map(|()| ran);
            }
            self.undo_attempt(&user_variables, context)?;
        }
        Err(Error::write_conflict("other transactions keep changing the statement's rows"))
    }

    fn run_once(
        &self,
        statement: &DataStatement,
        mode: Mode,
        parameters: &[Value],
        context: &Context,
        sink: &mut dyn ResultSink,
    ) -> Result<Ran> {
        Run::new(self, context)?.statement(statement, parameters, mode, sink)
    }

    fn read_snapshot(&mut self, context: &Context) -> Result<()> {
        match &mut self.transaction {
            Some(transaction) => transaction.read_snapshot(context),
            None => self.engine.store.begin().map(|new| self.transaction = Some(new)),
        }
    }

    pub(super) fn read_latest(&mut self) -> Result<()> {
        match &mut self.transaction {
            Some(transaction) => transaction.read_latest(),
            None => {
                self.engine.store.begin().map(|new| self.transaction = Some(new.begun_by_locking()))
            }
        }
    }

    pub(super) fn open_transaction(&mut self) -> Result<&mut SqlTransaction> {
        self.transaction.as_mut().ok_or_else(|| Error::internal("a statement has no transaction"))
    }
}
