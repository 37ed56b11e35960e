//! SELECT: the rows of a plan go to the client.

use std::time::{Duration, Instant};

use unnestdb_common::expr::Column;
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Code, Result};

use super::execution::isolation::{autocommit, in_transaction};
use super::execution::{Effects, Execution, SessionView};
use super::{Mode, Outcome, Request, ResultSink};
use crate::accounts::Access;
use crate::catalog::Listing;
use crate::cluster;
use crate::executor::Profile;
use crate::kv::LockWait;
use crate::parser::ast::{DataStatement, Expr, Limit, Locking, Query};
use crate::planner::binder::{Action, Binder, ResultColumn};
use crate::state::SessionState;
use crate::table::LiveCatalog;

/// How long NOWAIT waits for a commit, which may hold other rows than those that it will lock.
const NOWAIT_GRACE: Duration = Duration::from_millis(500);

/// `query` is that of `statement`. It has until `max_execution_time`, or the hint in its place.
pub(super) fn execute(
    statement: &DataStatement,
    query: &Query,
    mode: Mode,
    request: &mut Request,
) -> Result<Outcome> {
    let limit =
        query.time_limit().map_or(request.state.variables.resolved().max_milliseconds, u64::from);
    if limit == 0 {
        return select(statement, query.locking, mode, request);
    }
    let deadline = Instant::now() + Duration::from_millis(limit);
    request.context.set_deadline(deadline);
    cluster::Query::change(|query| query.canceller = request.context.canceller().clone());
    select(statement, query.locking, mode, request).map_err(|error| {
        if Instant::now() <= deadline || error.code != Code::Interrupted {
            return error;
        }
        Code::StatementTimeout
            .error("Query execution was interrupted, maximum statement execution time exceeded")
    })
}

/// The rows of a query that is a part of the request's statement.
pub(super) fn collect(query: Query, request: &mut Request) -> Result<Listing> {
    let (mut rows, locking) = (Listing::default(), query.locking);
    let statement = DataStatement::Query(Box::new(query));
    select(&statement, locking, Mode::Execute, &mut request.with_sink(&mut rows))?;
    Ok(rows)
}

fn select(
    statement: &DataStatement,
    locking: Option<Locking>,
    mode: Mode,
    request: &mut Request,
) -> Result<Outcome> {
    if locking.is_some() {
        // The query may run twice, and GET_LOCK would then take its lock twice.
        request.context.named_locks = None;
    }
    (request.context.settings.ignore, request.context.settings.strict) = (false, false);
    let locking = locking.filter(|_| mode.executes());
    let wait = match locking {
        Some(Locking::Wait) => Some(request.state.lock_wait()),
        Some(Locking::NoWait) => {
            cluster::Query::change(|query| query.commit_timeout = NOWAIT_GRACE);
            Some(LockWait::Never)
        }
        None => {
            // As in InnoDB, the time-out on row locks does not apply to a plain query.
            cluster::Query::change(|query| query.commit_timeout = query.metadata_timeout);
            None
        }
    };
    autocommit(request, |request| {
        match in_transaction(request, wait, &|execution, sink| {
            read_rows(execution, statement, mode, sink)
        }) {
            Err(error)
                if error.code == Code::LockWaitTimeout && locking == Some(Locking::NoWait) =>
            {
                Err(LockWait::refusal())
            }
            effects => effects.map(|effects| effects.outcome),
        }
    })
}

fn read_rows(
    mut execution: Execution,
    statement: &DataStatement,
    mode: Mode,
    sink: &mut dyn ResultSink,
) -> Result<Effects> {
    let plan = execution.plan(statement, mode)?;
    let profile = Profile::new(&plan.root);
    if mode.executes() {
        let mut root = execution.open(&plan, &profile)?;
        let mut batches = std::iter::from_fn(|| root.next().transpose()).map(|batch| {
            batch.and_then(|batch| execution.lock_later(&plan.locks, &batch).map(|()| batch))
        });
        match (mode, &plan.action) {
            (Mode::Execute, Action::Return(columns, described)) => {
                send_rows(batches, columns, described, sink)?
            }
            _ => batches.try_for_each(|batch| batch.map(drop))?,
        }
    }
    execution.finish(&plan, profile, mode, sink)
}

/// The columns are sent only once the first rows are there, so that most errors come before them.
fn send_rows(
    mut batches: impl Iterator<Item = Result<Batch>>,
    columns: &[Column],
    described: &[ResultColumn],
    sink: &mut dyn ResultSink,
) -> Result<()> {
    let first = batches.next().transpose()?;
    sink.columns(described)?;
    first
        .map(Ok)
        .into_iter()
        .chain(batches)
        .try_for_each(|batch| sink.rows(&batch?.select(columns)?))
}

/// A query without a LIMIT gets `sql_select_limit`, if that is set.
pub fn with_select_limit(state: &SessionState, statement: &DataStatement) -> Option<DataStatement> {
    let DataStatement::Query(query) = statement else { return None };
    let count = state.variables.resolved().select_limit;
    (count != u64::MAX && query.limit.is_none()).then(|| {
        let limit = Some(Limit { count: Expr::Literal(Value::UInt(count)), offset: None });
        DataStatement::Query(Box::new(Query { limit, ..Query::clone(query) }))
    })
}

/// Finds the errors that do not depend on data or on the values of parameters, and gives a
/// query's columns.
pub fn check(
    state: &SessionState,
    statement: &DataStatement,
    parameters: usize,
) -> Result<Vec<ResultColumn>> {
    // Unlike NULL, 1 is allowed wherever a parameter is: in LIMIT and NTILE too.
    let values = vec![Value::Int(1); parameters];
    describe(state, statement, &state.globals.store.catalog(), &state.access(), &values)
}

/// Binds a statement without running it, and gives its result's columns. A write has none.
pub(super) fn describe(
    state: &SessionState,
    statement: &DataStatement,
    catalog: &LiveCatalog,
    access: &Access,
    parameters: &[Value],
) -> Result<Vec<ResultColumn>> {
    let session = SessionView::new(state);
    let binder = Binder::new(catalog, &session, access, &state.options());
    let bound = interruptible(&state.process.canceller, || binder.bind(statement, parameters))?;
    let Action::Return(_, described) = bound.action else { return Ok(Vec::new()) };
    Ok(described)
}
