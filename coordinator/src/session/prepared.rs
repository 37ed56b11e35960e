//! Prepared statements, for the binary protocol and for PREPARE, EXECUTE and DEALLOCATE PREPARE.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

use unnestdb_common::budget::ClientMemory;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Error, Result};

use super::dispatch::dispatch;
use crate::parser::Parsed;
use crate::parser::ast::{Control, PreparedText, Statement};
use crate::planner::binder::ResultColumn;
use crate::state::{MAX_PREPARED, SessionState, TransactionState};
use crate::statement::memory::{charge_for, hold_prepared};
use crate::statement::query::check;
use crate::statement::{Outcome, PlanCache, Request, contain_panic};

pub struct Prepared {
    pub(super) sql: String,
    parsed: Parsed,
    /// The database that was current when the statement was prepared.
    database: Option<String>,
    plans: PlanCache,
    _memory: ClientMemory,
}

impl Prepared {
    pub(super) fn new(
        sql: &str,
        state: &SessionState,
        transaction: &TransactionState,
    ) -> Result<(Self, Vec<ResultColumn>)> {
        contain_panic(|| {
            let _syntax = charge_for(sql, &[], &state.context(transaction.has_locks()))?;
            let parsed = state.parse(sql)?;
            let columns = match &parsed.statement {
                Statement::Data(statement) => check(state, statement, parsed.parameters)?,
                Statement::Explain { statement, .. } => {
                    check(state, statement, parsed.parameters).map(|_| Vec::new())?
                }
                Statement::Control(
                    Control::Prepare { .. } | Control::Execute { .. } | Control::Deallocate(_),
                )
                | Statement::LoadData(_)
                | Statement::Use(_)
                | Statement::ShowWarnings
                | Statement::ShowErrors => {
                    return Err(Code::NotPreparable.error(
                        "This command is not supported in the prepared statement protocol yet",
                    ));
                }
                _ => Vec::new(),
            };
            let (database, plans) = (state.database.clone(), PlanCache::default());
            let _memory = hold_prepared(sql)?;
            Ok((Self { sql: sql.to_owned(), parsed, database, plans, _memory }, columns))
        })
    }

    pub(super) fn execute(
        &self,
        parameters: &[Value],
        request: &mut Request,
        named: &mut NamedStatements,
    ) -> Result<Outcome> {
        let Self { sql, parsed, database, plans, .. } = self;
        let Request { state, transaction, context, sink, .. } = request;
        if parsed.parameters != parameters.len() {
            return Err(Code::WrongArguments.error("Incorrect arguments to EXECUTE"));
        }
        let _copies = charge_for(sql, parameters, context)?;
        parsed.warnings.iter().for_each(|warning| context.warn(warning.clone()));
        // A cached plan would not give a binary column the bytes of another character set.
        let is_converted = !state.connection_character_set().is_utf8()
            && parameters
                .iter()
                .any(|value| matches!(value, Value::Text(text) if !text.is_ascii()));
        let plans =
            (matches!(parsed.statement, Statement::Data(_)) && !is_converted).then_some(plans);

        let current = std::mem::replace(&mut state.database, database.clone());
        let mut request = Request {
            state,
            transaction,
            parameters,
            plans,
            context: context.clone(),
            sink: *sink,
        };
        let outcome = contain_panic(|| dispatch(&parsed.statement, sql, &mut request, named));
        state.database = current;
        if let (Ok(_), Statement::Ddl(ddl)) = (&outcome, &parsed.statement) {
            state.database.take_if(|current| ddl.drops_database(current));
        }
        outcome
    }

    pub fn parameters(&self) -> usize {
        self.parsed.parameters
    }

    pub(crate) fn unknown(name: impl Display, verb: &str) -> Error {
        Code::UnknownPreparedStatement
            .error(format!("Unknown prepared statement handler ({name}) given to {verb}"))
    }
}

pub(crate) fn check_room_to_prepare(prepared: usize) -> Result<()> {
    if prepared < MAX_PREPARED {
        return Ok(());
    }
    Err(Code::TooManyPreparedStatements.error(format!(
        "Can't create more than max_prepared_stmt_count statements (current value: {MAX_PREPARED})"
    )))
}

/// The statements of PREPARE, by their names in lower case.
#[derive(Default)]
pub(super) struct NamedStatements(HashMap<String, Arc<Prepared>>);

impl NamedStatements {
    /// As in MySQL, an earlier statement of that name is gone even if this one fails.
    pub fn prepare(&mut self, name: &str, text: &PreparedText, request: &Request) -> Result<()> {
        let name = name.to_lowercase();
        self.0.remove(&name);
        check_room_to_prepare(self.0.len())?;
        let sql = match text {
            PreparedText::Literal(sql) => sql.clone(),
            PreparedText::UserVariable(name) => {
                match Value::clone(&request.state.user_variable(name)) {
                    Value::Binary(bytes) => String::from_utf8(bytes).map_err(|_| {
                        Code::InvalidCharacterString
                            .error(format!("Invalid utf8mb4 character string in @{name}"))
                    })?,
                    value => value.to_string(),
                }
            }
        };
        let (prepared, _) = Prepared::new(&sql, request.state, request.transaction)?;
        self.0.insert(name, Arc::new(prepared));
        Ok(())
    }

    pub fn execute(
        &mut self,
        name: &str,
        using: &[String],
        request: &mut Request,
    ) -> Result<Outcome> {
        let prepared = self.0.get(&name.to_lowercase()).cloned();
        let prepared = prepared.ok_or_else(|| Prepared::unknown(name, "EXECUTE"))?;
        let (mut values, mut copies) = (Vec::new(), request.context.charge());
        for value in using.iter().map(|name| request.state.user_variable(name)) {
            copies.require_more(value.string_bytes(), "its parameters")?;
            values.push(Value::clone(&value));
        }
        drop(copies);
        prepared.execute(&values, request, self)
    }

    pub fn deallocate(&mut self, name: &str) -> Result<()> {
        let removed = self.0.remove(&name.to_lowercase());
        removed.map(drop).ok_or_else(|| Prepared::unknown(name, "DEALLOCATE PREPARE"))
    }
}
