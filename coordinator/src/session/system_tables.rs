//! The database `mysql`, whose ordinary tables carry the global settings over a restart.

use std::sync::Arc;

use unnestdb_common::context::Canceller;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Error, Result};

use super::processes::Process;
use super::sinks::Collected;
use super::variables::{LOCK_WAIT_TIMEOUT, Variables};
use super::{Engine, Request, Session, contain_panic};
use crate::accounts::Login;
use crate::parser::STACK_BYTES;
use crate::parser::ast::Blacklist;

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

impl Engine {
    /// Creates the tables that are missing, and loads the settings.
    pub(super) fn open_system_tables(self: &Arc<Self>) -> Result<()> {
        let engine = self.clone();
        let thread = std::thread::Builder::new().name("start-up".into()).stack_size(STACK_BYTES);
        let thread = thread.spawn(move || engine.create_and_load()).map_err(Error::internal)?;
        thread.join().map_err(|_| Error::internal("loading the global settings panicked"))?
    }

    /// Users can change these tables, so what is wrong in them must not keep the cluster down.
    fn create_and_load(self: &Arc<Self>) -> Result<()> {
        let (caller, context) = (&Caller::default(), Context::default());
        SCHEMA.iter().try_for_each(|sql| self.system_write(caller, sql, &[]))?;
        let outcomes = [
            self.load_variables(&context),
            self.reload(Blacklist::Rules, caller, &context),
            self.reload(Blacklist::Pushdown, caller, &context),
            self.load_bindings(&context),
        ];
        for problem in outcomes.into_iter().filter_map(Result::err).chain(context.take_warnings()) {
            if matches!(problem.code, Code::NodeUnavailable | Code::Damaged) {
                return Err(problem);
            }
            tracing::warn!("a global setting was not loaded: {problem}");
        }
        Ok(())
    }

    pub(super) fn system_write(
        self: &Arc<Self>,
        caller: &Caller,
        sql: &str,
        parameters: &[Value],
    ) -> Result<()> {
        self.system_run(caller, sql, parameters).map(drop)
    }

    /// The rows of a query that has `N` columns.
    pub(super) fn system_read<const N: usize>(
        self: &Arc<Self>,
        caller: &Caller,
        sql: &str,
    ) -> Result<Vec<[Value; N]>> {
        let sized = |row: Vec<Value>| {
            row.try_into().map_err(|_| Error::internal("a row has another width"))
        };
        self.system_run(caller, sql, &[])?.0.rows.into_iter().map(sized).collect()
    }

    /// It is outside the client's transaction, and commits even if `autocommit` is globally off.
    fn system_run(
        self: &Arc<Self>,
        caller: &Caller,
        sql: &str,
        parameters: &[Value],
    ) -> Result<Collected> {
        let login = Arc::new(Login::system());
        let process = Process::unlisted(login.clone(), caller.canceller.clone());
        let mut session = Session::new(self.clone(), process, login, Variables::default());
        let (context, mut rows) = (session.context(), Collected::default());
        if let Some(seconds) = caller.lock_wait_seconds {
            session.variables.set(LOCK_WAIT_TIMEOUT, &Value::UInt(seconds), &context)?;
        }
        let mut request = Request { parameters, plans: None, context, sink: &mut rows };
        // `execute` would start uncancelled, and so could miss a KILL of the caller.
        contain_panic(|| session.parse_and_run(sql, &mut request))?;
        Ok(rows)
    }
}

/// What the statements on these tables take over from the client's statement that causes them.
#[derive(Default)]
pub(super) struct Caller {
    canceller: Canceller,
    lock_wait_seconds: Option<u64>,
}

impl Session {
    pub(super) fn caller(&self) -> Caller {
        let lock_wait_seconds = Some(self.variables.number(LOCK_WAIT_TIMEOUT));
        Caller { canceller: self.canceller(), lock_wait_seconds }
    }
}
