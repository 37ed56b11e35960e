//! A node's place in its cluster, the shards that it has copies of, and the reads by key from them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use itertools::Itertools;
use parking_lot::{Mutex, RwLock};
use prost::Message;
use tokio::sync::SetOnce;
use unnestdb_common::context::Canceller;
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::{
    Answer, Condition, DigestRequest, Digests, Duplicate, GetReply, GetRequest, Header, Identity,
    Lookup, NodeStatus, Place, Refusal, SealRequest, StatusRequest, Unresolved,
};
use unnestdb_common::wire::Wire;
use unnestdb_common::wire::pb::HostedReplica;
use unnestdb_common::{Code, Result};

use crate::cache::{Cache, Limits};
use crate::coprocessor::Quotas;
use crate::engine::{Engine, Family, damaged, disk_failure, shard_keys, shard_prefix};
use crate::metrics::Serving;
use crate::mvcc::Versions;
use crate::shard::{Reader, Shard};
use crate::watermarks::WatermarkStore;
use crate::{directory, migrate};

const PLACE: &[u8] = b"place";
/// Followed by a shard's id. The value is a [`HostedReplica`].
const REPLICA: u8 = b'r';

/// Why a node stops taking part in its cluster, without ending its process.
#[derive(Clone, Debug)]
pub enum Halt {
    /// It answers only with this condition, until it is told to rebuild.
    Quarantine(Condition),
    Rebuild,
}

pub struct Node {
    pub engine: Arc<Engine>,
    pub cache: Arc<Cache>,
    pub quotas: Quotas,
    pub watermarks: WatermarkStore,
    halt: SetOnce<Halt>,
    data_dir: PathBuf,
    started: Instant,
    place: RwLock<Option<Place>>,
    /// Held while the place is being stored, which readers need not wait for.
    moving: Mutex<()>,
    /// With their generations.
    shards: RwLock<BTreeMap<ShardId, (u64, Arc<Shard>)>>,
}

impl Node {
    #[cfg(test)]
    pub fn for_tests(data_dir: &Path, cache: Limits) -> Self {
        Self::open(data_dir, cache, 64 << 20).unwrap()
    }

    /// Fails with `Code::Damaged` if the directory has lost anything that the node had acknowledged.
    pub fn open(data_dir: &Path, cache: Limits, engine_bytes: usize) -> Result<Self> {
        migrate::run(data_dir, engine_bytes)?;
        let database =
            directory::prepare(data_dir).map_err(|error| Code::Unknown.error(error.to_string()))?;
        directory::check_unfenced(data_dir)?;
        let engine = Arc::new(Engine::open(&database, engine_bytes)?);
        let place = stored_place(&engine)?;
        if place.is_none() && directory::has_place_file(data_dir)? {
            return Err(damaged("the database is new, but the node has been in a cluster"));
        }
        place.iter().try_for_each(|place| directory::store_place(data_dir, place))?;
        let id = place.as_ref().map(|place| place.identity.node);
        let watermarks = WatermarkStore::open(engine.clone(), id)?;
        let cache = Arc::new(Cache::new(cache));
        let mut shards = BTreeMap::new();
        for replica in engine.records(Family::Node, (vec![REPLICA], vec![REPLICA + 1])) {
            let (_, HostedReplica { shard, generation }) = replica?;
            let id = ShardId::from_proto(shard)?;
            let shard = Shard::open(engine.clone(), cache.clone(), id)?;
            shards.insert(id, (generation, Arc::new(shard)));
        }
        Ok(Self {
            watermarks,
            engine,
            cache,
            quotas: Quotas::default(),
            halt: SetOnce::new(),
            data_dir: data_dir.to_owned(),
            started: Instant::now(),
            place: place.into(),
            moving: Mutex::new(()),
            shards: shards.into(),
        })
    }

    /// Has the node stop taking part in the cluster. The first reason stands. A quarantine
    /// outlasts the process, since the member that gave the node away may not be there to do so again.
    pub fn halt(&self, why: Halt) {
        if let Halt::Quarantine(Condition::Quarantined(cause)) = &why
            && let Err(error) = directory::fence(&self.data_dir, cause)
        {
            tracing::error!("cannot record the quarantine: {error}");
        }
        self.halt.set(why).ok();
    }

    pub fn is_halted(&self) -> bool {
        self.halt.initialized()
    }

    pub async fn halted(&self) -> Halt {
        self.halt.wait().await.clone()
    }

    pub fn place(&self) -> Option<Place> {
        self.place.read().clone()
    }

    /// Stores a place, unless the node has one with another identity.
    pub fn store_place(&self, place: Place) -> Answer<()> {
        let _moving = self.moving.lock();
        if self.place().is_some() {
            self.check_identity(place.identity)?;
        }
        self.store(PLACE, &place.to_proto())?;
        directory::store_place(&self.data_dir, &place)?;
        *self.place.write() = Some(place);
        Ok(())
    }

    fn store(&self, key: &[u8], value: &impl Message) -> Result<()> {
        let mut edit = self.engine.edit();
        edit.put_record(Family::Node, key, value);
        edit.write()?;
        self.engine.sync()
    }

