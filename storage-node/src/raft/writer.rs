//! Group commit. One thread writes what all the logs have waiting, syncs once, and then tells them.

use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::{io, iter};

use tokio::sync::oneshot;
use unnestdb_common::{Error, Result};

use crate::engine::{Edit, Engine};

/// Bounds how long the first job of a group waits for the last.
const MAX_GROUP_JOBS: usize = 256;

type Change = Box<dyn FnOnce(&mut Edit) -> Result<()> + Send>;
type Done = Box<dyn FnOnce(Result<()>) + Send>;

pub struct Writer {
    queue: mpsc::Sender<(Change, Done)>,
    /// Dropped after `queue`, whose end is what stops the thread.
    _thread: JoinOnDrop,
}

impl Writer {
    pub fn start(engine: Arc<Engine>) -> io::Result<Self> {
        let (queue, jobs) = mpsc::channel();
        let thread = thread::Builder::new().name("writer".into()).spawn(move || {
            while let Ok(first) = jobs.recv() {
                let group = iter::once(first).chain(jobs.try_iter()).take(MAX_GROUP_JOBS);
                let (changes, waiting): (Vec<Change>, Vec<Done>) = group.unzip();
                let written = write_group(&engine, changes);
                waiting.into_iter().for_each(|done| done(written.clone()));
            }
        })?;
        Ok(Self { queue, _thread: JoinOnDrop(Some(thread)) })
    }

    /// Calls `done` once the change is durable. Changes are made in the order of these calls.
    pub fn submit(
        &self,
        change: impl FnOnce(&mut Edit) -> Result<()> + Send + 'static,
        done: impl FnOnce(Result<()>) + Send + 'static,
    ) -> Result<()> {
        self.queue.send((Box::new(change), Box::new(done))).map_err(Error::internal)
    }

    pub async fn write(
        &self,
        change: impl FnOnce(&mut Edit) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (done, written) = oneshot::channel();
        self.submit(change, |written| drop(done.send(written)))?;
        written.await.map_err(Error::internal)?
    }
}

fn write_group(engine: &Engine, changes: Vec<Change>) -> Result<()> {
    let mut edit = engine.edit();
    changes.into_iter().try_for_each(|change| change(&mut edit))?;
    edit.write()?;
    engine.sync()
}

/// Waits for the thread, so that RocksDB has closed by the time that the server has stopped.
struct JoinOnDrop(Option<JoinHandle<()>>);

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        if self.0.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the writer thread panicked");
        }
    }
}
