//! The coordinator's hold on the storage nodes.
//!
//! `bootstrap` finds or creates the cluster, and `lease` makes this coordinator the active one. From
//! then on the `health_monitor` keeps a `view` of the nodes. `routing` finds the shards' leaders in
//! that view, and the `client` reaches them. The placement `scheduler` moves replicas to where
//! `placement` wants them among the nodes of the `membership`.
//!
//! What all transactions share, and what ends with the lease, is here too: the `clock`, the running
//! `commits`, and the commits that are `resolving`.

mod bootstrap;
mod client;
mod clock;
mod commands;
mod commits;
mod digests;
mod health_monitor;
mod lease;
mod membership;
mod placement;
mod query;
mod resolving;
mod routing;
mod scheduler;
mod status;
mod view;
mod waiting;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};
use tokio::runtime::Handle;
use unnestdb_common::ids::{ClusterId, Epoch, NodeId, ShardId};
use unnestdb_common::protocol::{
    Applied, Command, Header, Identity, MemberCertificate, Membership, Unresolved,
};
use unnestdb_common::{Error, Result};

pub(crate) use client::{Call, NodeClient, Scan};
use clock::Clock;
pub(crate) use clock::Pin;
pub(crate) use commits::{Commits, Phase, Running};
use health_monitor::HealthMonitor;
pub use lease::Succession;
use lease::Tenure;
pub(crate) use query::{Query, check_cancelled, for_this_query, unless_cancelled};
pub(crate) use routing::{Backoff, Leg};
pub(crate) use status::{NodeReport, ShardReport};
use view::View;
pub(crate) use waiting::CANCEL_CHECK;

#[derive(Clone, Debug)]
pub struct ClusterConfig {
    /// Storage nodes, as `host:port`. One that is new joins the cluster.
    pub nodes: Vec<String>,
    /// The number of data shards, if this start creates the cluster.
    pub shards: u16,
    /// How many each shard shall have from now on. By default a new cluster has three, or one if it
    /// has fewer than three nodes.
    pub replicas: Option<u8>,
    /// For nodes that let only their cluster's members in.
    pub member: Option<MemberCertificate>,
}

/// The methods that are not async block, so call them off `runtime`'s own threads.
pub struct Cluster {
    id: ClusterId,
    epoch: Epoch,
    health_monitor: Arc<HealthMonitor>,
    /// By shard id, the last log entry that has been answered; zero until the first command.
    min_applied: Vec<AtomicU64>,
    tenure: Tenure,
    clock: Mutex<Clock>,
    membership: RwLock<Membership>,
    /// Held while the membership is being changed.
    enrolling: tokio::sync::Mutex<()>,
    pub(crate) commits: Commits,
    unresolved: Mutex<Unresolved>,
    pub(crate) runtime: Handle,
}

impl Cluster {
    /// Waits for the nodes, creates the cluster if they are all new, and takes the lease.
    pub fn connect(
        config: &ClusterConfig,
        succession: Succession,
        runtime: Handle,
    ) -> Result<Arc<Self>> {
        runtime.block_on(Self::open(config, succession))
    }

    async fn open(config: &ClusterConfig, succession: Succession<'_>) -> Result<Arc<Self>> {
        bootstrap::check(config)?;
        let health_monitor = HealthMonitor::start(config.nodes.clone(), config.member.clone())?;
        let place = bootstrap::find_cluster(&health_monitor, config).await?;
        health_monitor.set_cluster(place.identity.cluster);
        // The listed nodes may have named others, which could hold what theirs have lost.
        health_monitor.fresh().await;
        if let Some(replicas) = config.replicas {
            bootstrap::check_replicas(replicas, place.addresses.len().max(config.nodes.len()))?;
        }
        let mut cluster = Self {
            id: place.identity.cluster,
            epoch: Epoch(0),
            health_monitor,
            min_applied: (0..=place.data_shards).map(|_| AtomicU64::new(0)).collect(),
            tenure: Tenure::default(),
            clock: Mutex::default(),
            membership: RwLock::default(),
            enrolling: tokio::sync::Mutex::new(()),
            commits: Commits::default(),
            unresolved: Mutex::default(),
            runtime: Handle::current(),
        };
        let (epoch, membership) = cluster.take_lease(succession).await?;
        cluster.epoch = epoch;
        let (cluster, is_new) = (Arc::new(cluster), membership.is_none());
        cluster.open_membership(membership, &place, config.replicas).await?;
        tokio::spawn(cluster.clone().keep());
        if is_new {
            // No data may be written until the nodes know that there is some to lose.
            for member in cluster.health_monitor.fresh().await.members.values() {
                member.description()?;
            }
        }
        // A shard that is down now is fenced before its first use.
        let fences = cluster.shards().map(|shard| (shard, Command::Fence)).collect();
        cluster.execute_all(fences, &mut Backoff::default()).await;
        let (nodes, shards) = (cluster.node_count(), cluster.data_shards());
        tracing::info!(nodes, shards, epoch = epoch.0, "took the cluster's lease");
        Ok(cluster)
    }

    pub fn node_count(&self) -> usize {
        self.membership.read().addresses.len()
    }

    pub fn data_shards(&self) -> u16 {
        (self.min_applied.len() - 1) as u16
    }

    pub(crate) fn replicas(&self) -> u8 {
        self.membership.read().replicas
    }

    /// The meta shard, and then the data shards.
    pub(crate) fn shards(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..=self.data_shards()).map(ShardId)
    }

    fn view(&self) -> Arc<View> {
        self.health_monitor.view()
    }

    fn header(&self, node: NodeId) -> Header {
        let to = Identity { cluster: self.id, node };
        Header { to, epoch: self.epoch, query: query::current() }
    }
}

/// The error for a result that does not go with its command.
pub(crate) fn unexpected(applied: &Applied) -> Error {
    Error::internal(format!("a storage node answered {applied:?} out of turn"))
}