    pub fn check_identity(&self, expected: Identity) -> Answer<()> {
        let found = match self.place.read().as_ref().map(|place| place.identity) {
            Some(identity) if identity == expected => return Ok(()),
            Some(identity) => format!("the data directory of {identity}"),
            None => "a new data directory".to_owned(),
        };
        Err(Refusal::unavailable(format!("it has {found}, not that of {expected}")))
    }

    /// Each shard with its generation.
    pub fn shards(&self) -> Vec<(u64, Arc<Shard>)> {
        self.shards.read().values().cloned().collect()
    }

    /// All the shards of its cluster, since the files may hold the remains of any of them.
    pub fn cluster_shards(&self) -> Vec<ShardId> {
        self.place().iter().flat_map(|place| 0..=place.data_shards).map(ShardId).collect()
    }

    /// Adds an empty copy of a shard that the node does not have.
    pub fn host(&self, id: ShardId, generation: u64) -> Result<Arc<Shard>> {
        let leftovers = self.engine.folder(id);
        if leftovers.exists() {
            fs::remove_dir_all(leftovers).map_err(disk_failure)?;
        }
        let shard = Arc::new(Shard::open(self.engine.clone(), self.cache.clone(), id)?);
        self.store(&replica_key(id), &HostedReplica { shard: id.to_proto(), generation })?;
        self.shards.write().insert(id, (generation, shard.clone()));
        Ok(shard)
    }

    /// Deletes a shard's copy and its log.
    pub fn evict(&self, id: ShardId) -> Result<()> {
        let Some((_, shard)) = self.shards.write().remove(&id) else { return Ok(()) };
        let mut edit = self.engine.edit();
        edit.delete(Family::Node, &replica_key(id));
        edit.delete_large_range(Family::Log, shard_keys(id));
        shard.delete(&mut edit)?;
        self.engine.sync()
    }

    /// The shard that a request names, if the request is meant for this node.
    pub fn shard(&self, header: Header, id: ShardId) -> Answer<Arc<Shard>> {
        self.check_identity(header.to)?;
        self.shards.read().get(&id).map(|(_, shard)| shard.clone()).ok_or_else(|| not_hosted(id))
    }

    pub fn status(&self, StatusRequest { header }: StatusRequest) -> Answer<NodeStatus> {
        self.check_identity(header.to)?;
        let shards = self.shards().into_iter().map(|(_, shard)| shard.id);
        Ok(NodeStatus {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: self.started.elapsed().as_secs(),
            disk_bytes: self.engine.disk_bytes(),
            cache_bytes: self.cache.bytes(),
            shard_bytes: shards.map(|id| (id, self.engine.shard_bytes(id))).collect(),
        })
    }

    pub fn seal(&self, request: SealRequest) -> Answer<Option<Duplicate>> {
        let SealRequest { header, shard, ref min_applied, start, commit } = request;
        let _serving = Serving::start("load", header);
        let reader = Reader {
            epoch: header.epoch,
            snapshot: start,
            min_applied,
            unresolved: &Unresolved::new(),
        };
        self.shard(header, shard)?.seal(reader, commit)
    }

    pub fn digests(&self, request: DigestRequest, canceller: &Canceller) -> Answer<Digests> {
        let DigestRequest { header, shard, ref min_applied, snapshot } = request;
        let reader =
            Reader { epoch: header.epoch, snapshot, min_applied, unresolved: &Unresolved::new() };
        self.shard(header, shard)?.digests(reader, canceller)
    }

    pub fn get(&self, request: GetRequest) -> Answer<GetReply> {
        let GetRequest { header, snapshot, ref min_applied, ref unresolved, shards } = request;
        let _serving = Serving::start("get", header);
        let reader = Reader { epoch: header.epoch, snapshot, min_applied, unresolved };
        let mut reply = Vec::with_capacity(shards.iter().map(|(_, keys)| keys.len()).sum());
        for (id, keys) in shards {
            let admission = self.shard(header, id)?.admit_get(reader, &keys)?;
            let (mut versions, first) = (Versions::new(&self.engine, id), reply.len());
            reply.resize(first + keys.len(), Lookup::default());
            let lookups = keys.iter().zip(&mut reply[first..]);
            for (key, Lookup { value }) in lookups.sorted_unstable_by_key(|(key, _)| *key) {
                if let Some(write) = admission.unresolved().find(|write| write.key == key) {
                    value.clone_from(&write.value);
                    continue;
                }
                let version = versions.find(key, snapshot)?;
                *value = version.and_then(|version| version.value).map(Bytes::copy_from_slice);
            }
            admission.check_intact()?;
        }
        Ok(reply)
    }
}

/// The node's place as its database has it. `None` for a new one.
pub fn stored_place(engine: &Engine) -> Result<Option<Place>> {
    Option::from_proto(engine.record(Family::Node, PLACE)?)
}

pub fn not_hosted(shard: ShardId) -> Refusal {
    Refusal::unavailable(format!("it has no replica of shard {shard}"))
}

fn replica_key(shard: ShardId) -> Vec<u8> {
    [&[REPLICA][..], &shard_prefix(shard)].concat()
}
