//! INSERT, REPLACE, UPDATE and DELETE: the rows of a plan become changes in the transaction.

mod writing;

use std::time::Duration;

use unnestdb_common::{Code, Result};

use super::execution::isolation::{autocommit, in_transaction};
use super::execution::{Effects, Execution};
use super::{Mode, Outcome, Request, ResultSink};
use crate::executor::Profile;
use crate::parser::ast::DataStatement;
use crate::planner::binder::Action;
use writing::Writing;

/// How often a statement that is its own transaction runs before a conflict is reported.
const ATTEMPTS: u32 = 50;
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// A write that is a transaction of its own starts over after a conflict, since its client has seen
/// nothing of it.
pub fn execute(statement: &DataStatement, mode: Mode, request: &mut Request) -> Result<Outcome> {
    // The statement may run twice, and GET_LOCK would then take its lock twice.
    request.context.named_locks = None;
    request.context.settings.ignore = statement.ignores();
    request.context.settings.strict = !statement.ignores();
    if !request.transaction.autocommits(request.state) {
        return write(statement, mode, request);
    }
    let conflicts =
        [Code::WriteConflict, Code::SchemaChanged, Code::DefinitionChanged, Code::Deadlock];
    let (checkpoint, mut attempt) = (request.context.checkpoint(), 1);
    loop {
        let outcome = autocommit(request, |request| write(statement, mode, request));
        let conflicted = outcome.as_ref().is_err_and(|error| conflicts.contains(&error.code));
        if !conflicted || mode != Mode::Execute || attempt == ATTEMPTS {
            return outcome;
        }
        request.context.return_to(&checkpoint)?;
        let longest = Duration::from_millis(1 << attempt.min(16)).min(LONGEST_PAUSE);
        std::thread::sleep(longest.mul_f64(rand::random()));
        attempt += 1;
    }
}

/// Computes the statement's changes, locks their keys, and adds them to the transaction.
fn write(statement: &DataStatement, mode: Mode, request: &mut Request) -> Result<Outcome> {
    let locks =
        mode.executes() && !request.transaction.characteristics(request.state).is_optimistic;
    let wait = locks.then(|| request.state.lock_wait());
    let Effects { outcome, changes, .. } = in_transaction(request, wait, &|execution, sink| {
        compute_changes(execution, statement, mode, sink)
    })?;
    if let Some(changes) = changes {
        let generated_id = changes.generated_id;
        request.transaction.opened()?.apply(changes, locks, &request.context)?;
        request.context.quota.leave();
        request.state.last_insert_id = generated_id.unwrap_or(request.state.last_insert_id);
    }
    Ok(outcome)
}

fn compute_changes(
    mut execution: Execution,
    statement: &DataStatement,
    mode: Mode,
    sink: &mut dyn ResultSink,
) -> Result<Effects> {
    let plan = execution.plan(statement, mode)?;
    let profile = Profile::new(&plan.root);
    if mode.executes() {
        let mut root = execution.open(&plan, &profile)?;
        let mut writing =
            Writing::new(execution.transaction, execution.context, plan.upsert.as_ref());
        while let Some(batch) = root.next()? {
            writing.write(&plan.action, &batch)?;
        }
        let ((changes, found_rows), outcome) = (writing.finish()?, &mut execution.effects.outcome);
        outcome.affected_rows = changes.affected_rows;
        outcome.matched_rows = match plan.action {
            Action::Update(_) => found_rows,
            _ => changes.affected_rows + changes.unchanged_rows,
        };
        outcome.last_insert_id = changes.insert_id;
        execution.effects.changes = Some(changes);
    }
    execution.finish(&plan, profile, mode, sink)
}
