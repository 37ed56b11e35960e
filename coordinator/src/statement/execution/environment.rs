//! What the binder can read of a session.

use std::cell::Cell;
use std::sync::Arc;

use unnestdb_common::Result;
use unnestdb_common::types::Value;

use crate::catalog::Listing;
use crate::parser::CharacterSet;
use crate::parser::ast::Scope;
use crate::planner::binder::Environment;
use crate::state::variables::GLOBAL_ONLY;
use crate::state::{SERVER_VERSION, SessionState};
use crate::statement::show;
use crate::table::LiveCatalog;

pub struct SessionView<'a> {
    state: &'a SessionState,
    /// The binder has read something that can change, so its plan must not be cached.
    pub was_read: Cell<bool>,
}

impl<'a> SessionView<'a> {
    pub fn new(state: &'a SessionState) -> Self {
        Self { state, was_read: Cell::new(false) }
    }

    fn read(&self) -> &SessionState {
        self.was_read.set(true);
        self.state
    }
}

impl Environment for SessionView<'_> {
    fn database(&self) -> Option<&str> {
        self.state.database()
    }

    fn system_variable(&self, scope: Option<Scope>, name: &str) -> Result<Value> {
        let state = self.read();
        let count = |levels: &[&str]| Ok(Value::UInt(state.diagnostics(levels).count() as u64));
        match name {
            "warning_count" => count(&["Warning", "Error"]),
            "error_count" => count(&["Error"]),
            "identity" | "last_insert_id" => Ok(Value::UInt(state.last_insert_id)),
            _ if scope == Some(Scope::Global) || GLOBAL_ONLY.contains(&name) => {
                state.globals.variables.read().get(name)
            }
            _ => state.variables.get(name),
        }
    }

    fn character_set(&self) -> CharacterSet {
        let set = self.state.connection_character_set();
        self.was_read.update(|was_read| was_read || !set.is_utf8());
        set
    }

    fn user_variable(&self, name: &str) -> Arc<Value> {
        self.read().user_variable(name)
    }

    fn session_function(&self, name: &str) -> Option<Value> {
        let state = self.state;
        let value = match name {
            "database" | "schema" => state.database.clone().map_or(Value::Null, Value::Text),
            "version" => Value::Text(SERVER_VERSION.to_owned()),
            "user" | "session_user" | "system_user" => Value::Text(state.login.client().plain()),
            "connection_id" => Value::UInt(state.process.id.into()),
            "last_insert_id" => Value::UInt(state.last_insert_id),
            "row_count" => Value::Int(state.row_count),
            _ => return None,
        };
        self.was_read.set(true);
        Some(value)
    }

    fn later_catalog(&self, then: &LiveCatalog) -> Option<Arc<LiveCatalog>> {
        let now = self.state.globals.store.catalog();
        (!std::ptr::eq(&*now, then)).then_some(now).inspect(|_| self.was_read.set(true))
    }

    fn virtual_table(&self, database: &str, name: &str) -> Option<Listing> {
        show::virtual_table(self.state, database, name).inspect(|_| self.was_read.set(true))
    }
}
