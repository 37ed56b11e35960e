//! One client's state, and the way of a statement through the coordinator.

mod accounts;
mod authorization;
mod bindings;
mod blacklists;
mod character_sets;
mod cluster_status;
mod definitions;
mod dispatch;
mod engine;
mod environment;
mod garbage;
mod listing;
mod loading;
mod maintenance;
mod parse_memory;
mod plan_cache;
mod prepared;
mod processes;
mod refresh;
mod report;
mod root;
mod run;
mod settings;
mod show;
mod sinks;
mod sql_mode;
mod statement_runs;
mod system_tables;
mod time_limit;
mod transactions;
mod variables;
mod writing;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use unnestdb_common::context::{CORES, Canceller, Settings};
use unnestdb_common::ids::QueryId;
use unnestdb_common::named_locks::LockHolder;
use unnestdb_common::quota::Allowance;
use unnestdb_common::types::Value;
use unnestdb_common::user_variables::UserVariables;
use unnestdb_common::{Code, Context, Error, Result};

use crate::accounts::{Access, Level, Login};
use crate::catalog::{is_information_schema, unknown_database};
use crate::cluster::Query;
use crate::metrics;
use crate::parser::ast::{Admin, Statement};
use crate::statement::{Outcome, ResultSink};
use crate::table::SqlTransaction;
use bindings::Bindings;
pub use engine::Engine;
use plan_cache::PlanCache;
pub use prepared::Prepared;
pub(crate) use prepared::check_room_to_prepare;
pub use processes::Process;
pub use refresh::Refresher;
pub use report::SLOW_QUERY_TARGET;
use sinks::Observed;
use transactions::Began;
use variables::{LOCK_WAIT_TIMEOUT, Variables};

/// The version that clients are told.
pub const SERVER_VERSION: &str = concat!("8.0.36-UnnestDB-", env!("CARGO_PKG_VERSION"));

/// Of each protocol, where the limit on open files allows.
pub const MAX_CONNECTIONS: usize = 2048;
/// MySQL's default `connect_timeout`.
pub const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);

/// Needs a thread with a stack of [`crate::parser::STACK_BYTES`]. Dropping it rolls back its transaction.
pub struct Session {
    process: Arc<Process>,
    engine: Arc<Engine>,
    login: Arc<Login>,
    database: Option<String>,
    variables: Variables,
    /// Those that SET TRANSACTION has set for the next transaction alone.
    upcoming: Variables,
    /// Shared with the context of each statement.
    user_variables: Arc<Mutex<UserVariables>>,
    named_locks: Arc<LockHolder>,
    /// By their names in lower case.
    prepared: HashMap<String, Arc<Prepared>>,
    bindings: Bindings,
    /// It starts at its first use of a table, not at BEGIN.
    transaction: Option<SqlTransaction>,
    /// Set by BEGIN, or else when `transaction` starts.
    began: Option<Began>,
    /// UNLOCK TABLES then commits.
    has_table_locks: bool,
    last_insert_id: u64,
    row_count: i64,
    this_statement: Record,
    /// What SHOW WARNINGS shows: each level and condition of the last statement.
    diagnostics: Vec<(&'static str, Error)>,
}

/// What a statement leaves for the next one to read.
#[derive(Default)]
struct Record {
    /// For logs and metrics. `None` if it did not parse.
    kind: Option<&'static str>,
    from_binding: bool,
    from_cache: bool,
    /// It showed the last statement's warnings, which therefore stay.
    keeps_diagnostics: bool,
    /// It has committed writes, perhaps those of the transaction before it.
    has_committed: bool,
}

/// One statement's inputs, and where its result goes.
struct Request<'a> {
    parameters: &'a [Value],
    /// That of a prepared statement.
    plans: Option<&'a PlanCache>,
    context: Context,
    sink: &'a mut dyn ResultSink,
}

impl Session {
    fn new(
        engine: Arc<Engine>,
        process: Arc<Process>,
        login: Arc<Login>,
        variables: Variables,
    ) -> Self {
        metrics::SESSIONS.inc();
        Self {
            named_locks: Arc::new(LockHolder::new(engine.named_locks.clone(), process.id)),
            process,
            engine,
            login,
            database: None,
            variables,
            upcoming: Variables::default(),
            user_variables: Arc::default(),
            prepared: HashMap::new(),
            bindings: Bindings::new(),
            transaction: None,
            began: None,
            has_table_locks: false,
            last_insert_id: 0,
            row_count: -1,
            this_statement: Record::default(),
            diagnostics: Vec::new(),
        }
    }

    /// The session's privileges as they are now.
    fn access(&self) -> Access {
        Access::of(&self.login, self.engine.store.catalog().accounts())
    }

    /// Stops the statement that is running. Each statement starts uncancelled.
    pub fn canceller(&self) -> Canceller {
        self.process.canceller.clone()
    }

    /// Rolls back, and forgets all but the account and the database.
    pub fn reset(&mut self) {
        let (engine, variables) = (self.engine.clone(), self.engine.variables.read().clone());
        let mut fresh = Self::new(engine, self.process.clone(), self.login.clone(), variables);
        fresh.database = self.database.take();
        fresh.note_database_collation();
        *self = fresh;
    }

