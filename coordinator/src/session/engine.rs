//! What all sessions share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use unnestdb_common::context::Canceller;
use unnestdb_common::named_locks::NamedLocks;
use unnestdb_common::{Code, Result};

use super::Session;
use super::bindings::Bindings;
use super::blacklists::Blacklists;
use super::processes::Processes;
use super::variables::Variables;
use crate::accounts::Login;
use crate::cluster::Cluster;
use crate::metrics;
use crate::table::Store;

const OPEN_PAUSE: Duration = Duration::from_secs(1);

/// Its methods and a session's block, so call them off tokio's threads.
pub struct Engine {
    pub(super) store: Arc<Store>,
    pub(super) cluster: Arc<Cluster>,
    pub(super) variables: RwLock<Variables>,
    pub(super) blacklists: RwLock<Blacklists>,
    pub(super) bindings: RwLock<Bindings>,
    /// Held while one of the three above is brought in step with its table, so that two changes
    /// reach both in the same order, and yet no statement waits for the storage nodes to read them.
    pub(super) changing: Mutex<()>,
    /// Stops the ANALYZE that runs in the background.
    pub(super) refreshing: Canceller,
    pub(super) processes: Processes,
    pub(super) named_locks: Arc<NamedLocks>,
    pub(super) started: Instant,
    pub(super) sessions_opened: AtomicU32,
}

impl Engine {
    /// Waits for the shards that hold the catalog and the global settings.
    pub fn open(cluster: Arc<Cluster>) -> Result<Arc<Self>> {
        loop {
            match Self::load(cluster.clone()) {
                Err(error)
                    if matches!(error.code, Code::NodeUnavailable | Code::OutcomeUnknown)
                        && cluster.is_active() =>
                {
                    tracing::warn!("waiting for a shard: {}", error.message);
                    std::thread::sleep(OPEN_PAUSE);
                }
                result => return result,
            }
        }
    }

    fn load(cluster: Arc<Cluster>) -> Result<Arc<Self>> {
        let engine = Arc::new(Self {
            store: Store::open(cluster.clone())?,
            cluster,
            variables: RwLock::default(),
            blacklists: RwLock::default(),
            bindings: RwLock::default(),
            changing: Mutex::default(),
            refreshing: Canceller::default(),
            processes: Processes::default(),
            named_locks: Arc::default(),
            started: Instant::now(),
            sessions_opened: AtomicU32::new(0),
        });
        engine.open_accounts()?;
        engine.open_system_tables()?;
        metrics::register();
        Ok(engine)
    }

    /// The MySQL protocol tells a client its id before the client has logged in.
    pub fn new_session_id(&self) -> u32 {
        loop {
            let id = self.sessions_opened.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
            if self.processes.is_free(id) {
                return id;
            }
        }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.cluster.node_count()
    }

    /// Whether a new session starts with `autocommit` on.
    pub fn autocommit(&self) -> bool {
        self.variables.read().is_on("autocommit")
    }

    /// A new session, with no current database.
    pub fn session(self: &Arc<Self>, id: u32, login: Login) -> Session {
        let login = Arc::new(login);
        let process = self.processes.add(id, login.clone());
        Session::new(self.clone(), process, login, self.variables.read().clone())
    }
}
