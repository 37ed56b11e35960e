//! `max_execution_time`, and the hint that takes its place.

use std::time::{Duration, Instant};

use unnestdb_common::{Code, Result};

use super::run::Mode;
use super::{Outcome, Request, Session};
use crate::parser::ast::DataStatement;

impl Session {
    /// Only a query has a limit.
    pub(super) fn run_in_time(
        &mut self,
        statement: &DataStatement,
        mode: Mode,
        request: &mut Request,
    ) -> Result<Outcome> {
        let milliseconds = match statement {
            DataStatement::Query(query) => {
                query.time_limit().map_or(self.variables.number("max_execution_time"), u64::from)
            }
            _ => 0,
        };
        let deadline =
            (milliseconds > 0).then(|| Instant::now() + Duration::from_millis(milliseconds));
        deadline.inspect(|&deadline| request.context.set_deadline(deadline));
        self.run_in_transaction(statement, mode, request).map_err(|error| {
            let is_late = deadline.is_some_and(|deadline| Instant::now() > deadline);
            if !is_late || error.code != Code::Interrupted {
                return error;
            }
            Code::StatementTimeout
                .error("Query execution was interrupted, maximum statement execution time exceeded")
        })
    }
}
