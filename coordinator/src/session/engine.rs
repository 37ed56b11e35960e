//! What all sessions share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::{Mutex, RwLock};
use unnestdb_common::Result;
use unnestdb_common::context::Canceller;

use super::Session;
use super::bindings::Bindings;
use super::blacklists::Blacklists;
use super::variables::Variables;
use crate::catalog::Store;
use crate::cluster::Cluster;

/// Its methods and a session's block, so call them off tokio's threads.
pub struct Engine {
    pub(super) store: Arc<Store>,
    /// The number of storage nodes.
    pub(super) nodes: usize,
    pub(super) variables: RwLock<Variables>,
    pub(super) blacklists: RwLock<Blacklists>,
    pub(super) bindings: RwLock<Bindings>,
    /// Held while one of the three above is brought in step with its table, so that two changes
    /// reach both in the same order, and yet no statement waits for the storage nodes to read them.
    pub(super) changing: Mutex<()>,
    /// Stops the ANALYZE that runs in the background.
    pub(super) refreshing: Canceller,
    sessions_opened: AtomicU32,
}

impl Engine {
    pub fn open(cluster: Arc<Cluster>) -> Result<Arc<Self>> {
        let engine = Arc::new(Self {
            nodes: cluster.node_count(),
            store: Store::open(cluster)?,
            variables: RwLock::default(),
            blacklists: RwLock::default(),
            bindings: RwLock::default(),
            changing: Mutex::default(),
            refreshing: Canceller::default(),
            sessions_opened: AtomicU32::new(0),
        });
        engine.open_system_tables()?;
        Ok(engine)
    }

    /// A new session, with no current database.
    pub fn session(self: &Arc<Self>) -> Session {
        let id = self.sessions_opened.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
        Session::new(self.clone(), id, self.variables.read().clone())
    }
}