    fn note_database_collation(&mut self) {
        if let Some(name) = &self.database {
            self.variables.set_database_collation(self.engine.store.catalog().collation(name));
        }
    }

    /// As [`Self::reset`], for another account and with no database.
    pub fn change_user(&mut self, login: Login) {
        (self.login, self.database) = (Arc::new(login), None);
        self.reset();
        self.publish(None);
    }

    /// How long the client may be idle, and how long it may leave a result unread.
    pub fn network_timeouts(&self) -> (Duration, Duration) {
        let seconds = |name| Duration::from_secs(self.variables.number(name));
        (seconds("wait_timeout"), seconds("net_write_timeout"))
    }

    pub fn use_database(&mut self, name: &str) -> Result<()> {
        if !is_information_schema(name) {
            self.access().require_sight(&Level::Database(name.to_owned()))?;
            if !self.engine.store.catalog().has_database(name) {
                return Err(unknown_database(name));
            }
        }
        self.database = Some(name.to_owned());
        self.note_database_collation();
        self.process.set_database(self.database());
        Ok(())
    }

    pub fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    /// Runs one statement. An error can come after some rows have gone to `sink`. Never panics.
    pub fn execute(
        &mut self,
        sql: &str,
        parameters: &[Value],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome> {
        self.statement(sql, parameters, sink, |session, request| {
            session.parse_and_run(sql, request)
        })
    }

    /// Does what comes before and after each statement, whether it is given as text or prepared.
    fn statement(
        &mut self,
        sql: &str,
        parameters: &[Value],
        sink: &mut dyn ResultSink,
        run: impl FnOnce(&mut Self, &mut Request) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let (query, start) = (QueryId(rand::random()), Instant::now());
        self.process.canceller.reset();
        let context = self.context();
        let mut sink = Observed { sink, has_rows: false, quota: context.quota.clone() };
        let mut request = Request { parameters, plans: None, context, sink: &mut sink };
        let running = Query {
            id: Some(query),
            canceller: self.canceller(),
            metadata_timeout: Duration::from_secs(self.variables.number("lock_wait_timeout")),
            commit_timeout: Duration::from_secs(self.variables.number(LOCK_WAIT_TIMEOUT)),
        };
        let result = self.process.check_alive();
        let result =
            result.and_then(|()| running.run(|| contain_panic(|| run(self, &mut request))));
        let result = result.map_err(|error| self.keep_promise_of(error));
        request.context.quota.leave();
        if self.is_killed() {
            self.roll_back();
        }
        self.publish(None);

        let record = std::mem::take(&mut self.this_statement);
        self.report(query, record.kind, sql, start.elapsed(), &result);
        self.variables.set_last_plan(record.from_binding, record.from_cache);
        let warnings = request.context.take_warnings();
        let written = result.as_ref().ok().filter(|_| !sink.has_rows);
        self.row_count = written.map_or(-1, |outcome| outcome.affected_rows.cast_signed());
        if !record.keeps_diagnostics {
            self.diagnostics =
                warnings.iter().map(|warning| ("Warning", warning.clone())).collect();
            self.diagnostics.extend(result.as_ref().err().map(|error| ("Error", error.clone())));
        }
        result.map(|outcome| Outcome { warnings, query: Some(query), ..outcome })
    }

    fn context(&self) -> Context {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let allowance = Allowance {
            memory: self.variables.number(variables::MEMORY_QUOTA),
            disk: self.variables.number(variables::SPILL_QUOTA),
            wait_seconds: self.variables.number(variables::MEMORY_WAIT_TIMEOUT) as u32,
            may_queue: true,
            holds_locks: self.has_locks(),
            is_short: false,
        };
        let settings = Settings {
            now: now.as_micros() as i64,
            time_zone: self.variables.time_zone(),
            allowance,
            ..Settings::default()
        };
        let mut context = Context::new(settings, self.canceller());
        context.variables = self.user_variables.clone();
        context.named_locks = Some(self.named_locks.clone());
        context.threads = self.threads().min(*CORES);
        context.parallel_rows = self.parallel_rows();
        context.keeps_zero = self.variables.has_mode(sql_mode::KEEPS_ZERO);
        context
    }

    fn parse_and_run(&mut self, sql: &str, request: &mut Request) -> Result<Outcome> {
        let _syntax = parse_memory::charge_for(sql, request.parameters, &request.context)?;
        let parsed = self.parse(sql)?;
        if parsed.parameters != request.parameters.len() {
            let (marks, values) = (parsed.parameters, request.parameters.len());
            return Err(Code::WrongArguments
                .error(format!("The statement has {marks} parameters, but {values} were given")));
        }
        let takes_file = matches!(
            parsed.statement,
            Statement::LoadData(_) | Statement::Admin(Admin::Restore(_))
        );
        if request.sink.has_file() && !takes_file {
            return Err(
                Code::WrongUsage.error("Only LOAD DATA LOCAL INFILE and ADMIN RESTORE take a file")
            );
        }
        parsed.warnings.into_iter().for_each(|warning| request.context.warn(warning));
        self.dispatch(&parsed.statement, sql, request)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        metrics::SESSIONS.dec();
    }
}

fn contain_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::internal("the statement was abandoned; the coordinator's log has the cause"))
    })
}
