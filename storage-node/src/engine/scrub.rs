//! Reads all of the database slowly, so that a bad block is found while its peers are still sound.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use unnestdb_common::Result;

use super::{Engine, Family, passing};
use crate::{metrics, off_thread};

/// One step reads about this much, and a pause follows: 4 MiB a second, or 350 GB a day.
const STEP_BYTES: usize = 1 << 20;
const STEP_PAUSE: Duration = Duration::from_millis(250);
const PASS_PAUSE: Duration = Duration::from_secs(60 * 60);

impl Engine {
    /// The engine takes note of the damage that a read meets.
    pub async fn scrub(self: Arc<Self>) -> Infallible {
        loop {
            for family in Family::ALL {
                let mut next = Some(Vec::new());
                while let Some(from) = next {
                    let engine = self.clone();
                    let step = off_thread(move || engine.scrub_step(family, &from)).await;
                    next = step.unwrap_or_else(|error| {
                        tracing::warn!(
                            "the scrub passes over the rest of a family: {}",
                            error.message
                        );
                        None
                    });
                    sleep(STEP_PAUSE).await;
                }
            }
            tracing::info!("the scrub has finished a pass");
            sleep(PASS_PAUSE).await;
        }
    }

    /// Gives the key to go on from. Each step has its own iterator, which pins no file for long.
    pub(super) fn scrub_step(&self, family: Family, from: &[u8]) -> Result<Option<Vec<u8>>> {
        let (mut options, mut read) = (passing(&[]), 0);
        // A compaction reads the blocks of a deleted range too, and would stop the node at a bad one.
        #[expect(deprecated, reason = "only as an optimization, and it still takes effect")]
        options.set_ignore_range_deletions(true);
        let mut entries = self.db.raw_iterator_cf_opt(self.handle(family), options);
        entries.seek(from);
        while read < STEP_BYTES
            && let Some((key, value)) = entries.item()
        {
            read += key.len() + value.len();
            entries.next();
        }
        metrics::SCRUBBED_BYTES.inc_by(read as u64);
        self.check(entries.status())?;
        Ok(entries.key().map(<[u8]>::to_vec))
    }
}
