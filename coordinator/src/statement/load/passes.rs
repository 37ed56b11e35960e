//! Runs LOAD DATA: as a bulk load if it is large and a transaction of its own, and otherwise as an
//! INSERT would run.
//!
//! A bulk load finds a duplicate only at its commit. The file is then read again from a copy: to
//! find the line, or under IGNORE to insert the rows one by one.

use std::sync::Arc;

use unnestdb_common::interrupt::interruptible;
use unnestdb_common::{Context, Error, Result};

use super::{Converter, Recording, SetClause, Splitter, at_line};
use crate::catalog::Table;
use crate::kv::{LockWait, Watch};
use crate::parser::ast::LoadData;
use crate::planner::binder::{Binder, BoundSet};
use crate::state::{SessionState, TransactionState};
use crate::statement::execution::{Execution, SessionView};
use crate::statement::{Outcome, Request, Upload};
use crate::table::{BulkWriter, Failure, OnDuplicate, SqlTransaction, Writer, has_key};

/// Up to this much text costs less in a transaction than a bulk load's files would.
const SMALL_FILE_BYTES: usize = 128 << 10;
/// A bulk load has a round of entries that it is filling, and one on its way, also encoded.
const BULK_LOAD_BYTES: usize = 32 << 20;

/// The affected rows, and the first AUTO_INCREMENT value that was generated.
type Loaded = (u64, Option<u64>);

/// One reading of the file.
struct Pass<'a> {
    load: &'a LoadData,
    table: Arc<Table>,
    set: Option<SetClause>,
    /// The number of fields that a line should have.
    width: usize,
    context: &'a Context,
}

pub fn execute(load: &LoadData, request: &mut Request) -> Result<Outcome> {
    // As in MySQL, LOCAL implies IGNORE. gRPC's Import is not bound by that.
    let ignores = load.ignore || !(load.replace || request.sink.has_file());
    (request.context.settings.ignore, request.context.settings.strict) = (ignores, !ignores);
    let (autocommits, is_first) =
        (request.transaction.autocommits(request.state), request.transaction.open.is_none());
    let mut loaded = load_rows(load, autocommits, request);
    if is_first && loaded.is_err() {
        request.transaction.discard();
    }
    if autocommits {
        loaded = loaded.and_then(|loaded| request.commit().map(|()| loaded));
    }
    let (affected_rows, generated_id) =
        loaded.inspect_err(|error| request.transaction.roll_back_if_deadlocked(error))?;
    request.state.last_insert_id = generated_id.unwrap_or(request.state.last_insert_id);
    Ok(Outcome {
        affected_rows,
        matched_rows: affected_rows,
        last_insert_id: generated_id.unwrap_or(0),
        ..Outcome::default()
    })
}

fn load_rows(
    load: &LoadData,
    autocommits: bool,
    Request { state, transaction, context, sink, .. }: &mut Request,
) -> Result<Loaded> {
    let checkpoint = context.checkpoint();
    let (pass, watch) = begin_pass(load, state, transaction, context)?;
    let mut file = Recording::new(sink.open_file(&load.file)?, context);
    let mut splitter = pass.splitter(&mut file);
    let loaded = if autocommits && !load.replace && !splitter.is_within(SMALL_FILE_BYTES)? {
        drop(watch);
        let transaction = transaction.discard();
        pass.in_bulk(splitter, transaction.ok_or_else(|| Error::internal("no transaction"))?)
    } else {
        pass.row_by_row(splitter, transaction.opened()?, &watch, state.lock_wait())
    };
    let Failure { error, taken } = match loaded {
        Ok(loaded) => return Ok(loaded),
        Err(failure) => failure,
    };
    let Some((key, mut file)) = taken.zip(file.replay()) else { return Err(error) };

    context.return_to(&checkpoint)?;
    let (pass, watch) = begin_pass(load, state, transaction, context)?;
    let splitter = pass.splitter(&mut file);
    if context.settings.ignore {
        return Ok(pass.row_by_row(splitter, transaction.opened()?, &watch, state.lock_wait())?);
    }
    let line = pass.line_with(&key, splitter, transaction.opened()?);
    Err(line.into_iter().fold(error, at_line))
}

