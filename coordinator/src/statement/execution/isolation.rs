//! Which snapshot each statement gets, and when it runs again.
//!
//! As in InnoDB, plain queries share one snapshot, which the first of them takes. A write or a
//! SELECT ... FOR UPDATE reads the latest commits, and locks its rows. An optimistic transaction
//! writes from its one snapshot, and locks nothing until it commits.

use unnestdb_common::interrupt::interruptible;
use unnestdb_common::{Code, Error, Result};

use super::{Effects, Execution};
use crate::kv::LockWait;
use crate::statement::sinks::HeldBack;
use crate::statement::{Outcome, Request, ResultSink};
use crate::table::{Changes, SqlTransaction};

/// How often a statement runs again because it found further rows that others had just changed.
const RERUNS: u32 = 256;

/// Executes a statement on the snapshot of an [`Execution`]. It may be called more than once.
type Attempt<'a> = dyn Fn(Execution, &mut dyn ResultSink) -> Result<Effects> + 'a;

/// Commits after `work`, or rolls back, if the statement is a transaction of its own.
pub fn autocommit(
    request: &mut Request,
    work: impl FnOnce(&mut Request) -> Result<Outcome>,
) -> Result<Outcome> {
    if !request.transaction.autocommits(request.state) {
        return work(request);
    }
    let outcome = work(request).and_then(|outcome| request.commit().map(|()| outcome));
    request.transaction.roll_back();
    outcome
}

/// The statement locks its rows if it has a way to `wait` for them. If it fails, it leaves the
/// transaction as it found it, but for the locks that it got.
pub fn in_transaction(
    request: &mut Request,
    wait: Option<LockWait>,
    attempt: &Attempt,
) -> Result<Effects> {
    let is_first = request.transaction.open.is_none();
    let effects = match wait {
        Some(wait) => with_row_locks(request, wait, attempt),
        None => on_snapshot(request, attempt),
    };
    if is_first && !effects.as_ref().is_ok_and(|effects| effects.used_table) {
        request.transaction.discard();
    }
    let effects =
        effects.inspect_err(|error| request.transaction.roll_back_if_deadlocked(error))?;
    request.state.this_statement.from_cache = effects.is_from_cache;
    Ok(effects)
}

fn on_snapshot(request: &mut Request, attempt: &Attempt) -> Result<Effects> {
    let Request { state, transaction, parameters, plans, context, sink } = request;
    let had_snapshot = transaction.open.as_ref().is_some_and(SqlTransaction::has_snapshot);
    let open = transaction.read_snapshot(state, context)?;
    let execution = Execution::new(state, open, context, parameters, *plans);
    let effects = interruptible(context.canceller(), || attempt(execution, *sink));
    let has_read = had_snapshot || effects.as_ref().is_ok_and(|effects| effects.used_table);
    if !has_read || transaction.characteristics(state).is_read_committed {
        transaction.opened()?.forget_snapshot();
    }
    effects
}

/// The client sees nothing until the statement holds its rows, and none had changed meanwhile.
fn with_row_locks(request: &mut Request, wait: LockWait, attempt: &Attempt) -> Result<Effects> {
    let Request { state, transaction, parameters, plans, context, sink } = request;
    let checkpoint = context.checkpoint();
    let held_before = transaction.open.as_ref().map_or(0, |open| open.snapshot().lock_count());
    for _ in 0..RERUNS {
        let (watch, mut result) = (state.globals.store.row_locks.watch(), HeldBack::new(context));
        let open = transaction.read_latest(state)?;
        let execution = Execution::new(state, open, context, parameters, *plans);
        let effects = match interruptible(context.canceller(), || attempt(execution, &mut result)) {
            Err(error) if error.code != Code::DuplicateEntry => return Err(error),
            effects => effects,
        };
        let taken = open.taken_keys();
        let changes = effects.iter().flat_map(|effects| &effects.changes);
        let read = effects.iter().map(|effects| &effects.locked_rows).chain([&taken]);
        let keys =
            changes.clone().flat_map(Changes::keys).chain(read.clone().flat_map(|it| &it.keys));
        let runs = changes.map(|it| &it.runs).chain(read.map(|it| &it.runs));
        // The holder of one of these rows may be waiting for admission.
        context.quota.leave();
        if open.lock((keys, runs), &watch, wait, context)? {
            drop(watch);
            let effects = effects.inspect_err(|_| open.keep_locks(held_before))?;
            return result.release(*sink).map(|()| effects);
        }
        context.return_to(&checkpoint)?;
    }
    Err(Error::write_conflict("other transactions keep changing the statement's rows"))
}
