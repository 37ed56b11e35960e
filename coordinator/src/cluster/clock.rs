//! Timestamps, and the oldest that is still in use. They are a counter: no real clock is involved.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::MutexGuard;
use unnestdb_common::Result;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Applied, Command};

use super::{Cluster, unexpected};

/// How far one write to the meta shard raises the high-water mark.
const RESERVE: u64 = 1 << 32;

#[derive(Default)]
pub struct Clock {
    /// Reserved in the meta shard, and not yet handed out.
    reserved: Range<u64>,
    pinned: BTreeSet<Timestamp>,
}

/// A timestamp from which on no version is collected, for as long as this is kept.
pub struct Pin {
    pub cluster: Arc<Cluster>,
    pub start: Timestamp,
}

impl Drop for Pin {
    fn drop(&mut self) {
        self.cluster.clock.lock().pinned.remove(&self.start);
    }
}

impl Cluster {
    /// A timestamp above all that any coordinator has handed out.
    pub(crate) fn timestamp(&self) -> Result<Timestamp> {
        Ok(self.tick()?.0)
    }

    pub(crate) fn pin(self: &Arc<Self>) -> Result<Pin> {
        let (start, mut clock) = self.tick()?;
        clock.pinned.insert(start);
        Ok(Pin { cluster: self.clone(), start })
    }

    /// No transaction that is running, or is still to come, began before this.
    pub(crate) fn safe_point(&self) -> Result<Timestamp> {
        let (now, clock) = self.tick()?;
        Ok(clock.pinned.first().copied().unwrap_or(now))
    }

    fn tick(&self) -> Result<(Timestamp, MutexGuard<'_, Clock>)> {
        self.check_lease()?;
        let mut clock = self.clock.lock();
        loop {
            if let Some(next) = clock.reserved.next() {
                return Ok((Timestamp(next), clock));
            }
            let reserve = self.execute(ShardId::META, Command::ReserveTimestamps(RESERVE));
            clock.reserved = match self.runtime.block_on(reserve)? {
                Applied::Timestamps(timestamps) => timestamps,
                other => return Err(unexpected(&other)),
            };
        }
    }
}