/// Reads from the latest snapshot, and also gives the watch on the commits since then.
fn begin_pass<'a>(
    load: &'a LoadData,
    state: &SessionState,
    transaction: &mut TransactionState,
    context: &'a Context,
) -> Result<(Pass<'a>, Watch)> {
    let watch = state.globals.store.row_locks.watch();
    let transaction = &*transaction.read_latest(state)?;
    let catalog = transaction.catalog();
    let table = catalog.table(&load.table, state.database())?.clone();
    let width = Converter::new(load, &table, None)?.width();
    let set = (!load.assignments.is_empty()).then(|| {
        let (session, access) = (SessionView::new(state), state.access());
        let binder = Binder::new(catalog, &session, &access, &state.options());
        interruptible(context.canceller(), || {
            let BoundSet { symbols, first, plan, columns } =
                binder.bind_set(load, &table, context.settings.ignore)?;
            let mut execution = Execution::new(state, transaction, context, &[], None);
            let plan = execution.run_subqueries_first(symbols, first, plan)?;
            Ok(SetClause { plan: execution.physical(plan, &columns.new)?.0, columns })
        })
    });
    Ok((Pass { load, set: set.transpose()?, table, width, context }, watch))
}

impl Pass<'_> {
    fn splitter<'a>(&'a self, file: &'a mut dyn Upload) -> Splitter<'a> {
        Splitter::new(&self.load.format, self.width, file)
    }

    fn converter<'a>(&'a self, transaction: &'a SqlTransaction) -> Result<Converter<'a>> {
        let set = self.set.as_ref().map(|set| (set, transaction.snapshot()));
        Converter::new(self.load, &self.table, set)
    }

    fn row_by_row(
        &self,
        mut splitter: Splitter,
        transaction: &mut SqlTransaction,
        watch: &Watch,
        wait: LockWait,
    ) -> Result<Loaded, Failure> {
        let (converter, context) = (self.converter(transaction)?, self.context);
        let mut writer = Writer::new(transaction, context);
        while let Some(lines) = splitter.next_lines()? {
            let batch = converter.convert(&lines, context)?;
            let rows = batch.each_row().collect();
            let on_duplicate =
                if self.load.replace { OnDuplicate::Replace } else { OnDuplicate::Fail };
            writer
                .insert(&self.table, rows, on_duplicate)
                .map_err(|error| writer.failure(error))?;
        }
        let changes = writer.finish()?;
        let loaded = (changes.affected_rows, changes.generated_id);
        context.quota.leave();
        if !transaction.lock((changes.keys(), [&changes.runs].into_iter()), watch, wait, context)? {
            let cause = "another transaction wrote one of the file's keys";
            return Err(Error::write_conflict(cause).into());
        }
        Ok(transaction.apply(changes, true, context).map(|()| loaded)?)
    }

    fn in_bulk(
        &self,
        mut splitter: Splitter,
        transaction: SqlTransaction,
    ) -> Result<Loaded, Failure> {
        self.context.admit()?;
        let mut buffers = self.context.buffers();
        buffers.set(BULK_LOAD_BYTES);
        let converter = self.converter(&transaction)?;
        let mut writer = BulkWriter::new(&transaction, &self.table)?;
        while let Some(lines) = splitter.next_lines()? {
            writer.insert(&transaction, &converter.convert(&lines, self.context)?, self.context)?;
        }
        writer.commit(transaction)
    }

    /// The second line whose row has `key`, or the only one. The copy of a file may end anywhere, so
    /// an error just ends the search.
    fn line_with(
        &self,
        key: &[u8],
        mut splitter: Splitter,
        transaction: &SqlTransaction,
    ) -> Option<u64> {
        let converter = self.converter(transaction).ok()?;
        let batches = std::iter::from_fn(|| {
            let lines = splitter.next_lines().ok()??;
            Some((converter.convert(&lines, self.context).ok()?, lines.numbers))
        });
        let lines = batches.flat_map(|(batch, numbers)| {
            let has_it = move |(row, _): &(usize, u64)| has_key(&self.table, &batch.row(*row), key);
            numbers.into_iter().enumerate().filter(has_it)
        });
        lines.take(2).last().map(|(_, number)| number)
    }
}
