//! One client's state, and the way of a statement through the coordinator.

mod accounts;
mod authorization;
mod bindings;
mod blacklists;
mod cluster_status;
mod definitions;
mod engine;
mod environment;
mod loading;
mod maintenance;
mod prepared;
mod refresh;
mod report;
mod result;
mod run;
mod settings;
mod system_tables;
mod transactions;
mod variables;
mod writing;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use unnestdb_common::context::{CORES, Canceller, Settings};
use unnestdb_common::ids::QueryId;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Error, Result};

use crate::accounts::{Access, Level, Login};
use crate::catalog::SqlTransaction;
use crate::cluster::for_query;
use crate::metrics;
use crate::parser::ast::{Admin, Begin, Control, DataStatement, Statement};
use crate::parser::parse;
use bindings::Bindings;
pub use engine::Engine;
use prepared::Prepared;
pub use refresh::Refresher;
pub use report::SLOW_QUERY_TARGET;
use result::send_table;
pub use result::{Origin, Outcome, ResultColumn, ResultSink, Upload};
use run::Mode;
use variables::Variables;

/// The version that clients are told.
pub const SERVER_VERSION: &str = concat!("8.0.36-UnnestDB-", env!("CARGO_PKG_VERSION"));

/// Needs a thread with a stack of [`crate::parser::STACK_BYTES`]. Dropping it rolls back its transaction.
pub struct Session {
    id: u32,
    engine: Arc<Engine>,
    login: Arc<Login>,
    canceller: Canceller,
    database: Option<String>,
    variables: Variables,
    /// Shared with the context of each statement.
    user_variables: Arc<Mutex<HashMap<String, Value>>>,
    /// By their names in lower case.
    prepared: HashMap<String, Prepared>,
    bindings: Bindings,
    /// It starts at its first use of a table, not at BEGIN.
    transaction: Option<SqlTransaction>,
    began: Option<Begin>,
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
    written_rows: Option<u64>,
    from_binding: bool,
}

/// One statement's inputs, and where its result goes.
struct Request<'a> {
    parameters: &'a [Value],
    context: Context,
    sink: &'a mut dyn ResultSink,
}

impl Session {
    fn new(engine: Arc<Engine>, id: u32, login: Login, variables: Variables) -> Self {
        metrics::SESSIONS.inc();
        Self {
            id,
            engine,
            login: Arc::new(login),
            canceller: Canceller::default(),
            database: None,
            variables,
            user_variables: Arc::default(),
            prepared: HashMap::new(),
            bindings: Bindings::new(),
            transaction: None,
            began: None,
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
        self.canceller.clone()
    }

    pub fn use_database(&mut self, name: &str) -> Result<()> {
        self.access().require_sight(&Level::Database(name.to_owned()))?;
        if !self.engine.store.catalog().has_database(name) {
            return Err(Code::UnknownDatabase.error(format!("Unknown database '{name}'")));
        }
        self.database = Some(name.to_owned());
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
        let (query, start) = (QueryId(rand::random()), Instant::now());
        self.canceller.reset();
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_micros() as i64);
        let mut context =
            Context::new(Settings { now, strict: false, ignore: false }, self.canceller.clone());
        context.variables = self.user_variables.clone();
        context.threads = self.threads().min(*CORES);
        context.parallel_rows = self.parallel_rows();
        let mut request = Request { parameters, context, sink };
        let earlier = std::mem::take(&mut self.diagnostics);
        let run = || contain_panic(|| self.parse_and_run(sql, earlier, &mut request));
        let result = for_query(query, run);

        let Record { kind, written_rows, from_binding } = std::mem::take(&mut self.this_statement);
        self.report(query, kind, sql, start.elapsed(), &result);
        self.row_count = written_rows.map_or(-1, u64::cast_signed);
        self.variables.set_last_plan_from_binding(from_binding);
        let warnings = request.context.take_warnings();
        self.diagnostics.extend(warnings.iter().map(|warning| ("Warning", warning.clone())));
        self.diagnostics.extend(result.as_ref().err().map(|error| ("Error", error.clone())));
        result.map(|outcome| Outcome { warnings, query: Some(query), ..outcome })
    }

