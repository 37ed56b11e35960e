//! A node's place in its cluster, the shards that it has copies of, and the reads by key from them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use itertools::Itertools;
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use tokio::sync::SetOnce;
use unnestdb_common::context::Canceller;
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::{
    Answer, Condition, DigestRequest, Digests, Duplicate, GetRequest, Header, Identity, NodeStatus,
    Place, Refusal, SealRequest, Unsettled,
};
use unnestdb_common::{Code, Result};

use crate::cache::{Cache, Limits};
use crate::coprocessor::Quotas;
use crate::directory;
use crate::engine::{Engine, Family, damaged, disk_failure, shard_keys, shard_prefix};
use crate::metrics::Serving;
use crate::mvcc::Versions;
use crate::shard::{Reader, Shard};
use crate::watermarks::WatermarkStore;

const PLACE: &[u8] = b"place";
/// Followed by a shard's id. The value is that id and the replica's generation.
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
        let database =
            directory::prepare(data_dir).map_err(|error| Code::Unknown.error(error.to_string()))?;
        directory::check_unfenced(data_dir)?;
        let engine = Arc::new(Engine::open(&database, engine_bytes)?);
        let place: Option<Place> = engine.record(Family::Node, PLACE)?;
        if place.is_none() && directory::has_place_file(data_dir)? {
            return Err(damaged("the database is new, but the node has been in a cluster"));
        }
        place.iter().try_for_each(|place| directory::store_place(data_dir, place))?;
        let id = place.as_ref().map(|place| place.identity.node);
        let watermarks = WatermarkStore::open(engine.clone(), id)?;
        let cache = Arc::new(Cache::new(cache));
        let mut shards = BTreeMap::new();
        for replica in engine.records(Family::Node, (vec![REPLICA], vec![REPLICA + 1])) {
            let (_, (id, generation)) = replica?;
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
    pub fn settle_in(&self, place: Place) -> Answer<()> {
        let _moving = self.moving.lock();
        if self.place().is_some() {
            self.check_identity(place.identity)?;
        }
        self.store(PLACE, &place)?;
        directory::store_place(&self.data_dir, &place)?;
        *self.place.write() = Some(place);
        Ok(())
    }

    fn store(&self, key: &[u8], value: &impl Serialize) -> Result<()> {
        let mut edit = self.engine.edit();
        edit.put_record(Family::Node, key, value)?;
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
        self.store(&replica_key(id), &(id, generation))?;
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

    pub fn status(&self, header: Header) -> Answer<NodeStatus> {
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
        let SealRequest { header, shard, ref floors, start, commit } = request;
        let _serving = Serving::start("load", header);
        let reader =
            Reader { epoch: header.epoch, snapshot: start, floors, unsettled: &Unsettled::new() };
        self.shard(header, shard)?.seal(reader, commit)
    }

    pub fn digests(&self, request: DigestRequest, canceller: &Canceller) -> Answer<Digests> {
        let DigestRequest { header, shard, ref floors, snapshot } = request;
        let reader = Reader { epoch: header.epoch, snapshot, floors, unsettled: &Unsettled::new() };
        self.shard(header, shard)?.digests(reader, canceller)
    }

    pub fn get(&self, request: GetRequest) -> Answer<Vec<Vec<Option<Bytes>>>> {
        let GetRequest { header, snapshot, ref floors, ref unsettled, shards } = request;
        let _serving = Serving::start("get", header);
        let reader = Reader { epoch: header.epoch, snapshot, floors, unsettled };
        let values = shards.into_iter().map(|(id, keys)| {
            let admission = self.shard(header, id)?.admit_get(reader, &keys)?;
            let mut versions = Versions::new(&self.engine, id);
            let mut values = vec![None; keys.len()];
            for (key, value) in keys.iter().zip(&mut values).sorted_unstable_by_key(|pair| pair.0) {
                if let Some(write) = admission.unsettled().find(|write| write.key == key) {
                    value.clone_from(&write.value);
                    continue;
                }
                let version = versions.find(key, snapshot)?;
                *value = version.and_then(|version| version.value).map(Bytes::copy_from_slice);
            }
            admission.check_intact().map(|()| values)
        });
        values.collect()
    }
}

pub fn not_hosted(shard: ShardId) -> Refusal {
    Refusal::unavailable(format!("it has no replica of shard {shard}"))
}

fn replica_key(shard: ShardId) -> Vec<u8> {
    [&[REPLICA][..], &shard_prefix(shard)].concat()
}
