//! Runs LOAD DATA: as a bulk load if it is large and a transaction of its own, and otherwise as an
//! INSERT would run.
//!
//! A bulk load finds a duplicate only at its commit. The file is then read again from a copy: to
//! find the line, or under IGNORE to insert the rows one by one.

use std::sync::Arc;

use unnestdb_common::interrupt::interruptible;
use unnestdb_common::{Context, Error, Result};

use super::run::Run;
use super::{Request, Session};
use crate::catalog::Table;
use crate::kv::Watch;
use crate::parser::ast::LoadData;
use crate::planner::binder::bind_set;
use crate::statement::load::{Converter, Recording, SetClause, Splitter, at_line};
use crate::statement::{Outcome, Upload};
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

impl Session {
    pub(super) fn load_data(&mut self, load: &LoadData, request: &mut Request) -> Result<Outcome> {
        // As in MySQL, LOCAL implies IGNORE. gRPC's Import is not bound by that.
        let ignores = load.ignore || !(load.replace || request.sink.has_file());
        (request.context.settings.ignore, request.context.settings.strict) = (ignores, !ignores);
        let (is_alone, is_first) = (self.is_alone(), self.transaction.is_none());
        let mut loaded = self.load_rows(load, is_alone, request);
        if is_first && loaded.is_err() {
            self.discard_transaction();
        }
        if is_alone {
            loaded = loaded.and_then(|loaded| self.commit().map(|()| loaded));
        }
        let (affected_rows, generated_id) =
            loaded.inspect_err(|error| self.end_if_deadlocked(error))?;
        self.last_insert_id = generated_id.unwrap_or(self.last_insert_id);
        Ok(Outcome {
            affected_rows,
            matched_rows: affected_rows,
            last_insert_id: generated_id.unwrap_or(0),
            ..Outcome::default()
        })
    }

    fn load_rows(
        &mut self,
        load: &LoadData,
        is_alone: bool,
        Request { context, sink, .. }: &mut Request,
    ) -> Result<Loaded> {
        let checkpoint = context.checkpoint();
        let (pass, watch) = self.begin_pass(load, context)?;
        let mut file = Recording::new(sink.open_file(&load.file)?, context);
        let mut splitter = pass.splitter(&mut file);
        let loaded = if is_alone && !load.replace && !splitter.is_within(SMALL_FILE_BYTES)? {
            drop(watch);
            let transaction = self.discard_transaction();
            pass.in_bulk(splitter, transaction.ok_or_else(|| Error::internal("no transaction"))?)
        } else {
            self.insert_rows(&pass, splitter, &watch)
        };
        let Failure { error, taken } = match loaded {
            Ok(loaded) => return Ok(loaded),
            Err(failure) => failure,
        };
        let Some((key, mut file)) = taken.zip(file.replay()) else { return Err(error) };

        context.return_to(&checkpoint)?;
        let (pass, watch) = self.begin_pass(load, context)?;
        let splitter = pass.splitter(&mut file);
        if context.settings.ignore {
            return Ok(self.insert_rows(&pass, splitter, &watch)?);
        }
        let line = pass.line_with(&key, splitter, self.open_transaction()?);
        Err(line.into_iter().fold(error, at_line))
    }

    /// Reads from the latest snapshot, and also gives the watch on the commits since then.
    fn begin_pass<'a>(
        &mut self,
        load: &'a LoadData,
        context: &'a Context,
    ) -> Result<(Pass<'a>, Watch)> {
        let watch = self.engine.cluster.row_locks.watch();
        self.read_latest()?;
        let catalog = self.open_transaction()?.catalog().clone();
        let table = catalog.table(&load.table, self.database())?.clone();
        let width = Converter::new(load, &table, None)?.width();
        let set = (!load.assignments.is_empty()).then(|| {
            let (access, options, ignores) =
                (self.access(), self.options(), context.settings.ignore);
            interruptible(context.canceller(), || {
                let bound = bind_set(load, &table, &catalog, self, &access, &options, ignores)?;
                Run::new(self, context)?.plan_set_clause(bound)
            })
        });
        Ok((Pass { load, set: set.transpose()?, table, width, context }, watch))
    }

    fn insert_rows(
        &mut self,
        pass: &Pass,
        mut splitter: Splitter,
        watch: &Watch,
    ) -> Result<Loaded, Failure> {
        let (wait, transaction) = (self.lock_wait(), self.open_transaction()?);
        let (converter, context) = (pass.converter(transaction)?, pass.context);
        let mut writer = Writer::new(transaction, context);
        while let Some(lines) = splitter.next_lines()? {
            let batch = converter.convert(&lines, context)?;
            let rows = batch.each_row().collect();
            let on_duplicate =
                if pass.load.replace { OnDuplicate::Replace } else { OnDuplicate::Fail };
            writer
                .insert(&pass.table, rows, on_duplicate)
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
}

impl Pass<'_> {
    fn splitter<'a>(&'a self, file: &'a mut dyn Upload) -> Splitter<'a> {
        Splitter::new(&self.load.format, self.width, file)
    }

    fn converter<'a>(&'a self, transaction: &'a SqlTransaction) -> Result<Converter<'a>> {
        let set = self.set.as_ref().map(|set| (set, transaction.snapshot()));
        Converter::new(self.load, &self.table, set)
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
