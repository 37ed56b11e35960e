//! One client's state, and the dispatch of its statements.

mod authorization;
mod dispatch;
mod engine;
mod prepared;
mod report;

use std::sync::Arc;
use std::time::Instant;

use unnestdb_common::ids::QueryId;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Result};

use crate::accounts::Login;
use crate::cluster::Query;
use crate::metrics;
use crate::parser::ast::{Admin, Statement};
use crate::planner::binder::ResultColumn;
use crate::state::{Globals, Process, SessionState, TransactionState};
use crate::statement::memory::charge_for;
use crate::statement::{Observed, Outcome, Request, ResultSink, contain_panic};
use dispatch::dispatch;
pub use engine::{Engine, Refresher};
use prepared::NamedStatements;
pub use prepared::Prepared;
pub(crate) use prepared::check_room_to_prepare;
pub use report::SLOW_QUERY_TARGET;

/// Needs a thread with a stack of [`crate::parser::STACK_BYTES`]. Dropping it rolls back its transaction.
pub struct Session {
    pub(crate) state: SessionState,
    named: NamedStatements,
    pub(crate) transaction: TransactionState,
}

impl Session {
    fn new(globals: Arc<Globals>, process: Arc<Process>, login: Arc<Login>) -> Self {
        metrics::SESSIONS.inc();
        let variables = globals.variables.read().clone();
        let state = SessionState::new(globals, process, login, variables);
        Self { state, named: NamedStatements::default(), transaction: TransactionState::default() }
    }

    /// Rolls back, and forgets all but the account and the database.
    pub fn reset(&mut self) {
        let SessionState { globals, process, login, database, .. } = &mut self.state;
        let mut fresh = Self::new(globals.clone(), process.clone(), login.clone());
        fresh.state.database = database.take();
        fresh.state.note_database_collation();
        *self = fresh;
    }

    /// As [`Self::reset`], for another account and with no database.
    pub fn change_user(&mut self, login: Login) {
        (self.state.login, self.state.database) = (Arc::new(login), None);
        self.reset();
        self.state.publish(None);
    }

    /// Runs one statement. An error can come after some rows have gone to `sink`. Never panics.
    pub fn execute(
        &mut self,
        sql: &str,
        parameters: &[Value],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome> {
        self.serve(sql, parameters, sink, |request, named| parse_and_dispatch(sql, request, named))
    }

    /// As [`Self::execute`], for a statement that this session has prepared.
    pub fn execute_prepared(
        &mut self,
        prepared: &Prepared,
        parameters: &[Value],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome> {
        self.serve(&prepared.sql, parameters, sink, |request, named| {
            prepared.execute(parameters, request, named)
        })
    }

    /// Also gives a query's columns, whose types may yet change with the parameters'. Never panics.
    pub fn prepare(&self, sql: &str) -> Result<(Prepared, Vec<ResultColumn>)> {
        self.state.process.canceller.reset();
        self.state.process.check_alive()?;
        // A client's leaving is noticed only while a text is shown. The real one may hold a password.
        self.state.publish(Some((&Statement::Comment, "PREPARE")));
        let prepared = Prepared::new(sql, &self.state, &self.transaction);
        self.state.publish(None);
        prepared
    }

    /// Does what comes before and after each statement, whether it is given as text or prepared.
    fn serve(
        &mut self,
        sql: &str,
        parameters: &[Value],
        sink: &mut dyn ResultSink,
        work: impl FnOnce(&mut Request, &mut NamedStatements) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let Self { state, named, transaction } = self;
        let (query, start) = (QueryId(rand::random()), Instant::now());
        state.process.canceller.reset();
        let running = Query {
            id: Some(query),
            canceller: state.canceller(),
            metadata_timeout: state.variables.resolved().metadata_timeout,
            commit_timeout: state.variables.resolved().row_lock_timeout,
        };
        let context = state.context(transaction.has_locks());
        let mut sink = Observed { sink, has_rows: false, quota: context.quota.clone() };
        let mut request =
            Request { state, transaction, parameters, plans: None, context, sink: &mut sink };
        let result = request.state.process.check_alive();
        let result =
            result.and_then(|()| running.run(|| contain_panic(|| work(&mut request, named))));
        let context = request.context;
        let result = transaction.end_statement(result);
        context.quota.leave();
        if state.process.is_killed() {
            transaction.roll_back();
        }
        state.publish(None);

        let notes = std::mem::take(&mut state.this_statement);
        report::report(state, query, notes.kind, sql, start.elapsed(), &result);
        state.variables.set_last_plan(notes.from_binding, notes.from_cache);
        let warnings = context.take_warnings();
        let written = result.as_ref().ok().filter(|_| !sink.has_rows);
        state.row_count = written.map_or(-1, |outcome| outcome.affected_rows.cast_signed());
        if !notes.keeps_diagnostics {
            state.diagnostics =
                warnings.iter().map(|warning| ("Warning", warning.clone())).collect();
            state.diagnostics.extend(result.as_ref().err().map(|error| ("Error", error.clone())));
        }
        result.map(|outcome| Outcome { warnings, query: Some(query), ..outcome })
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        metrics::SESSIONS.dec();
    }
}

fn parse_and_dispatch(
    sql: &str,
    request: &mut Request,
    named: &mut NamedStatements,
) -> Result<Outcome> {
    let _syntax = charge_for(sql, request.parameters, &request.context)?;
    let parsed = request.state.parse(sql)?;
    if parsed.parameters != request.parameters.len() {
        let (marks, values) = (parsed.parameters, request.parameters.len());
        return Err(Code::WrongArguments
            .error(format!("The statement has {marks} parameters, but {values} were given")));
    }
    let takes_file =
        matches!(parsed.statement, Statement::LoadData(_) | Statement::Admin(Admin::Restore(_)));
    if request.sink.has_file() && !takes_file {
        return Err(
            Code::WrongUsage.error("Only LOAD DATA LOCAL INFILE and ADMIN RESTORE take a file")
        );
    }
    parsed.warnings.into_iter().for_each(|warning| request.context.warn(warning));
    dispatch(&parsed.statement, sql, request, named)
}
