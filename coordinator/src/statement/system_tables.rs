//! The database `mysql`, whose ordinary tables carry the global settings over a restart.

use std::sync::Arc;

use parking_lot::MutexGuard;
use unnestdb_common::context::Canceller;
use unnestdb_common::types::{HeldLabels, Value};
use unnestdb_common::{Code, Context, Error, Result};

use super::admin::blacklists;
use super::{Mode, Request, binding, contain_panic, ddl, execute_data, set};
use crate::accounts::Login;
use crate::catalog::Listing;
use crate::parser::STACK_BYTES;
use crate::parser::ast::{Blacklist, Statement};
use crate::state::variables::{LOCK_WAIT_TIMEOUT, Variables};
use crate::state::{Globals, Process, SessionState, TransactionState};
use crate::table::waits;

const SCHEMA: &[&str] = &[
    "CREATE DATABASE IF NOT EXISTS mysql",
    "CREATE TABLE IF NOT EXISTS mysql.opt_rule_blacklist (name CHAR(100) NOT NULL)",
    "CREATE TABLE IF NOT EXISTS mysql.expr_pushdown_blacklist (
        name CHAR(100) NOT NULL,
        store_type CHAR(100) NOT NULL DEFAULT 'tikv,tiflash,tidb',
        reason VARCHAR(200))",
    "CREATE TABLE IF NOT EXISTS mysql.global_variables (
        variable_name VARCHAR(64) PRIMARY KEY,
        variable_value TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS mysql.bind_info (
        original_sql LONGTEXT NOT NULL,
        bind_sql LONGTEXT NOT NULL,
        default_db VARCHAR(64) NOT NULL,
        create_time DATETIME(6) NOT NULL,
        sql_digest CHAR(64) NOT NULL,
        PRIMARY KEY (sql_digest, default_db))",
];

/// Creates the tables that are missing, and loads the settings.
pub fn open(globals: &Arc<Globals>) -> Result<()> {
    let tables = SystemTables {
        globals: globals.clone(),
        canceller: <_>::default(),
        lock_wait_seconds: None,
    };
    let thread = std::thread::Builder::new().name("start-up".into()).stack_size(STACK_BYTES);
    let thread = thread.spawn(move || create_and_load(&tables)).map_err(Error::internal)?;
    thread.join().map_err(|_| Error::internal("loading the global settings panicked"))?
}

/// Users can change these tables, so what is wrong in them must not keep the cluster down.
fn create_and_load(tables: &SystemTables) -> Result<()> {
    let context = Context::default();
    SCHEMA.iter().try_for_each(|sql| tables.write(sql, &[]))?;
    let outcomes = [
        set::load_globals(tables, &context),
        blacklists::reload(Blacklist::Rules, tables, &context),
        blacklists::reload(Blacklist::Pushdown, tables, &context),
        binding::load_globals(tables, &context),
    ];
    for problem in outcomes.into_iter().filter_map(Result::err).chain(context.take_warnings()) {
        if matches!(problem.code, Code::NodeUnavailable | Code::Damaged) {
            return Err(problem);
        }
        tracing::warn!("a global setting was not loaded: {problem}");
    }
    Ok(())
}

/// Runs SQL on these tables, outside any client's transaction.
pub struct SystemTables {
    pub globals: Arc<Globals>,
    canceller: Canceller,
    lock_wait_seconds: Option<u64>,
}

impl SystemTables {
    /// For a client's statement, whose cancellation and time-out then apply.
    pub fn of(state: &SessionState) -> Self {
        let lock_wait_seconds = Some(state.variables.number(LOCK_WAIT_TIMEOUT));
        Self { globals: state.globals.clone(), canceller: state.canceller(), lock_wait_seconds }
    }

    /// Takes [`Globals::changing`].
    pub fn lock(&self) -> Result<MutexGuard<'_, ()>> {
        waits::lock(&self.globals.changing)
    }

    pub fn write(&self, sql: &str, parameters: &[Value]) -> Result<()> {
        self.execute(sql, parameters).map(drop)
    }

    /// The rows of a query that has `N` columns.
    pub fn read<const N: usize>(&self, sql: &str) -> Result<Vec<[Value; N]>> {
        let sized = |row: Vec<Value>| {
            row.try_into().map_err(|_| Error::internal("a row has another width"))
        };
        self.execute(sql, &[])?.rows.into_iter().map(sized).collect()
    }

    /// The variables have their defaults, so this commits even if `autocommit` is globally off.
    fn execute(&self, sql: &str, parameters: &[Value]) -> Result<Listing> {
        let login = Arc::new(Login::system());
        let process = Process::unlisted(login.clone(), self.canceller.clone());
        let state =
            &mut SessionState::new(self.globals.clone(), process, login, Variables::default());
        let (context, mut rows) = (state.context(false), Listing::default());
        if let Some(seconds) = self.lock_wait_seconds {
            state.variables.set(LOCK_WAIT_TIMEOUT, &Value::UInt(seconds), &context)?;
        }
        let _syntax = super::memory::charge_for(sql, parameters, &context)?;
        let transaction = &mut TransactionState::default();
        let request =
            &mut Request { state, transaction, parameters, plans: None, context, sink: &mut rows };
        let execute = || match &request.state.parse(sql)?.statement {
            Statement::Data(data) => execute_data(data, sql, Mode::Execute, request),
            Statement::Ddl(definition) => ddl::execute(definition, request),
            _ => Err(Error::internal("a statement on a system table is of an unknown kind")),
        };
        contain_panic(|| HeldLabels::made_by(execute).0)?;
        Ok(rows)
    }
}
