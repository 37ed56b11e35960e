//! The phases of a node's process: it serves its data directory, waits in quarantine if that proves
//! damaged, and serves a new one once the coordinator has asked for a rebuild.
//!
//! Each phase has a runtime of its own. Ending that ends every connection, replica and scan, and so
//! closes RocksDB before its files are deleted.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use tokio::runtime::{Builder, Runtime};
use tokio::sync::{oneshot, watch};
use unnestdb_common::Code;
use unnestdb_common::context::CORES;
use unnestdb_common::operators::STACK_BYTES;
use unnestdb_common::protocol::Condition;

use crate::cache::Limits;
use crate::node::{Halt, Node};
use crate::{Config, ServeError, directory, metrics, off_thread, quarantine, server};

/// A scan holds a thread for as long as its client does not read.
const BLOCKING_THREADS: usize = 4096;
/// How long the end of the process waits for work that is left on other threads.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// Opens the data directory and answers the coordinator on `listener` until `shutdown` completes.
/// It calls `ready` in between. It fails as soon as a write to the disk does, since only a restart
/// finds out what the disk holds then.
pub async fn serve(
    config: Config,
    listener: tokio::net::TcpListener,
    ready: impl FnOnce() + Send,
    shutdown: impl Future<Output = ()> + Send,
) -> Result<(), ServeError> {
    metrics::register();
    let (listener, config) = (listener.into_std()?, Arc::new(config));
    let (stop, stopping) = watch::channel(false);
    let phases = async {
        let (mut ready, mut quarantined) = (Some(ready), None);
        loop {
            let (opened, has_opened) = oneshot::channel();
            let listener = listener.try_clone()?;
            let work =
                phase(quarantined.take(), config.clone(), listener, opened, stopping.clone());
            let runtime = PhaseRuntime::new()?;
            let running = runtime.spawn(work);
            if has_opened.await.is_ok() {
                ready.take().into_iter().for_each(|ready| ready());
            }
            let Some(halt) = running.await.map_err(io::Error::other)?? else { return Ok(()) };
            runtime.end().await;
            match halt {
                Halt::Quarantine(condition) => quarantined = Some(condition),
                Halt::Rebuild => rebuild(&config)?,
            }
        }
    };
    let signal = async {
        shutdown.await;
        stop.send_replace(true);
        std::future::pending().await
    };
    tokio::select! {
        ended = phases => ended,
        never = signal => never,
    }
}

/// Gives `None` if the process is to end.
async fn phase(
    quarantined: Option<Condition>,
    config: Arc<Config>,
    listener: TcpListener,
    opened: oneshot::Sender<()>,
    mut stopping: watch::Receiver<bool>,
) -> Result<Option<Halt>, ServeError> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let shutdown = async move { drop(stopping.wait_for(|is| *is).await) };
    if let Some(condition) = quarantined {
        if let Condition::Quarantined(cause) | Condition::Diverged(cause) = &condition {
            metrics::report_damage(cause);
        }
        tracing::warn!("in quarantine: serving nothing from {}", config.data_dir.display());
        opened.send(()).ok();
        return quarantine::run(condition, &config, listener, shutdown).await;
    }
    let Config { ref data_dir, cache_bytes, engine_bytes, .. } = *config;
    let (path, cache) = (data_dir.clone(), Limits::new(cache_bytes));
    match off_thread(move || Node::open(&path, cache, engine_bytes)).await {
        Ok(node) => {
            opened.send(()).ok();
            server::run(Arc::new(node), &config, listener, shutdown).await
        }
        Err(error) if error.code == Code::Damaged => {
            Ok(Some(Halt::Quarantine(Condition::Quarantined(error.message))))
        }
        Err(error) => {
            Err(ServeError::DataDirectory { path: data_dir.clone(), cause: error.message })
        }
    }
}

fn rebuild(Config { data_dir, .. }: &Config) -> Result<(), ServeError> {
    tracing::warn!("deleting the damaged data, to be filled from the other nodes");
    directory::discard(data_dir).map_err(|error| ServeError::Storage {
        path: data_dir.clone(),
        cause: error.to_string(),
    })?;
    metrics::REBUILDS.inc();
    metrics::DAMAGED.set(0);
    Ok(())
}

/// A runtime that can be ended from within another.
struct PhaseRuntime(Option<Runtime>, tokio::runtime::Handle);

impl PhaseRuntime {
    fn new() -> io::Result<Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(CORES.div_ceil(2))
            .max_blocking_threads(BLOCKING_THREADS)
            // Pushed-down expressions run on the blocking threads, and nest as deeply as the planner's.
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()?;
        let handle = runtime.handle().clone();
        Ok(Self(Some(runtime), handle))
    }

    fn spawn<F: Future<Output: Send> + Send + 'static>(
        &self,
        work: F,
    ) -> tokio::task::JoinHandle<F::Output> {
        self.1.spawn(work)
    }

    /// Waits until all of its tasks and threads have ended.
    async fn end(mut self) {
        let runtime = self.0.take();
        tokio::task::spawn_blocking(move || drop(runtime)).await.ok();
    }
}

impl Drop for PhaseRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            thread::spawn(move || runtime.shutdown_timeout(EXIT_TIMEOUT)).join().ok();
        }
    }
}
