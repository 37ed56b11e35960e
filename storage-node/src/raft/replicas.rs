//! All of a node's replicas, and the coordinator's admin commands about them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures::future::join_all;
use parking_lot::{Mutex, RwLock};
use tonic::transport::ClientTlsConfig;
use unnestdb_common::ids::{Epoch, LogIndex, ShardId};
use unnestdb_common::protocol::{
    AdminCommand, AdminRequest, Answer, Condition, Description, Heartbeat, Identity, Place,
    Refusal, ReplicaId, WriteReply, WriteRequest,
};
use unnestdb_common::{Code, Error, Result};

use super::Proposal;
use super::log::Log;
use super::network::{Network, Peers};
use super::replica::Replica;
use super::writer::Writer;
use crate::metrics::Serving;
use crate::node::{Halt, Node, not_hosted};
use crate::off_thread;
use crate::prewrites::check_room_for;
use crate::shard::Shard;

/// A standby's addresses count once the lease's holder has been silent for this long.
const HEARTBEAT_LIFE: Duration = Duration::from_secs(2);
const TEND_INTERVAL: Duration = Duration::from_millis(250);

pub struct Replicas {
    pub(super) node: Arc<Node>,
    writer: Arc<Writer>,
    peers: Arc<Peers>,
    running: RwLock<BTreeMap<ShardId, Arc<Replica>>>,
    has_started: AtomicBool,
    /// Held while a replica is added or deleted.
    changing: tokio::sync::Mutex<()>,
    /// The highest epoch of a heartbeat, and when one last came.
    newest: Mutex<(Epoch, Instant)>,
}

impl Replicas {
    /// The replicas do not run until [`Self::start`].
    pub fn new(node: Arc<Node>, tls: Option<ClientTlsConfig>) -> Result<Self> {
        let peers = Arc::new(Peers::new(tls));
        node.place().inspect(|place| peers.set(&place.addresses));
        Ok(Self {
            writer: Arc::new(Writer::start(node.engine.clone()).map_err(Error::internal)?),
            node,
            peers,
            running: RwLock::default(),
            has_started: AtomicBool::new(false),
            changing: tokio::sync::Mutex::new(()),
            newest: Mutex::new((Epoch(0), Instant::now())),
        })
    }

    pub async fn start(&self) -> Result<()> {
        if let Some(place) = self.node.place() {
            for (generation, shard) in self.node.shards() {
                self.run(place.identity, shard, generation).await?;
            }
        }
        self.has_started.store(true, Ordering::SeqCst);
        Ok(())
    }

    fn is_serving(&self) -> bool {
        self.has_started.load(Ordering::SeqCst) && !self.node.is_halted()
    }

    async fn run(&self, own: Identity, shard: Arc<Shard>, generation: u64) -> Result<Arc<Replica>> {
        let log = Log::open(shard.id, self.node.engine.clone(), self.writer.clone())?;
        let network = Network::new(self.peers.clone(), own.cluster, shard.id);
        let id = ReplicaId { node: own.node, generation };
        let replica = Arc::new(Replica::start(id, shard, log, network).await?);
        self.running.write().insert(replica.shard.id, replica.clone());
        Ok(replica)
    }

    pub(super) fn get(&self, to: Identity, shard: ShardId) -> Answer<Arc<Replica>> {
        self.node.check_identity(to)?;
        self.running.read().get(&shard).cloned().ok_or_else(|| not_hosted(shard))
    }

    fn all(&self) -> Vec<Arc<Replica>> {
        self.running.read().values().cloned().collect()
    }

    /// Keeps the logs to about `log_bytes` each. It ends when a replica's storage has failed.
    pub async fn tend(&self, log_bytes: usize) -> Error {
        loop {
            for replica in self.all() {
                if let Some(failure) = replica.failure() {
                    let shard = replica.shard.id;
                    return Code::Unknown.error(format!("shard {shard} failed: {failure}"));
                }
                // If it has only now failed, the next round finds out.
                replica.trim_log(log_bytes).await.ok();
            }
            tokio::time::sleep(TEND_INTERVAL).await;
        }
    }

    pub async fn write(&self, request: WriteRequest) -> WriteReply {
        let WriteRequest { header, ref unresolved, commands } = request;
        let _serving = Serving::start("write", header);
        let answers = commands.into_iter().map(|(shard, command)| async move {
            let unresolved = unresolved.get(&shard).cloned().unwrap_or_default();
            check_room_for(&command, &self.node)?;
            let proposal = Proposal { epoch: header.epoch, unresolved, command };
            self.get(header.to, shard)?.propose(proposal).await
        });
        join_all(answers).await
    }

