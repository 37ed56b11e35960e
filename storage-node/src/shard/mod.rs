//! One replica's copy of a shard: its state machine, and the checks that come before a read.
//!
//! What [`Shard::apply`] does depends only on the command and the shard's stored state, so replicas
//! that apply the same commands agree. This module knows nothing about Raft.

mod collect;
mod digest;
mod lease;
mod load;
mod locks;
mod machine;
mod prewrite;
mod raft_snapshot;
mod record;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use prost::Message;
use unnestdb_common::ids::{Epoch, LogIndex, ShardId, Timestamp};
use unnestdb_common::protocol::{Answer, Claim, Refusal};
use unnestdb_common::{Error, Result};

use crate::cache::Cache;
use crate::engine::{Edit, Engine, Family, Pace, shard_keys};
use load::Sealing;
pub use locks::{Admission, Reader};
use prewrite::Prewrite;
pub use raft_snapshot::{Inbox, next_chunk};
use record::{Record, Tag};

pub struct Shard {
    pub id: ShardId,
    engine: Arc<Engine>,
    cache: Arc<Cache>,
    memory: Mutex<Memory>,
    /// Held by whatever changes the shard. It turns false when the replica is deleted.
    is_open: Mutex<bool>,
    /// The files of the bulk loads that this replica has sealed, by the loads' starts.
    sealings: Mutex<HashMap<Timestamp, Sealing>>,
}

/// What every read consults, kept out of RocksDB so that the check costs next to nothing.
struct Memory {
    epoch: Epoch,
    /// The GC safe point. No transaction that began before it may read or write.
    safe_point: Timestamp,
    /// The records before this have been deleted. It only saves work, so it is not stored.
    collected: Timestamp,
    /// The writes that have not been resolved, each of which locks its keys.
    locks: Vec<Arc<Prewrite>>,
    /// The bulk loads that are committing, each of which locks whole keyspaces.
    claims: Vec<Arc<Claim>>,
    applied: LogIndex,
    /// How often all of the shard's data has been deleted since it was opened.
    wipes: u64,
}

impl Shard {
    /// It serves no read until it has been told which entry it has [reached](Self::reach).
    pub fn open(engine: Arc<Engine>, cache: Arc<Cache>, id: ShardId) -> Result<Self> {
        let memory = Memory::load(&engine, id, 0)?.into();
        let shard =
            Self { id, engine, cache, memory, is_open: true.into(), sealings: Mutex::default() };
        shard.recover_folder()?;
        Ok(shard)
    }

    pub fn pace(&self) -> &Pace {
        &self.engine.pace
    }

    /// False once a read of this copy has met damage.
    pub fn is_readable(&self) -> bool {
        !self.engine.damage.affects(self.id)
    }

    /// What was stored with the last command, by which Raft knows how far the shard has got.
    pub fn apply_state<M: Message + Default>(&self) -> Result<Option<M>> {
        self.engine.record(Family::Records, &Record::ApplyState.key(self.id))
    }

    /// Lets in the readers who need no entry after this one.
    pub fn reach(&self, applied: LogIndex) {
        self.memory.lock().applied = applied;
    }

    /// Deletes the shard for good, together with `edit`.
    pub fn delete(&self, edit: &mut Edit) -> Result<()> {
        let mut is_open = self.changing()?;
        *is_open = false;
        self.wipe(edit)?;
        self.cache.invalidate_shard(self.id);
        Ok(())
    }

    fn changing(&self) -> Result<MutexGuard<'_, bool>> {
        let is_open = self.is_open.lock();
        if *is_open { Ok(is_open) } else { Err(Error::internal("the replica has been deleted")) }
    }

    /// Shuts out new readers and fails the running ones, and then deletes all the data.
    fn wipe(&self, edit: &mut Edit) -> Result<()> {
        let mut memory = self.memory.lock();
        (memory.applied, memory.wipes) = (LogIndex(0), memory.wipes + 1);
        drop(memory);
        self.sealings.lock().clear();
        for family in [Family::Records, Family::Versions] {
            edit.delete_large_range(family, shard_keys(self.id));
        }
        edit.write()
    }
}

impl Memory {
    fn load(engine: &Engine, id: ShardId, wipes: u64) -> Result<Self> {
        Ok(Self {
            epoch: Record::Epoch.get(engine, id)?.unwrap_or(Epoch(0)),
            safe_point: Record::SafePoint.get(engine, id)?.unwrap_or(Timestamp(0)),
            collected: Timestamp(0),
            locks: Tag::PREWRITE.all(engine, id, |writes| Arc::new(Prewrite::new(writes)))?,
            claims: Tag::CLAIM.all(engine, id, Arc::new)?,
            applied: LogIndex(0),
            wipes,
        })
    }

    fn check_epoch(&self, epoch: Epoch) -> Answer<()> {
        if epoch < self.epoch { Err(Refusal::deposed(epoch, self.epoch)) } else { Ok(()) }
    }
}
