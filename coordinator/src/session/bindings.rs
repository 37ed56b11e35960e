//! Bindings, which give hints to statements whose text cannot be changed.

use std::collections::BTreeMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Error, Result};

use super::listing::{is_like, send_table, text_row};
use super::run::Mode;
use super::system_tables::Caller;
use super::{Engine, Request, Session};
use crate::parser::ast::{DataStatement, Scope, Statement, StatementHints};
use crate::parser::{normalize, parse};
use crate::statement::Outcome;
use crate::table::waits;

/// TiDB's.
const COLUMNS: [&str; 11] = [
    "Original_sql",
    "Bind_sql",
    "Default_db",
    "Status",
    "Create_time",
    "Update_time",
    "Charset",
    "Collation",
    "Source",
    "Sql_digest",
    "Plan_digest",
];

pub type Bindings = BTreeMap<Pattern, Binding>;

/// What the statements that one binding applies to have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern {
    normalized: String,
    /// The current database; empty for none.
    database: String,
}

pub struct Binding {
    sql: String,
    hints: StatementHints,
    created: Value,
}

impl Pattern {
    fn of(sql: &str, database: Option<&str>) -> Result<Self> {
        let normalized = normalize(sql, database)?;
        Ok(Self { normalized, database: database.unwrap_or_default().to_owned() })
    }

    fn digest(&self) -> String {
        hex::encode(Sha256::digest(&self.normalized))
    }
}

impl Session {
    /// Runs a statement, whose text is `sql`, with the hints of its binding if it has one.
    pub(super) fn run_with_binding(
        &mut self,
        statement: &DataStatement,
        sql: &str,
        mode: Mode,
        request: &mut Request,
    ) -> Result<Outcome> {
        if let Some(hinted) = self.with_bound_hints(statement, sql)? {
            request.plans = None;
            match self.run_in_time(&hinted, mode, request) {
                // Dropping an index must not break a statement that never named it.
                Err(Error { code: code @ Code::KeyDoesNotExist, message }) => {
                    request.context.warn(code.error(format!("The binding is ignored: {message}")));
                }
                outcome => {
                    self.this_statement.from_binding = true;
                    return outcome;
                }
            }
        }
        self.run_in_time(statement, mode, request)
    }

    fn with_bound_hints(
        &self,
        statement: &DataStatement,
        sql: &str,
    ) -> Result<Option<DataStatement>> {
        if self.bindings.is_empty() && self.engine.bindings.read().is_empty() {
            return Ok(None);
        }
        let pattern = interruptible(&self.canceller(), || Pattern::of(sql, self.database()))?;
        let global = self.engine.bindings.read();
        let binding = self.bindings.get(&pattern).or_else(|| global.get(&pattern));
        Ok(binding.map(|binding| statement.clone().with_hints(&binding.hints)))
    }

    /// Replaces any binding of that scope for the same statements.
    pub(super) fn create_binding(
        &mut self,
        scope: Scope,
        original: &str,
        hinted: &str,
        context: &Context,
    ) -> Result<()> {
        self.parse(original)?;
        let (statement, parameters) = data_statement(hinted, context)?;
        let pattern = Pattern::of(original, self.database())?;
        let other = Pattern::of(hinted, self.database())?;
        if pattern != other {
            return Err(Code::Unknown.error(format!(
                "The statements of a binding don't match apart from hints: '{:.200}' and '{:.200}'",
                pattern.normalized, other.normalized
            )));
        }
        self.check(&statement, parameters)?;
        let created = Value::DateTime { micros: context.settings.now, fsp: 6 };
        let binding = Binding { sql: hinted.to_owned(), hints: statement.into_hints(), created };
        match scope {
            Scope::Session => _ = self.bindings.insert(pattern, binding),
            Scope::Global => self.engine.store_binding(&self.caller(), pattern, binding)?,
        }
        Ok(())
    }

    /// As in TiDB, it is no error if there is none.
    pub(super) fn drop_binding(&mut self, scope: Scope, original: &str) -> Result<()> {
        self.parse(original)?;
        let pattern = Pattern::of(original, self.database())?;
        match scope {
            Scope::Session => _ = self.bindings.remove(&pattern),
            Scope::Global => self.engine.remove_binding(&self.caller(), &pattern)?,
        }
        Ok(())
    }

    pub(super) fn show_bindings(
        &self,
        scope: Scope,
        like: Option<&str>,
        request: &mut Request,
    ) -> Result<()> {
        let global = self.engine.bindings.read();
        let mut rows = Vec::new();
        for (pattern, binding) in if scope == Scope::Global { &*global } else { &self.bindings } {
            if is_like(&pattern.normalized, like) {
                let mut row =
                    text_row([&pattern.normalized, &binding.sql, &pattern.database, "enabled"]);
                row.extend([binding.created.clone(), binding.created.clone()]);
                row.extend(text_row(["utf8mb4", "utf8mb4_bin", "manual", &pattern.digest(), ""]));
                rows.push(row);
            }
        }
        // A slow client must not hold the lock.
        drop(global);
        send_table(request.sink, &COLUMNS, &rows)
    }
}

impl Engine {
    fn store_binding(
        self: &Arc<Self>,
        caller: &Caller,
        pattern: Pattern,
        binding: Binding,
    ) -> Result<()> {
        let _changing = waits::lock(&self.changing)?;
        let mut row =
            text_row([&pattern.normalized, &binding.sql, &pattern.database, &pattern.digest()]);
        row.push(binding.created.clone());
        self.system_write(caller,
            "REPLACE INTO mysql.bind_info (original_sql, bind_sql, default_db, sql_digest, create_time) \
             VALUES (?, ?, ?, ?, ?)",
            &row,
        )?;
        self.bindings.write().insert(pattern, binding);
        Ok(())
    }

    fn remove_binding(self: &Arc<Self>, caller: &Caller, pattern: &Pattern) -> Result<()> {
        let _changing = waits::lock(&self.changing)?;
        self.system_write(
            caller,
            "DELETE FROM mysql.bind_info WHERE sql_digest = ? AND default_db = ?",
            &text_row([&pattern.digest(), &pattern.database]),
        )?;
        self.bindings.write().remove(pattern);
        Ok(())
    }

    /// Warns of each row that is no binding.
    pub(super) fn load_bindings(self: &Arc<Self>, context: &Context) -> Result<()> {
        let load = |[sql, database, created]: [Value; 3]| {
            let sql = sql.to_string();
            let pattern = Pattern::of(&sql, Some(&database.to_string()))?;
            let hints = data_statement(&sql, &Context::default())?.0.into_hints();
            Ok((pattern, Binding { sql, hints, created }))
        };
        let _changing = waits::lock(&self.changing)?;
        let rows = self.system_read(
            &Caller::default(),
            "SELECT bind_sql, default_db, CAST(create_time AS DATETIME(6)) FROM mysql.bind_info",
        )?;
        let loaded =
            rows.into_iter().filter_map(|row| load(row).map_err(|error| context.warn(error)).ok());
        *self.bindings.write() = loaded.collect();
        Ok(())
    }
}

/// The statement, and the number of its parameters.
fn data_statement(sql: &str, context: &Context) -> Result<(DataStatement, usize)> {
    let parsed = interruptible(context.canceller(), || parse(sql))?;
    parsed.warnings.into_iter().for_each(|warning| context.warn(warning));
    match parsed.statement {
        Statement::Data(statement) => Ok((statement, parsed.parameters)),
        _ => Err(Error::unsupported("a binding for a statement that has no plan")),
    }
}
