//! What a statement may read and change besides tables: its session's [`SessionState`] and
//! [`TransactionState`], and the [`Globals`] that all sessions share. Nothing here runs SQL.

mod bindings;
mod character_sets;
mod globals;
mod limits;
mod processes;
mod settings;
mod transaction;
pub mod variables;

use std::sync::Arc;

use parking_lot::Mutex;
use unnestdb_common::context::Canceller;
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::named_locks::LockHolder;
use unnestdb_common::types::Value;
use unnestdb_common::user_variables::UserVariables;
use unnestdb_common::{Error, Result};

use crate::accounts::{Access, Level, Login};
use crate::catalog::{is_information_schema, unknown_database};
use crate::parser::{Parsed, parse};
pub use bindings::{Binding, Bindings, Pattern};
pub use globals::{Blacklists, Globals};
pub use limits::{LOGIN_TIMEOUT, MAX_CONNECTIONS, MAX_PREPARED, MAX_REQUEST_BYTES};
pub use processes::Process;
pub use transaction::TransactionState;
use variables::Variables;

/// The version that clients are told.
pub const SERVER_VERSION: &str = concat!("8.0.36-UnnestDB-", env!("CARGO_PKG_VERSION"));

pub struct SessionState {
    pub process: Arc<Process>,
    pub globals: Arc<Globals>,
    pub login: Arc<Login>,
    pub database: Option<String>,
    pub variables: Variables,
    /// Shared with the context of each statement.
    pub user_variables: Arc<Mutex<UserVariables>>,
    named_locks: Arc<LockHolder>,
    pub bindings: Bindings,
    pub last_insert_id: u64,
    pub row_count: i64,
    pub this_statement: StatementNotes,
    /// What SHOW WARNINGS shows: each level and condition of the last statement.
    pub diagnostics: Vec<(&'static str, Error)>,
}

/// What the running statement notes about itself, for the log and for the next statement to read.
#[derive(Default)]
pub struct StatementNotes {
    /// `None` if the statement did not parse.
    pub kind: Option<&'static str>,
    pub from_binding: bool,
    pub from_cache: bool,
    /// The statement showed the warnings of the one before it, which therefore stay.
    pub keeps_diagnostics: bool,
}

impl SessionState {
    pub fn new(
        globals: Arc<Globals>,
        process: Arc<Process>,
        login: Arc<Login>,
        variables: Variables,
    ) -> Self {
        Self {
            named_locks: Arc::new(LockHolder::new(globals.named_locks.clone(), process.id)),
            process,
            globals,
            login,
            database: None,
            variables,
            user_variables: Arc::default(),
            bindings: Bindings::new(),
            last_insert_id: 0,
            row_count: -1,
            this_statement: StatementNotes::default(),
            diagnostics: Vec::new(),
        }
    }

    /// The session's privileges as they are now.
    pub fn access(&self) -> Access {
        Access::of(&self.login, self.globals.store.catalog().accounts())
    }

    /// Stops the statement that is running. Each statement starts uncancelled.
    pub fn canceller(&self) -> Canceller {
        self.process.canceller.clone()
    }

    pub fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    pub fn user_variable(&self, name: &str) -> Arc<Value> {
        self.user_variables.lock().get(name)
    }

    /// As [`parse`], but KILL can stop it.
    pub fn parse(&self, sql: &str) -> Result<Parsed> {
        interruptible(&self.process.canceller, || parse(sql))
    }

    pub fn use_database(&mut self, name: &str) -> Result<()> {
        if !is_information_schema(name) {
            self.access().require_sight(&Level::Database(name.to_owned()))?;
            if !self.globals.store.catalog().has_database(name) {
                return Err(unknown_database(name));
            }
        }
        self.database = Some(name.to_owned());
        self.note_database_collation();
        self.process.set_database(self.database());
        Ok(())
    }

    pub fn note_database_collation(&mut self) {
        if let Some(name) = &self.database {
            self.variables.set_database_collation(self.globals.store.catalog().collation(name));
        }
    }

    /// The last statement's conditions of these levels.
    pub fn diagnostics(&self, levels: &[&str]) -> impl Iterator<Item = &(&'static str, Error)> {
        self.diagnostics.iter().filter(|(level, _)| levels.contains(level))
    }
}
