//! Reads all of the database, shard by shard, so that a bad block is found while its peers are
//! still sound. The engine takes note of the damage that a read meets.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use itertools::iproduct;
use tokio::time::sleep;
use unnestdb_common::Result;
use unnestdb_common::ids::ShardId;

use super::{Engine, Family, passing, shard_prefix};
use crate::{metrics, off_thread};

/// One step reads about this much, and a pause follows: 4 MiB a second, or 350 GB a day.
const STEP_BYTES: usize = 1 << 20;
const STEP_PAUSE: Duration = Duration::from_millis(250);
const PASS_PAUSE: Duration = Duration::from_secs(60 * 60);

impl Engine {
    pub async fn scrub(self: &Arc<Self>, shards: impl Fn() -> Vec<ShardId>) -> Infallible {
        let routine = async {
            loop {
                self.scrub_pass(&shards(), STEP_PAUSE).await.ok();
                tracing::info!("the scrub has finished a pass");
                sleep(PASS_PAUSE).await;
            }
        };
        // The leads go by which shards are readable, so the extent of any damage is urgent.
        let survey = async {
            self.damage.found().await;
            self.scrub_pass(&shards(), Duration::ZERO).await.ok();
            std::future::pending().await
        };
        tokio::select! {
            never = routine => never,
            never = survey => never,
        }
    }

    /// Reads `shards` from their files at full speed, and fails if any part cannot be read.
    pub async fn verify(self: &Arc<Self>, shards: &[ShardId]) -> Result<()> {
        let engine = self.clone();
        // A block in the cache would hide a fault on the disk.
        off_thread(move || {
            engine.block_cache.clear();
            Ok(())
        })
        .await?;
        self.scrub_pass(shards, Duration::ZERO).await
    }

    /// Reads the node's own records and `shards`. It goes on after a failure, and gives the first.
    async fn scrub_pass(self: &Arc<Self>, shards: &[ShardId], pause: Duration) -> Result<()> {
        let families = [Family::Records, Family::Versions, Family::Log];
        let mut parts = vec![(Family::Node, Vec::new())];
        parts.extend(iproduct!(shards, families).map(|(&id, it)| (it, shard_prefix(id).into())));
        let mut outcome = Ok(());
        for (family, prefix) in parts {
            let read = self.scrub_part(family, prefix, pause).await.inspect_err(|error| {
                tracing::warn!("the scrub passes over what it cannot read: {}", error.message);
            });
            outcome = outcome.and(read);
        }
        outcome
    }

    async fn scrub_part(
        self: &Arc<Self>,
        family: Family,
        prefix: Vec<u8>,
        pause: Duration,
    ) -> Result<()> {
        let mut next = Some(prefix.clone());
        while let Some(from) = next {
            let (engine, prefix) = (self.clone(), prefix.clone());
            let read;
            (read, next) = off_thread(move || engine.scrub_step(family, &prefix, &from)).await?;
            if !pause.is_zero() {
                sleep(pause.mul_f64(read as f64 / STEP_BYTES as f64)).await;
            }
        }
        Ok(())
    }

    /// Gives the bytes read and the key to go on from. Each step has its own iterator, which pins
    /// no file for long.
    pub(super) fn scrub_step(
        &self,
        family: Family,
        prefix: &[u8],
        from: &[u8],
    ) -> Result<(usize, Option<Vec<u8>>)> {
        let (mut options, mut read) = (passing(prefix), 0);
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
        self.check(family.shard_of(prefix), entries.status())?;
        Ok((read, entries.key().map(<[u8]>::to_vec)))
    }
}
