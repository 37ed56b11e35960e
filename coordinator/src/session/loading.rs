//! Runs LOAD DATA: as a bulk load if it is large, plain and a transaction of its own, and otherwise
//! as an INSERT would run. It is never retried, since its file can be read only once.

use unnestdb_common::{Error, Result};

use super::{Outcome, Request, Session};
use crate::binder::bind_load;
use crate::load::{Converter, Splitter};
use crate::parser::ast::LoadData;
use crate::write::{BulkWriter, OnDuplicate, Writer};

/// Up to this much text costs less in a transaction than a bulk load's files would.
const SMALL_FILE_BYTES: usize = 128 << 10;

impl Session {
    pub(super) fn load_data(&mut self, load: &LoadData, request: &mut Request) -> Result<Outcome> {
        request.context.settings.ignore = load.ignore;
        request.context.settings.strict = !load.ignore;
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

    /// Gives the affected rows, and the first AUTO_INCREMENT value that was generated.
    fn load_rows(
        &mut self,
        load: &LoadData,
        is_alone: bool,
        Request { context, sink, .. }: &mut Request,
    ) -> Result<(u64, Option<u64>)> {
        let (watch, wait) = (self.engine.cluster.row_locks.watch(), self.lock_wait());
        self.read_latest()?;
        let catalog = self.open_transaction()?.catalog().clone();
        let table = catalog.table(&load.table, self.database())?;
        let computation = bind_load(load, table, &catalog, self, &self.access(), &self.options())?;
        let converter = Converter::new(table, &load.targets, computation, context)?;
        let upload = sink.open_file(&load.file)?;
        let mut splitter = Splitter::new(&load.format, converter.width(), upload);

        if is_alone && !load.replace && !load.ignore && !splitter.is_within(SMALL_FILE_BYTES)? {
            drop(watch);
            let transaction =
                self.discard_transaction().ok_or_else(|| Error::internal("no transaction"))?;
            let mut writer = BulkWriter::new(transaction, table)?;
            while let Some(lines) = splitter.next_lines()? {
                writer.insert(&converter.convert(&lines)?, context)?;
            }
            return writer.commit();
        }

        let transaction = self.open_transaction()?;
        let mut writer = Writer::new(transaction, context);
        while let Some(lines) = splitter.next_lines()? {
            let batch = converter.convert(&lines)?;
            let on_duplicate = if load.replace { OnDuplicate::Replace } else { OnDuplicate::Fail };
            writer.insert(
                table,
                (0..batch.rows()).map(|row| batch.row(row)).collect(),
                on_duplicate,
            )?;
        }
        let changes = writer.finish();
        let loaded = (changes.affected_rows, changes.generated_id);
        if !transaction.lock(changes.keys(), &watch, wait, context)? {
            return Err(Error::write_conflict("another transaction wrote one of the file's keys"));
        }
        transaction.apply(changes, true).map(|()| loaded)
    }
}
