//! Opens the coordinator for its sessions, and starts its background work.

mod auto_analyze;
mod garbage;
mod root;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use unnestdb_common::{Code, Result};

use super::Session;
use crate::accounts::{Account, Login};
use crate::cluster::Cluster;
use crate::metrics;
use crate::state::Globals;
use crate::statement::system_tables;
pub use auto_analyze::Refresher;

const OPEN_PAUSE: Duration = Duration::from_secs(1);

/// Its methods and a session's block, so call them off tokio's threads.
pub struct Engine {
    globals: Arc<Globals>,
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
        let engine = Self { globals: Arc::new(Globals::open(cluster)?) };
        engine.open_accounts()?;
        system_tables::open(&engine.globals)?;
        metrics::register();
        Ok(Arc::new(engine))
    }

    pub(crate) fn account_for(&self, user: &str, address: IpAddr) -> Option<Arc<Account>> {
        self.globals.store.catalog().accounts().for_client(user, address).cloned()
    }

    /// The MySQL protocol tells a client its id before the client has logged in.
    pub fn new_session_id(&self) -> u32 {
        loop {
            let id = self.globals.sessions_opened.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
            if self.globals.processes.is_free(id) {
                return id;
            }
        }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.globals.cluster.node_count()
    }

    /// Whether a new session starts with `autocommit` on.
    pub fn autocommit(&self) -> bool {
        self.globals.variables.read().is_on("autocommit")
    }

    /// A new session, with no current database.
    pub fn session(&self, id: u32, login: Login) -> Session {
        let login = Arc::new(login);
        let process = self.globals.processes.add(id, login.clone());
        Session::new(self.globals.clone(), process, login)
    }
}
