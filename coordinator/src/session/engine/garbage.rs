//! Collects old versions in the background.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use unnestdb_common::{Error, Result};

use super::Engine;
use crate::state::variables::GC_INTERVAL;
use crate::table::Collector;

const COLLECTOR_POLL: Duration = Duration::from_millis(250);

impl Engine {
    /// Collects in the background for as long as the engine lasts. The first round also ends what
    /// earlier coordinators left.
    pub fn collect_garbage(self: &Arc<Self>) -> Result<()> {
        let (engine, mut collector) = (Arc::downgrade(self), Collector::default());
        let work = move || {
            let mut last = None::<Instant>;
            while let Some(engine) = engine.upgrade() {
                let interval =
                    Duration::from_secs(engine.globals.variables.read().number(GC_INTERVAL));
                if last.is_none_or(|last| last.elapsed() >= interval) {
                    if let Err(error) = collector.collect(&engine.globals.store) {
                        tracing::info!("old versions were not collected: {}", error.message);
                    }
                    last = Some(Instant::now());
                }
                drop(engine);
                thread::sleep(COLLECTOR_POLL);
            }
        };
        thread::Builder::new().name("collect".into()).spawn(work).map(drop).map_err(Error::internal)
    }
}
