//! What a statement can read of its session.

use std::sync::Arc;

use unnestdb_common::Result;
use unnestdb_common::types::Value;

use super::blacklists::Blacklists;
use super::variables::GLOBAL_ONLY;
use super::{SERVER_VERSION, Session, sql_mode};
use crate::accounts::is_user_table;
use crate::catalog::{Listing, is_information_schema};
use crate::parser::CharacterSet;
use crate::parser::ast::Scope;
use crate::planner::binder::Environment;
use crate::planner::plan::Options;
use crate::table::LiveCatalog;

impl Session {
    pub(super) fn options(&self) -> Options {
        let Blacklists { mut rules, pushdown } = self.engine.blacklists.read().clone();
        rules.0.extend(self.variables.disabled_rules());
        Options {
            in_to_join: self.variables.is_on("tidb_opt_insubq_to_join_and_agg"),
            full_group_by: self.variables.has_mode(sql_mode::FULL_GROUP_BY),
            time_zone: self.variables.time_zone(),
            collation: self.variables.collation(),
            max_recursion_depth: self.variables.number("cte_max_recursion_depth"),
            large_rows: self.variables.number("unnest_large_rows") as f64,
            longest_range: None,
            rules,
            pushdown,
            nodes: self.engine.cluster.node_count(),
            threads: self.threads(),
        }
    }

    /// The root's operators use threads from ten times the rows that make a table large.
    pub(super) fn parallel_rows(&self) -> usize {
        (self.variables.number("unnest_large_rows") as usize).saturating_mul(10)
    }

    /// The most threads for one statement in each process, which also keeps within its own cores.
    pub(super) fn threads(&self) -> usize {
        match self.variables.number("unnest_threads") {
            0 => usize::MAX,
            threads => threads as usize,
        }
    }
}

impl Environment for Session {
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
                self.engine.variables.read().get(name)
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

    fn is_replaced(&self, then: &LiveCatalog, database: &str, name: &str) -> bool {
        let now = self.engine.store.catalog();
        let table = |catalog: &LiveCatalog| catalog.find(database, name).map(|table| table.id);
        table(then) != table(&now)
            || then.find_view(database, name) != now.find_view(database, name)
    }

    fn virtual_table(&self, database: &str, name: &str) -> Option<Listing> {
        if is_information_schema(database) {
            return self.information_schema(name);
        }
        is_user_table(database, name).then(|| self.engine.user_table())
    }
}
