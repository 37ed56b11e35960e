//! Analyzes tables in the background as they change, one at a time.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::time::{Duration, Instant};

use unnestdb_common::context::Settings;
use unnestdb_common::ids::TableId;
use unnestdb_common::{Code, Context, Error, Result};

use super::Engine;
use crate::catalog::Table;
use crate::cluster::Query;
use crate::state::variables::AUTO_ANALYZE;

/// The time between two looks for stale tables.
const POLL: Duration = Duration::from_secs(2);
/// How long a stale table that is still being written waits for the writes to end.
const LONGEST_DELAY: Duration = Duration::from_secs(60);
/// After each table, the thread rests this many times as long as the table took.
const REST: u32 = 3;
/// How long a table waits after its analysis has failed.
const RETRY: Duration = Duration::from_secs(60);
/// How long a shutdown waits for an analysis that is stuck on a node.
const STOP_WAIT: Duration = Duration::from_secs(1);

/// Statistics are refreshed until this is dropped.
pub struct Refresher {
    engine: Arc<Engine>,
    /// Nothing is sent on these channels: each side hangs up.
    running: Option<Sender<Infallible>>,
    stopped: Receiver<Infallible>,
}

impl Drop for Refresher {
    fn drop(&mut self) {
        self.running.take();
        self.engine.globals.auto_analyze.cancel();
        _ = self.stopped.recv_timeout(STOP_WAIT);
    }
}

/// A stale table that is waiting for its turn.
#[derive(Clone, Copy)]
struct Waiting {
    /// The rows written to it, as of the last look.
    written: u64,
    earliest: Instant,
    latest: Instant,
}

impl Engine {
    pub fn refresh_statistics(self: &Arc<Self>) -> Result<Refresher> {
        let ((running, stop), (alive, stopped)) = (mpsc::channel(), mpsc::channel());
        let engine = self.clone();
        let work = move || {
            engine.refresh_until(&stop);
            drop(alive);
        };
        std::thread::Builder::new().name("analyze".into()).spawn(work).map_err(Error::internal)?;
        Ok(Refresher { engine: self.clone(), running: Some(running), stopped })
    }

    fn refresh_until(&self, stop: &Receiver<Infallible>) {
        let sleep = |time| stop.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
        let mut waiting = HashMap::new();
        while sleep(POLL) {
            for table in self.due_tables(&mut waiting) {
                // Whoever cancels has changed one of the two things that are checked next.
                self.globals.auto_analyze.reset();
                if stop.try_recv() != Err(TryRecvError::Empty)
                    || !self.globals.variables.read().is_on(AUTO_ANALYZE)
                {
                    break;
                }
                let start = Instant::now();
                waiting.remove(&table.id);
                if let Err(error) = self.refresh(&table) {
                    tracing::warn!("{}.{} was not analyzed: {error}", table.database, table.name);
                    let retry = Instant::now() + RETRY;
                    waiting
                        .insert(table.id, Waiting { written: 0, earliest: retry, latest: retry });
                }
                if !sleep(start.elapsed() * REST) {
                    return;
                }
            }
        }
    }

    /// The stale tables that have not been written since the last look, or have waited long enough.
    fn due_tables(&self, waiting: &mut HashMap<TableId, Waiting>) -> Vec<Arc<Table>> {
        let (before, now, mut due) = (std::mem::take(waiting), Instant::now(), Vec::new());
        for (table, written) in self.globals.store.catalog().stale_tables() {
            let seen = before.get(&table.id).copied();
            if seen.is_some_and(|seen| {
                now >= seen.earliest && (seen.written == written || now >= seen.latest)
            }) {
                due.push(table.clone());
            }
            let seen =
                seen.unwrap_or(Waiting { written, earliest: now, latest: now + LONGEST_DELAY });
            waiting.insert(table.id, Waiting { written, ..seen });
        }
        due
    }

    /// It is no failure to be stopped, or to find the table gone.
    fn refresh(&self, table: &Table) -> Result<()> {
        let context = Context::new(Settings::default(), self.globals.auto_analyze.clone());
        let query = Query { canceller: self.globals.auto_analyze.clone(), ..Query::default() };
        match query.run(|| self.globals.store.analyze(table, &context)) {
            Err(error) if matches!(error.code, Code::Interrupted | Code::SchemaChanged) => Ok(()),
            outcome => outcome,
        }
    }
}
