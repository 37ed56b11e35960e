//! The node's copy of the cluster's [`Watermarks`], and the check of its own directory against them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::SetOnce;
use unnestdb_common::Result;
use unnestdb_common::ids::NodeId;
use unnestdb_common::protocol::{Condition, Heartbeat, Watermarks};
use unnestdb_common::wire::Wire;
use unnestdb_common::wire::pb::StoredWatermarks;

use crate::engine::{Engine, Family};
use crate::off_thread;

/// In [`Family::Node`].
const KEY: &[u8] = b"watermarks";
const STORE_INTERVAL: Duration = Duration::from_millis(100);

fn write(engine: &Engine, stored: &StoredWatermarks, is_synced: bool) -> Result<()> {
    let mut edit = engine.edit();
    edit.put_record(Family::Node, KEY, stored);
    edit.write()?;
    if is_synced { engine.sync() } else { engine.flush_wal() }
}

pub struct WatermarkStore {
    engine: Arc<Engine>,
    known: Mutex<Watermarks>,
    /// A new directory has no past, so it cannot be behind.
    was_new: bool,
    /// The node, and the cluster's watermarks that its directory has passed the check against.
    passed: SetOnce<(NodeId, Watermarks)>,
    /// Set once this run's incarnation is on disk.
    begun: SetOnce<NodeId>,
}

impl WatermarkStore {
    /// `node` is `None` for a new directory. It must come before any sync of `engine`.
    pub fn open(engine: Arc<Engine>, node: Option<NodeId>) -> Result<Self> {
        let StoredWatermarks { known, is_running } =
            engine.record(Family::Node, KEY)?.unwrap_or_default();
        let mut known = Watermarks::from_proto(known)?;
        node.filter(|_| is_running).inspect(|&node| known.advance(node, engine.syncs()));
        write(&engine, &StoredWatermarks { known: known.to_proto(), is_running: false }, true)?;
        let (passed, begun) = Default::default();
        Ok(Self { engine, known: known.into(), was_new: node.is_none(), passed, begun })
    }

    pub fn report(&self) -> Watermarks {
        let mut known = self.known.lock();
        self.begun.get().inspect(|&&node| known.advance(node, self.engine.syncs()));
        known.clone()
    }

    /// Takes in a heartbeat's watermarks, unless they show that `node` must take no part.
    pub fn check(&self, node: NodeId, heartbeat: &Heartbeat) -> Result<(), Condition> {
        let (mut known, cluster) = (self.known.lock(), &heartbeat.watermarks);
        if (!self.was_new || self.begun.initialized()) && known.is_behind(node, cluster) {
            return Err(Condition::Quarantined(
                "its data directory is an old copy: the cluster has seen it with later writes"
                    .into(),
            ));
        }
        if let Some(forked) = known.fork_with(cluster) {
            return Err(Condition::Diverged(format!(
                "node {forked} has run on an old copy of its data directory, so the nodes disagree \
                 about what was committed"
            )));
        }
        known.merge_except(node, cluster);
        if heartbeat.has_heard_all && !self.passed.initialized() {
            self.passed.set((node, cluster.clone())).ok();
        }
        Ok(())
    }

    /// Waits until the directory has passed the check, and then begins a new incarnation.
    pub async fn begin(&self) -> Result<()> {
        let (node, cluster) = self.passed.wait().await;
        // A crash must not lose an incarnation that has been reported, so it is stored first.
        let mut next = self.known.lock().clone();
        next.begin(*node, self.engine.syncs(), cluster);
        self.store(next.clone(), true).await?;
        self.known.lock().merge(&next);
        self.begun.set(*node).ok();
        Ok(())
    }

    /// Ends only if a write fails. Counts of syncs change all the time, and get no sync of their own.
    pub async fn keep_stored(&self) -> Result<()> {
        let mut stored = Watermarks::default();
        loop {
            let known = self.known.lock().clone();
            if known != stored {
                self.store(known.clone(), !known.has_same_incarnations(&stored)).await?;
                stored = known;
            }
            tokio::time::sleep(STORE_INTERVAL).await;
        }
    }

    async fn store(&self, known: Watermarks, is_synced: bool) -> Result<()> {
        let engine = self.engine.clone();
        let stored = StoredWatermarks { known: known.to_proto(), is_running: true };
        off_thread(move || write(&engine, &stored, is_synced)).await
    }
}