    pub async fn describe(&self, heartbeat: Option<Heartbeat>) -> Answer<Description> {
        if let Some((heartbeat, place)) = heartbeat.zip(self.node.place()) {
            self.heed(heartbeat, place).await?;
        }
        let (place, watermarks) = (self.node.place(), self.node.watermarks.report());
        if self.node.is_halted() {
            return Err(Refusal::unavailable("it is closing its data directory"));
        }
        let condition = match self.node.engine.damage.describe() {
            _ if !self.is_serving() => Condition::Starting,
            Some(cause) => Condition::Damaged(cause),
            None => Condition::Sound,
        };
        let reports = self.all().into_iter().map(|replica| (replica.shard.id, replica.report()));
        Ok(Description { place, condition, watermarks, replicas: reports.collect() })
    }

    async fn heed(&self, heartbeat: Heartbeat, old: Place) -> Answer<()> {
        if heartbeat.cluster != old.identity.cluster {
            return Ok(());
        }
        if let Err(condition) = self.node.watermarks.check(old.identity.node, &heartbeat) {
            self.node.halt(Halt::Quarantine(condition));
            return Ok(());
        }
        let Heartbeat { epoch, addresses, .. } = heartbeat;
        let (mut place, (newest, heard)) = (old.clone(), *self.newest.lock());
        if epoch > Epoch(0) && epoch >= newest {
            *self.newest.lock() = (epoch, Instant::now());
            (place.is_founded, place.addresses) = (true, addresses);
        } else if newest == Epoch(0) || heard.elapsed() > HEARTBEAT_LIFE {
            place.addresses.extend(addresses);
        }
        if place == old { Ok(()) } else { self.store_place(place).await }
    }

    async fn store_place(&self, place: Place) -> Answer<()> {
        let (node, addresses) = (self.node.clone(), place.addresses.clone());
        off_thread(move || Ok(node.store_place(place))).await??;
        self.peers.set(&addresses);
        Ok(())
    }

    pub async fn admin(&self, AdminRequest { header, command }: AdminRequest) -> Answer<()> {
        let (own, newest) = (header.to, self.newest.lock().0);
        if header.epoch < newest {
            return Err(Refusal::deposed(header.epoch, newest));
        }
        if !self.is_serving() {
            return Err(Refusal::unavailable("it is starting or stopping"));
        }
        match command {
            AdminCommand::Join(_) if self.node.place().is_some() => self.node.check_identity(own),
            AdminCommand::Join(place) => self.store_place(place).await,
            AdminCommand::Bootstrap { shard, nodes } => {
                if self.node.place().is_some_and(|place| place.is_founded) {
                    return Err(Refusal::unavailable("its cluster has already been created"));
                }
                let replica = self.host(own, shard, 0).await?;
                if nodes.first() == Some(&own.node) {
                    let voters = nodes.into_iter().map(|node| ReplicaId { node, generation: 0 });
                    replica.found(voters.collect()).await?;
                }
                Ok(())
            }
            AdminCommand::CreateReplica { shard, generation } => {
                self.host(own, shard, generation).await.map(drop)
            }
            AdminCommand::ChangeVoters { shard, as_of, voters } => {
                self.get(own, shard)?.change_voters(as_of, voters).await
            }
            AdminCommand::TakeLead(shard) => self.get(own, shard)?.ask_for_lead().await,
            AdminCommand::RemoveReplica { shard, generation, as_of } => {
                self.evict(own, shard, generation, as_of).await
            }
            AdminCommand::Verify(shards) => {
                shards.iter().try_for_each(|&shard| self.get(own, shard).map(drop))?;
                Ok(self.node.engine.verify(&shards).await?)
            }
            AdminCommand::Rebuild if self.node.engine.damage.cause().is_none() => {
                Err(Refusal::unavailable("it knows of no damage"))
            }
            AdminCommand::Rebuild => {
                self.node.check_identity(own).map(|()| self.node.halt(Halt::Rebuild))
            }
        }
    }

    async fn host(&self, own: Identity, id: ShardId, generation: u64) -> Answer<Arc<Replica>> {
        let _changing = self.changing.lock().await;
        self.node.check_identity(own)?;
        match self.get(own, id) {
            Ok(replica) if replica.id.generation == generation => Ok(replica),
            Ok(_) => Err(Refusal::unavailable(format!("it has another replica of shard {id}"))),
            Err(_) => {
                let node = self.node.clone();
                let shard = off_thread(move || node.host(id, generation)).await?;
                Ok(self.run(own, shard, generation).await?)
            }
        }
    }

    async fn evict(
        &self,
        own: Identity,
        id: ShardId,
        generation: u64,
        as_of: LogIndex,
    ) -> Answer<()> {
        let _changing = self.changing.lock().await;
        let replica = self.get(own, id)?;
        if replica.id.generation != generation || replica.is_member_after(as_of) {
            return Err(Refusal::unavailable(format!("its replica of shard {id} is in use")));
        }
        self.running.write().remove(&id);
        replica.raft.shutdown().await.map_err(Error::internal)?;
        // What its log has queued must not be written after the log is deleted.
        self.writer.write(|_| Ok(())).await?;
        let node = self.node.clone();
        off_thread(move || node.evict(id)).await?;
        tracing::info!("deleted the replica of shard {id}, which has moved to another node");
        Ok(())
    }
}
