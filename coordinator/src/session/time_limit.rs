//! `max_execution_time`, and the hint that takes its place.

use std::time::{Duration, Instant};

use unnestdb_common::{Code, Result};

use super::run::Mode;
use super::{Request, Session};
use crate::cluster::Query;
use crate::parser::ast::DataStatement;
use crate::statement::Outcome;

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
        if milliseconds == 0 {
            return self.run_in_transaction(statement, mode, request);
        }
        let deadline = Instant::now() + Duration::from_millis(milliseconds);
        request.context.set_deadline(deadline);
        Query::change(|query| query.canceller = request.context.canceller().clone());
        self.run_in_transaction(statement, mode, request).map_err(|error| {
            if Instant::now() <= deadline || error.code != Code::Interrupted {
                return error;
            }
            Code::StatementTimeout
                .error("Query execution was interrupted, maximum statement execution time exceeded")
        })
    }
}
