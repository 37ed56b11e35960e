//! What the binder can read of a session.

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

impl Environment for SessionState {
    fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    fn system_variable(&self, scope: Option<Scope>, name: &str) -> Result<Value> {
        let count = |levels: &[&str]| Ok(Value::UInt(self.diagnostics(levels).count() as u64));
        match name {
            "warning_count" => count(&["Warning", "Error"]),
            "error_count" => count(&["Error"]),
            "identity" | "last_insert_id" => Ok(Value::UInt(self.last_insert_id)),
            _ if scope == Some(Scope::Global) || GLOBAL_ONLY.contains(&name) => {
                self.globals.variables.read().get(name)
            }
            _ => self.variables.get(name),
        }
    }

    fn character_set(&self) -> CharacterSet {
        self.connection_character_set()
    }

    fn user_variable(&self, name: &str) -> Arc<Value> {
        self.user_variables.lock().get(name)
    }

    fn session_function(&self, name: &str) -> Option<Value> {
        Some(match name {
            "database" | "schema" => self.database.clone().map_or(Value::Null, Value::Text),
            "version" => Value::Text(SERVER_VERSION.to_owned()),
            "user" | "session_user" | "system_user" => Value::Text(self.login.client().plain()),
            "connection_id" => Value::UInt(self.process.id.into()),
            "last_insert_id" => Value::UInt(self.last_insert_id),
            "row_count" => Value::Int(self.row_count),
            _ => return None,
        })
    }

    fn later_catalog(&self, then: &LiveCatalog) -> Option<Arc<LiveCatalog>> {
        Some(self.globals.store.catalog()).filter(|now| !std::ptr::eq(&**now, then))
    }

    fn virtual_table(&self, database: &str, name: &str) -> Option<Listing> {
        show::virtual_table(self, database, name)
    }
}
