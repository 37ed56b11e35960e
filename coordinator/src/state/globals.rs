//! What all sessions share.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use unnestdb_common::Result;
use unnestdb_common::context::Canceller;
use unnestdb_common::named_locks::NamedLocks;

use super::Bindings;
use super::processes::Processes;
use super::variables::Variables;
use crate::cluster::Cluster;
use crate::planner::plan::{PushdownBlacklist, RuleSwitches};
use crate::table::Store;

pub struct Globals {
    pub store: Arc<Store>,
    pub cluster: Arc<Cluster>,
    pub variables: RwLock<Variables>,
    pub blacklists: RwLock<Blacklists>,
    pub bindings: RwLock<Bindings>,
    /// Held while the variables, blacklists or bindings are brought in step with their system table.
    /// Two changes thus reach memory and table in the same order, and readers never wait for a node.
    pub changing: Mutex<()>,
    /// Stops the ANALYZE that runs in the background.
    pub auto_analyze: Canceller,
    pub processes: Processes,
    pub named_locks: Arc<NamedLocks>,
    pub started: Instant,
    pub sessions_opened: AtomicU32,
}

#[derive(Clone, Default)]
pub struct Blacklists {
    pub rules: RuleSwitches,
    pub pushdown: PushdownBlacklist,
}

impl Globals {
    /// Loads the catalog. The settings have their defaults until the system tables are read.
    pub fn open(cluster: Arc<Cluster>) -> Result<Self> {
        Ok(Self {
            store: Store::open(cluster.clone())?,
            cluster,
            variables: RwLock::default(),
            blacklists: RwLock::default(),
            bindings: RwLock::default(),
            changing: Mutex::default(),
            auto_analyze: Canceller::default(),
            processes: Processes::default(),
            named_locks: Arc::default(),
            started: Instant::now(),
            sessions_opened: AtomicU32::new(0),
        })
    }
}
