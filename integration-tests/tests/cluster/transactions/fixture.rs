//! Storage nodes inside the test's process, and a table of `(id, value)` on them.

use std::net::SocketAddr;
use std::ops::Bound::Unbounded;
use std::sync::Arc;

use bytes::Bytes;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use unnestdb_common::codec::{Key, KeyRange, Keyspace, Sharding, decode_row, encode_row};
use unnestdb_common::expr::Column;
use unnestdb_common::ids::{ColumnId, FieldId, IndexId, TableId};
use unnestdb_common::operators::{SortKey, drain};
use unnestdb_common::task::{ScanColumn, ScanOrder, Task};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Batch, Context, Result};
use unnestdb_coordinator::cluster::{Cluster, ClusterConfig, Succession};
use unnestdb_coordinator::kv::{Read, Transaction};
use unnestdb_proto::Encoded;
use unnestdb_proto::storage::node_client::NodeClient;
use unnestdb_proto::storage::{HeartbeatRequest, HeartbeatResponse, Identity, PROTOCOL_VERSION};
use unnestdb_storage_node::{Config, serve};

pub const SPACE: Keyspace = Keyspace { table: TableId(1), index: IndexId::PRIMARY };
pub const SHARDS: u16 = 12;
pub const ANY_PORT: &str = "127.0.0.1:0";

fn runtime() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

pub struct Node {
    /// Dropping it ends the node without notice to its peers.
    runtime: Option<Runtime>,
    pub address: SocketAddr,
    directory: TempDir,
}

impl Node {
    pub fn start(address: SocketAddr) -> Self {
        let mut node = Self { runtime: None, address, directory: tempfile::tempdir().unwrap() };
        node.restart(address);
        node
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn kill(&mut self) {
        self.runtime = None;
    }

    pub fn restart(&mut self, address: SocketAddr) {
        self.kill();
        let runtime = self.runtime.insert(runtime());
        let listener = runtime.block_on(TcpListener::bind(address)).unwrap();
        self.address = listener.local_addr().unwrap();
        let config = Config {
            engine_bytes: 64 << 20,
            data_dir: self.directory.path().to_owned(),
            cache_bytes: 64 << 20,
            threads: 2,
            log_bytes: 1 << 20,
            member: None,
        };
        runtime
            .spawn(async { serve(config, listener, || (), std::future::pending()).await.unwrap() });
    }
}

pub struct Nodes {
    pub list: Vec<Node>,
    /// The coordinator's.
    pub runtime: Runtime,
}

impl Nodes {
    pub fn start(count: usize) -> Self {
        let list = (0..count).map(|_| Node::start(ANY_PORT.parse().unwrap())).collect();
        Self { list, runtime: runtime() }
    }

    pub fn heartbeat(&self, node: usize, protocol_version: u32) -> HeartbeatResponse {
        let request = Encoded::new(&HeartbeatRequest { protocol_version, heartbeat: None });
        self.runtime.block_on(async {
            let mut client = NodeClient::connect(self.list[node].url()).await.unwrap();
            client.heartbeat(request).await.unwrap().into_inner()
        })
    }

    pub fn identity_of(&self, node: usize) -> Identity {
        let description = self.heartbeat(node, PROTOCOL_VERSION).description.unwrap();
        description.place.unwrap().identity.unwrap()
    }

    pub fn connect(&self) -> Result<Arc<Cluster>> {
        self.connect_with(SHARDS)
    }

    pub fn connect_with(&self, shards: u16) -> Result<Arc<Cluster>> {
        self.connect_to(self.list.iter().map(|node| node.address.to_string()).collect(), shards)
    }

    pub fn connect_to(&self, nodes: Vec<String>, shards: u16) -> Result<Arc<Cluster>> {
        Cluster::connect(
            &ClusterConfig { nodes, shards, replicas: Some(1), member: None },
            Succession::TakeOver,
            self.runtime.handle().clone(),
        )
    }
}

fn columns() -> Vec<ScanColumn> {
    let column = |id| ScanColumn {
        column: Column { id: ColumnId(id), ty: DataType::Int },
        field: FieldId(id),
        missing: Value::Null,
    };
    vec![column(0), column(1)]
}

fn pair(row: Vec<Value>) -> (i64, i64) {
    let [Value::Int(id), Value::Int(value)] = row[..] else { panic!("{row:?}") };
    (id, value)
}

pub fn key(id: i64) -> Key {
    Key::new(SPACE, Sharding::FirstColumn, &[Value::Int(id)])
}

pub fn put(id: i64, value: i64) -> (Key, Option<Bytes>) {
    let row = encode_row([(FieldId(0), &Value::Int(id)), (FieldId(1), &Value::Int(value))]);
    (key(id), Some(row.into()))
}

pub fn point(id: i64) -> KeyRange {
    KeyRange::new(Sharding::FirstColumn, &[Value::Int(id)], Unbounded, Unbounded)
}

pub fn whole(sharding: Sharding) -> KeyRange {
    KeyRange::new(sharding, &[], Unbounded, Unbounded)
}

/// A read of the whole table.
pub fn everything(order: ScanOrder) -> Read {
    within(vec![whole(Sharding::FirstColumn)], order)
}

pub fn within(ranges: Vec<KeyRange>, order: ScanOrder) -> Read {
    let by_id = SortKey { column: columns()[0].column, descending: order == ScanOrder::Descending };
    Read {
        merge_by: Vec::from_iter((order != ScanOrder::Any).then_some(by_id)),
        ..Read::new(Task::scan(SPACE, columns(), order), ranges)
    }
}

pub fn begin(cluster: &Arc<Cluster>) -> Transaction {
    Transaction::begin(cluster, &<_>::default()).unwrap()
}

pub fn set(transaction: &mut Transaction, rows: impl IntoIterator<Item = (i64, i64)>) {
    transaction.write(rows.into_iter().map(|(id, value)| put(id, value)).collect()).unwrap();
}

/// Writes rows in a transaction of their own.
pub fn store(cluster: &Arc<Cluster>, rows: impl IntoIterator<Item = (i64, i64)>) -> Result<()> {
    let mut transaction = Transaction::begin(cluster, &<_>::default())?;
    set(&mut transaction, rows);
    transaction.commit()
}

pub fn get(transaction: &Transaction, ids: &[i64]) -> Vec<Option<i64>> {
    let keys: Vec<_> = ids.iter().copied().map(key).collect();
    let rows = transaction.get(&keys, &Context::default()).unwrap().into_iter();
    rows.map(|row| row.map(|row| pair(decode_row(&row, &columns()).unwrap()).1)).collect()
}

pub fn rows(transaction: &Transaction, read: Read) -> Result<Vec<(i64, i64)>> {
    let batches = drain(&mut *transaction.read(read, Arc::default(), &Context::default()))?;
    let rows = batches.iter().flat_map(Batch::each_row);
    Ok(rows.map(pair).collect())
}

/// All the rows, by id.
pub fn scan(transaction: &Transaction) -> Result<Vec<(i64, i64)>> {
    rows(transaction, everything(ScanOrder::Ascending))
}