    fn parse_and_run(
        &mut self,
        sql: &str,
        earlier: Vec<(&'static str, Error)>,
        request: &mut Request,
    ) -> Result<Outcome> {
        let parsed = parse(sql)?;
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
        if parsed.statement == Statement::ShowWarnings {
            self.diagnostics = earlier;
        }
        self.dispatch(&parsed.statement, sql, request)
    }

    fn dispatch(
        &mut self,
        statement: &Statement,
        sql: &str,
        request: &mut Request,
    ) -> Result<Outcome> {
        self.this_statement.kind = Some(report::kind_of(statement));
        self.authorize(statement)?;
        match statement {
            Statement::Data(statement) => {
                let outcome = self.run_with_binding(statement, sql, Mode::Execute, request)?;
                let is_write = !matches!(statement, DataStatement::Query(_));
                self.this_statement.written_rows = is_write.then_some(outcome.affected_rows);
                return Ok(outcome);
            }
            &Statement::Explain { ref statement, analyze, format } => {
                return self.run_with_binding(
                    statement,
                    sql,
                    Mode::Explain { analyze, format },
                    request,
                );
            }
            Statement::Control(control) => return self.control(control, request),
            Statement::Ddl(ddl) => return self.ddl(ddl, request),
            Statement::LoadData(load) => return self.load_data(load, request),
            Statement::Admin(admin) => return self.admin(admin, request),
            Statement::Account(change) => self.change_accounts(change, request)?,
            Statement::ShowGrants(user) => self.show_grants(user, request)?,
            Statement::ShowNodes => self.show_nodes(request)?,
            Statement::ShowShards => self.show_shards(request)?,
            Statement::Analyze(tables) => self.analyze(tables, request)?,
            Statement::Show(show) => self.show_catalog(show, request)?,
            Statement::ShowWarnings => self.show_warnings(request)?,
            Statement::ShowVariables { scope, like } => {
                self.show_variables(*scope, like.as_deref(), request)?
            }
            Statement::Set(settings) => self.set(settings, request)?,
            Statement::Use(database) => self.use_database(database)?,
            Statement::Begin(begin) => self.begin(*begin)?,
            Statement::Commit => self.commit()?,
            Statement::Rollback => self.roll_back(),
            Statement::Comment | Statement::FlushPrivileges => {}
        }
        Ok(Outcome::default())
    }

    fn control(&mut self, control: &Control, request: &mut Request) -> Result<Outcome> {
        match control {
            Control::Prepare { name, text } => self.prepare(name, text)?,
            Control::Execute { name, using } => return self.execute_prepared(name, using, request),
            Control::Deallocate(name) => self.deallocate(name)?,
            Control::Reload(blacklist) => self.engine.reload(*blacklist, &request.context)?,
            Control::CreateBinding { scope, original, hinted } => {
                self.create_binding(*scope, original, hinted, &request.context)?
            }
            Control::DropBinding { scope, original } => self.drop_binding(*scope, original)?,
            Control::ShowBindings { scope, like } => {
                self.show_bindings(*scope, like.as_deref(), request)?
            }
        }
        Ok(Outcome::default())
    }

    fn show_warnings(&self, request: &mut Request) -> Result<()> {
        let row = |(level, error): &(&str, Error)| {
            vec![
                Value::Text((*level).to_owned()),
                Value::Int(error.code.number().into()),
                Value::Text(error.message.clone()),
            ]
        };
        send_table(
            request.sink,
            &["Level", "Code", "Message"],
            &self.diagnostics.iter().map(row).collect::<Vec<_>>(),
        )
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        metrics::SESSIONS.dec();
    }
}

fn contain_panic(work: impl FnOnce() -> Result<Outcome>) -> Result<Outcome> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::internal("the statement was abandoned; the coordinator's log has the cause"))
    })
}
