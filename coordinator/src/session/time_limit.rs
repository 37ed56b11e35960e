//! `lock_wait_timeout`, `max_execution_time`, and the hint that takes the place of the latter.

use std::time::{Duration, Instant};

use unnestdb_common::{Code, Context, Result};

use super::run::Mode;
use super::{Outcome, Request, Session};
use crate::catalog::waits::WaitLimit;
use crate::cluster::with_canceller;
use crate::parser::ast::DataStatement;

impl Session {
    pub(super) fn wait_limit(&self, context: &Context) -> WaitLimit {
        let timeout = Duration::from_secs(self.variables.number("lock_wait_timeout"));
        WaitLimit { canceller: context.canceller().clone(), timeout }
    }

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
        let limit = self.wait_limit(&request.context);
        let canceller = limit.canceller.clone();
        let run = || limit.over(|| self.run_in_transaction(statement, mode, request));
        with_canceller(canceller, run).map_err(|error| {
            if Instant::now() <= deadline || error.code != Code::Interrupted {
                return error;
            }
            Code::StatementTimeout
                .error("Query execution was interrupted, maximum statement execution time exceeded")
        })
    }
}
