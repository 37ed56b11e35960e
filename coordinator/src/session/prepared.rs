//! Prepared statements, for the binary protocol and for PREPARE, EXECUTE and DEALLOCATE PREPARE.

use std::fmt::Display;
use std::sync::Arc;

use unnestdb_common::budget::ClientMemory;
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Error, Result};

use super::parse_memory::{charge_for, hold_prepared};
use super::{PlanCache, Request, Session, contain_panic};
use crate::parser::ast::{Control, DataStatement, Ddl, PreparedText, Statement};
use crate::parser::{Parsed, parse};
use crate::planner::binder::{Action, Environment, ResultColumn, bind};
use crate::statement::{Outcome, ResultSink};

/// For each session, so that a client that never deallocates cannot fill the memory.
pub const MAX_PREPARED: usize = 4096;

pub struct Prepared {
    sql: String,
    parsed: Parsed,
    /// The one that was current when it was prepared.
    database: Option<String>,
    plans: PlanCache,
    _memory: ClientMemory,
}

impl Prepared {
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

impl Session {
    /// Also gives a query's columns, whose types may yet change with the parameters'. Never panics.
    pub fn prepare(&self, sql: &str) -> Result<(Prepared, Vec<ResultColumn>)> {
        self.process.canceller.reset();
        self.process.check_alive()?;
        // A client's leaving is noticed only while a text is shown. The real one may hold a password.
        self.publish(Some((&Statement::Comment, "PREPARE")));
        let prepared = self.parse_and_check(sql);
        self.publish(None);
        prepared
    }

    pub(super) fn parse(&self, sql: &str) -> Result<Parsed> {
        interruptible(&self.process.canceller, || parse(sql))
    }

    fn parse_and_check(&self, sql: &str) -> Result<(Prepared, Vec<ResultColumn>)> {
        contain_panic(|| {
            let _syntax = charge_for(sql, &[], &self.context())?;
            let parsed = self.parse(sql)?;
            let columns = match &parsed.statement {
                Statement::Data(statement) => self.check(statement, parsed.parameters)?,
                Statement::Explain { statement, .. } => {
                    self.check(statement, parsed.parameters).map(|_| Vec::new())?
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
            let (database, plans) = (self.database.clone(), PlanCache::default());
            let _memory = hold_prepared(sql)?;
            Ok((Prepared { sql: sql.to_owned(), parsed, database, plans, _memory }, columns))
        })
    }

    /// As [`Self::execute`], for a statement that this session has prepared.
    pub fn execute_prepared(
        &mut self,
        prepared: &Prepared,
        parameters: &[Value],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome> {
        self.statement(&prepared.sql, parameters, sink, |session, request| {
            session.run_prepared(prepared, parameters, request)
        })
    }

    /// As in MySQL, an earlier statement of that name is gone even if this one fails.
    pub(super) fn prepare_named(&mut self, name: &str, text: &PreparedText) -> Result<()> {
        let name = name.to_lowercase();
        self.prepared.remove(&name);
        check_room_to_prepare(self.prepared.len())?;
        let sql = match text {
            PreparedText::Literal(sql) => sql.clone(),
            PreparedText::UserVariable(name) => match Value::clone(&self.user_variable(name)) {
                Value::Binary(bytes) => String::from_utf8(bytes).map_err(|_| {
                    Code::InvalidCharacterString
                        .error(format!("Invalid utf8mb4 character string in @{name}"))
                })?,
                value => value.to_string(),
            },
        };
        let (prepared, _) = self.parse_and_check(&sql)?;
        self.prepared.insert(name, Arc::new(prepared));
        Ok(())
    }

    /// Finds the errors that do not depend on data or on the values of parameters, and gives a
    /// query's columns.
    pub(super) fn check(
        &self,
        statement: &DataStatement,
        parameters: usize,
    ) -> Result<Vec<ResultColumn>> {
        // Unlike NULL, 1 is allowed wherever a parameter is: in LIMIT and NTILE too.
        let values = vec![Value::Int(1); parameters];
        let catalog = self.engine.store.catalog();
        let bind = || bind(statement, &catalog, self, &self.access(), &self.options(), &values);
        let bound = interruptible(&self.process.canceller, bind)?;
        let Action::Return(columns) = bound.action else { return Ok(Vec::new()) };
        Ok(columns.into_iter().map(|(_, described)| described).collect())
    }

    pub(super) fn execute_named(
        &mut self,
        name: &str,
        using: &[String],
        request: &mut Request,
    ) -> Result<Outcome> {
        let prepared = self.prepared.get(&name.to_lowercase()).cloned();
        let prepared = prepared.ok_or_else(|| Prepared::unknown(name, "EXECUTE"))?;
        let (mut values, mut copies) = (Vec::new(), request.context.charge());
        for value in using.iter().map(|name| self.user_variable(name)) {
            copies.require_more(value.string_bytes(), "its parameters")?;
            values.push(Value::clone(&value));
        }
        drop(copies);
        self.run_prepared(&prepared, &values, request)
    }

    fn run_prepared(
        &mut self,
        Prepared { sql, parsed, database, plans, .. }: &Prepared,
        parameters: &[Value],
        request: &mut Request,
    ) -> Result<Outcome> {
        if parsed.parameters != parameters.len() {
            return Err(Code::WrongArguments.error("Incorrect arguments to EXECUTE"));
        }
        let _copies = charge_for(sql, parameters, &request.context)?;
        parsed.warnings.iter().for_each(|warning| request.context.warn(warning.clone()));
        // A kept plan would not give a binary column the bytes of another character set.
        let is_converted = !self.connection_character_set().is_utf8()
            && parameters
                .iter()
                .any(|value| matches!(value, Value::Text(text) if !text.is_ascii()));
        let plans =
            (matches!(parsed.statement, Statement::Data(_)) && !is_converted).then_some(plans);
        let mut request =
            Request { parameters, plans, context: request.context.clone(), sink: request.sink };

        let current = std::mem::replace(&mut self.database, database.clone());
        let outcome = contain_panic(|| self.dispatch(&parsed.statement, sql, &mut request));
        let dropped = |current: &String| matches!(&parsed.statement, Statement::Ddl(Ddl::DropDatabase { name, .. }) if name == current);
        self.database = current.filter(|current| outcome.is_err() || !dropped(current));
        outcome
    }

    pub(super) fn deallocate(&mut self, name: &str) -> Result<()> {
        let removed = self.prepared.remove(&name.to_lowercase());
        removed.map(drop).ok_or_else(|| Prepared::unknown(name, "DEALLOCATE PREPARE"))
    }
}
