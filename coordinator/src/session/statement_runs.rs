//! Which snapshot each statement gets, and when it runs again.
//!
//! As in InnoDB, plain queries share one snapshot, which the first of them takes. A write or a
//! SELECT ... FOR UPDATE reads the latest commits, and locks its rows. An optimistic transaction
//! writes from its one snapshot, and locks nothing until it commits.

use std::time::Duration;

use unnestdb_common::{Code, Context, Error, Result};

use super::run::{Mode, Ran, Run};
use super::sinks::HeldBack;
use super::{Request, Session};
use crate::cluster::Query;
use crate::kv::LockWait;
use crate::parser::ast::{DataStatement, Locking};
use crate::statement::Outcome;
use crate::table::SqlTransaction;

/// How often a statement that is its own transaction runs before a conflict is reported.
const ATTEMPTS: u32 = 50;
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// How often a statement runs again because it found further rows that others had just changed.
const RERUNS: u32 = 256;
/// How long NOWAIT waits for a commit, which may hold other rows than those that it will lock.
const NOWAIT_GRACE: Duration = Duration::from_millis(500);

impl Session {
    pub(super) fn run_in_transaction(
        &mut self,
        statement: &DataStatement,
        mode: Mode,
        request: &mut Request,
    ) -> Result<Outcome> {
        let is_write = !matches!(statement, DataStatement::Query(_));
        if !matches!(statement, DataStatement::Query(query) if query.locking.is_none()) {
            // It may run twice, and would then get them twice.
            request.context.named_locks = None;
        }
        request.context.settings.ignore = statement.ignores();
        request.context.settings.strict = is_write && !statement.ignores();
        if !self.is_alone() {
            return self.run(statement, mode, request);
        }
        let checkpoint = is_write.then(|| request.context.checkpoint());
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
            let Some(checkpoint) = checkpoint.as_ref().filter(|_| can_retry) else {
                return outcome;
            };
            request.context.return_to(checkpoint)?;
            let longest = Duration::from_millis(1 << attempt.min(16)).min(LONGEST_PAUSE);
            std::thread::sleep(longest.mul_f64(rand::random()));
            attempt += 1;
        }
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
            Some(LockWait::Never) => {
                Query::change(|query| query.commit_timeout = NOWAIT_GRACE);
                let ran = self.run_locking(statement, mode, LockWait::Never, request);
                ran.map_err(|error| match error.code {
                    Code::LockWaitTimeout => LockWait::refusal(),
                    _ => error,
                })
            }
            Some(wait) => self.run_locking(statement, mode, wait, request),
            None => {
                // As in InnoDB, the time-out on row locks does not apply to a plain query.
                if matches!(statement, DataStatement::Query(_)) {
                    Query::change(|query| query.commit_timeout = query.metadata_timeout);
                }
                self.run_on_snapshot(statement, mode, request)
            }
        };
        if is_first && !ran.as_ref().is_ok_and(|ran| ran.used_table) {
            self.discard_transaction();
        }
        let Ran { outcome, changes, is_from_cache, .. } =
            ran.inspect_err(|error| self.end_if_deadlocked(error))?;
        self.this_statement.from_cache = is_from_cache;
        if let Some((transaction, changes)) = self.transaction.as_mut().zip(changes) {
            let generated_id = changes.generated_id;
            transaction.apply(changes, wait.is_some(), &request.context)?;
            request.context.quota.leave();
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
        let Request { parameters, plans, context, sink } = request;
        let ran = Run::new(self, context)?.statement(statement, (parameters, *plans), mode, *sink);
        let has_read = had_snapshot || ran.as_ref().is_ok_and(|ran| ran.used_table);
        if !has_read || self.is_read_committed() {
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
        Request { parameters, plans, context, sink }: &mut Request,
    ) -> Result<Ran> {
        let (checkpoint, held_before) = (context.checkpoint(), self.lock_count());
        for _ in 0..RERUNS {
            let (watch, mut result) =
                (self.engine.cluster.row_locks.watch(), HeldBack::new(context));
            self.read_latest()?;
            let run = Run::new(self, context)?;
            let ran = match run.statement(statement, (parameters, *plans), mode, &mut result) {
                Err(error) if error.code != Code::DuplicateEntry => return Err(error),
                ran => ran,
            };
            let transaction = self.open_transaction()?;
            let taken = transaction.taken_keys();
            let keys = ran.iter().flat_map(Ran::keys).chain(&taken.keys);
            let runs = ran.iter().flat_map(Ran::runs).chain([&taken.runs]);
            // The holder of one of its rows may be waiting for admission.
            context.quota.leave();
            if transaction.lock((keys, runs), &watch, wait, context)? {
                drop(watch);
                let ran = ran.inspect_err(|_| transaction.keep_locks(held_before))?;
                return result.release(*sink).map(|()| ran);
            }
            context.return_to(&checkpoint)?;
        }
        Err(Error::write_conflict("other transactions keep changing the statement's rows"))
    }

    fn read_snapshot(&mut self, context: &Context) -> Result<()> {
        match &mut self.transaction {
            Some(transaction) => transaction.read_snapshot(context),
            None => self.start_transaction().map(|new| self.transaction = Some(new)),
        }
    }

    pub(super) fn read_latest(&mut self) -> Result<()> {
        match &mut self.transaction {
            Some(transaction) => transaction.read_latest(),
            None => {
                self.start_transaction().map(|new| self.transaction = Some(new.begun_by_locking()))
            }
        }
    }

    pub(super) fn open_transaction(&mut self) -> Result<&mut SqlTransaction> {
        self.transaction.as_mut().ok_or_else(|| Error::internal("a statement has no transaction"))
    }
}
