//! Finds out which cluster the listed nodes belong to, and creates one if there is none yet.
//!
//! Creation can be cut short at any point and taken up again, also by two coordinators at once. It
//! never runs once any node has known a lease, so lost shards are never replaced by empty ones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use itertools::Itertools;
use unnestdb_common::ids::{ClusterId, Epoch, NodeId, ShardId};
use unnestdb_common::protocol::{
    AdminCommand, AdminRequest, Answer, Header, Identity, Place, Refusal,
};
use unnestdb_common::{Code, Error, Result};

use super::health_monitor::HealthMonitor;
use super::view::LastHeartbeat;
use super::{ClusterConfig, NodeClient};

const MAX_SHARDS: u16 = 1024;
const PAUSE: Duration = Duration::from_millis(25);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

pub fn check(config: &ClusterConfig) -> Result<()> {
    let problem = if config.nodes.is_empty() {
        "A cluster needs at least one storage node".to_owned()
    } else if let Some(address) = config.nodes.iter().duplicates().next() {
        format!("The storage node at {address} is listed twice")
    } else if !(1..=MAX_SHARDS).contains(&config.shards) {
        format!("A cluster has 1 to {MAX_SHARDS} shards, not {}", config.shards)
    } else {
        return Ok(());
    };
    Err(Code::WrongArguments.error(problem))
}

pub fn check_replicas(replicas: u8, nodes: usize) -> Result<()> {
    if (1..=nodes).contains(&replicas.into()) {
        return Ok(());
    }
    let problem =
        format!("{replicas} replicas need as many storage nodes, and there would be {nodes}");
    Err(Code::WrongArguments.error(problem))
}

/// Gives the place of one of the cluster's nodes. It waits for as long as it takes, since the nodes
/// may be started in any order and at any time.
pub async fn find_cluster(health_monitor: &HealthMonitor, config: &ClusterConfig) -> Result<Place> {
    let mut complaints = Complaints::default();
    loop {
        let view = health_monitor.fresh().await;
        let listed =
            config.nodes.iter().filter_map(|at| view.last_heartbeats.get(at)).collect_vec();
        check_alike(&listed)?;
        if let Some(place) = listed.iter().filter_map(|seen| seen.place()).find(|at| at.is_founded)
        {
            return Ok(place.clone());
        }
        listed.iter().try_for_each(|seen| seen.check_undamaged())?;
        let mut refusals =
            listed.iter().filter_map(|seen| seen.answer.as_ref().err().cloned()).collect_vec();
        if refusals.is_empty() {
            match create(&listed, config).await {
                Ok(place) => return Ok(place),
                Err(Refusal::Failed(error)) => return Err(error),
                Err(refusal) => refusals.push(refusal),
            }
        }
        let has_hung_up = refusals.iter().any(|refusal| matches!(refusal, Refusal::Lost(_)));
        let mut problem = refusals.into_iter().map(|why| Error::from(why).message).join(". ");
        if has_hung_up && !health_monitor.has_secret() {
            problem += "; if it has a cluster secret, the coordinator needs it too";
        }
        complaints.note("a node", &problem);
        tokio::time::sleep(PAUSE.max(complaints.start.elapsed().min(COMPLAINT_INTERVAL) / 20))
            .await;
    }
}

fn check_alike(listed: &[&Arc<LastHeartbeat>]) -> Result<()> {
    let known = listed.iter().filter_map(|seen| Some((&seen.client, seen.place()?.identity)));
    let known = known.collect_vec();
    for (position, (node, identity)) in known.iter().enumerate() {
        for (other, earlier) in &known[..position] {
            let cause = match identity {
                _ if identity.cluster != earlier.cluster => "is of another cluster than",
                _ if identity.node == earlier.node => "is the same node as",
                _ => continue,
            };
            let message =
                format!("The storage nodes do not form one cluster: {node} {cause} {other}");
            return Err(Code::NodeUnavailable.error(message));
        }
    }
    Ok(())
}

async fn create(listed: &[&Arc<LastHeartbeat>], config: &ClusterConfig) -> Answer<Place> {
    let taken = listed.iter().filter_map(|seen| Some(seen.place()?.identity.node)).collect_vec();
    let mut free = (1..).map(NodeId).filter(|id| !taken.contains(id));
    let nodes = listed.iter().filter_map(|seen| {
        let id = seen.place().map(|place| place.identity.node).or_else(|| free.next())?;
        Some((id, &*seen.client))
    });
    let nodes: BTreeMap<NodeId, &NodeClient> = nodes.collect();
    let begun = listed.iter().find_map(|seen| seen.place().cloned());
    let mut place = begun.unwrap_or_else(|| Place {
        identity: Identity { cluster: ClusterId(rand::random()), node: NodeId(1) },
        data_shards: config.shards,
        first_replicas: config.replicas.unwrap_or(if nodes.len() >= 3 { 3 } else { 1 }),
        is_founded: false,
        addresses: nodes.keys().map(|&id| (id, String::new())).collect(),
    });
    check_replicas(place.first_replicas, nodes.len())?;
    if !place.addresses.keys().eq(nodes.keys()) {
        let count = place.addresses.len();
        let message = format!("The cluster is half created, and needs its {count} nodes to finish");
        return Err(Code::NodeUnavailable.error(message).into());
    }
    place.addresses = nodes.iter().map(|(&id, node)| (id, node.address.clone())).collect();

    let cluster = place.identity.cluster;
    let give = |node: NodeId, command| {
        let header = Header { to: Identity { cluster, node }, epoch: Epoch(0), query: None };
        let client = nodes[&node];
        async move { client.admin(&AdminRequest { header, command }).await }
    };
    for &node in nodes.keys() {
        give(
            node,
            AdminCommand::Join(Place { identity: Identity { cluster, node }, ..place.clone() }),
        )
        .await?;
    }
    let ids = nodes.keys().copied().collect_vec();
    let groups = (0..=place.data_shards).map(|shard| {
        let hosts = ids.iter().cycle().skip(shard.saturating_sub(1).into());
        (ShardId(shard), hosts.take(place.first_replicas.into()).copied().collect_vec())
    });
    let groups = groups.collect_vec();
    // Each first node calls an election at once, so it comes last.
    for rank in (0..place.first_replicas.into()).rev() {
        let found = |(shard, nodes): &(ShardId, Vec<NodeId>)| {
            give(nodes[rank], AdminCommand::Bootstrap { shard: *shard, nodes: nodes.clone() })
        };
        try_join_all(groups.iter().map(found).collect_vec()).await?;
    }
    tracing::info!(
        "created a cluster of {} storage nodes and {} shards",
        ids.len(),
        place.data_shards
    );
    Ok(place)
}

/// Logs what a starting coordinator is waiting for, now and then.
pub struct Complaints {
    start: Instant,
    count: u32,
}

impl Default for Complaints {
    fn default() -> Self {
        Self { start: Instant::now(), count: 0 }
    }
}

impl Complaints {
    pub fn note(&mut self, awaited: &str, problem: &str) {
        if self.start.elapsed() >= COMPLAINT_INTERVAL * self.count {
            match self.count {
                0 => tracing::info!("waiting for {awaited}: {problem}"),
                _ => tracing::warn!("still waiting for {awaited}: {problem}"),
            }
            self.count += 1;
        }
    }
}
