//! A shard: the checks that come before a read or a command, and the state machine behind them.
//!
//! What [`Shard::apply`] does depends only on the command and the shard's stored state, so replicas
//! that apply the same commands agree. What only the serving node can know, the reads that it has
//! answered, goes into a command before it is applied.

mod load;
mod locks;
mod machine;
mod record;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use unnestdb_common::ids::{Epoch, ShardId, Term, Timestamp};
use unnestdb_common::protocol::{Answer, Applied, Claim, Command, Placement, Refusal, Writes};
use unnestdb_common::{Code, Error, Result};

use crate::cache::Cache;
use crate::engine::{Engine, disk_failure};
use crate::staging::Staging;
use record::Record;

pub struct Shard {
    id: ShardId,
    term: Term,
    engine: Arc<Engine>,
    cache: Arc<Cache>,
    memory: Mutex<Memory>,
    /// The bulk loads that are not sealed yet, by their starts.
    stagings: Mutex<HashMap<Timestamp, Arc<Mutex<Staging>>>>,
}

/// What every read consults, kept out of RocksDB so that the check costs next to nothing.
struct Memory {
    epoch: Epoch,
    /// The uncommitted writes, each of which locks its keys.
    locks: Vec<Arc<Writes>>,
    /// The bulk loads that are committing, each of which locks whole keyspaces.
    claims: Vec<Arc<Claim>>,
    /// The newest snapshot that was read in this term.
    newest_read: Timestamp,
}

impl Shard {
    pub fn open(engine: Arc<Engine>, cache: Arc<Cache>, id: ShardId, term: Term) -> Result<Self> {
        let memory = Memory {
            epoch: Record::Epoch.get(&engine, id)?.unwrap_or(Epoch(0)),
            locks: record::prewrites(&engine, id)?,
            claims: record::claims(&engine, id)?,
            newest_read: Timestamp(0),
        };
        let shard =
            Self { id, term, engine, cache, memory: memory.into(), stagings: Mutex::default() };
        shard.tidy_folder().map_err(disk_failure)?;
        Ok(shard)
    }

    pub fn placement(&self) -> Result<Option<Placement>> {
        Record::Placement.get(&self.engine, self.id)
    }

    /// Runs a command. Only one thread may call this. Once the engine has synced, it must pass the
    /// transaction that the command ended, if any, to [`Self::unlock`].
    pub fn execute(&self, epoch: Epoch, mut command: Command) -> Answer<Executed> {
        let one_step = self.stamp(&mut command)?;
        let ended = match command {
            Command::Decide { start, .. } | Command::Settle { start, .. } => Some(start),
            _ => one_step,
        };
        let applied = self.apply(epoch, command);
        if let (Err(_), Some(start)) = (&applied, one_step) {
            self.unlock(start);
        }
        Ok(Executed { applied: applied?, ended })
    }

    /// Runs a command that [is staging](Command::is_staging), on any thread.
    pub fn execute_staging(&self, epoch: Epoch, command: Command) -> Answer<Applied> {
        if !command.is_staging() {
            return Err(Refusal::Rejected(Error::internal("a command went past the writer")));
        }
        self.apply(epoch, command)
    }

    /// Readies a one-step commit, and gives its transaction. Its timestamp was chosen before its
    /// keys were locked, so a newer snapshot may already have read them: it commits after that one.
    fn stamp(&self, command: &mut Command) -> Answer<Option<Timestamp>> {
        let Command::CommitAtOnce { writes, commit, term } = command else { return Ok(None) };
        // The reads of earlier terms are forgotten, but they are older than any timestamp that
        // was handed out during this one.
        if *term != self.term {
            return Err(Refusal::StaleTerm(self.term));
        }
        let mut memory = self.memory.lock();
        // The coordinator hands out even timestamps, so this one is no snapshot's.
        *commit = Timestamp(commit.0.max(memory.newest_read.0.saturating_add(1)));
        memory.locks.push(writes.clone());
        Ok(Some(writes.start))
    }
}

#[derive(Debug)]
pub struct Executed {
    pub applied: Applied,
    /// A transaction whose locks stay until the command is durable, so that no reader sees a commit
    /// that a power cut could still undo.
    pub ended: Option<Timestamp>,
}

impl Memory {
    fn check_epoch(&self, epoch: Epoch) -> Answer<()> {
        if epoch < self.epoch {
            return Err(Refusal::Rejected(Code::NodeUnavailable.error(format!(
                "another coordinator has taken over the cluster (its epoch is {}, ours {epoch})",
                self.epoch
            ))));
        }
        Ok(())
    }
}
