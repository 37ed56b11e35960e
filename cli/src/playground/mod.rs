//! `unnest playground`: a whole cluster on this machine, as child processes.
//!
//! Each child binds its own ports and prints them, so no port is ever picked and then lost. Each
//! holds a pipe from the playground as its standard input and stops when that closes, so none
//! outlives the playground, however that ends.

mod data_dir;
mod process;

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use unnestdb_common::context::CORES;

use self::data_dir::DataDir;
use self::process::{Process, Processes};
use crate::coordinator::ClientPorts;
use crate::lifetime::Lifetime;
use crate::memory;
use crate::storage_node::CacheSize;

/// How long running statements may hold up Ctrl-C.
const SHUTDOWN_SECONDS: u32 = 2;

#[derive(clap::Args)]
pub struct Options {
    /// The number of storage nodes.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=12))]
    pub nodes: u8,
    /// The copies of each shard, at most one on each node; a new cluster has 3, or 1 with fewer nodes.
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    pub replicas: Option<u8>,
    /// Where to keep the data; without it, the data is deleted at the end.
    #[arg(long, env = "UNNEST_DATA_DIR", value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    #[command(flatten)]
    pub memory: memory::Options,
    #[command(flatten)]
    pub cache: CacheSize,
    #[command(flatten)]
    pub ports: ClientPorts,
    #[command(flatten)]
    pub lifetime: Lifetime,
}

impl Options {
    pub fn on_free_ports(nodes: u8, replicas: Option<u8>, data_dir: Option<PathBuf>) -> Self {
        let (memory, cache, lifetime) = <_>::default();
        let ports = ClientPorts { mysql_port: 0, grpc_port: 0 };
        Self { nodes, replicas, data_dir, memory, cache, ports, lifetime }
    }
}

pub async fn run(options: Options) -> Result<()> {
    with_cluster(&options, async |cluster| {
        let Cluster { mysql, grpc, .. } = *cluster;
        say(&cluster.describe());
        say(&format!(
            "\nConnect with either of these (--comments keeps optimizer hints):\n  \
             unnest sql --endpoint http://{grpc}\n  \
             mysql --comments --host {} --port {} --user root test\n\n\
             ready (Ctrl-C stops the cluster)",
            mysql.ip(),
            mysql.port(),
        ));
        loop {
            let death = cluster.processes.next_death().await;
            say(&format!("{death}; the playground keeps running"));
        }
    })
    .await?;
    Ok(())
}

/// A cluster that can serve.
pub struct Cluster<'a> {
    pub grpc: SocketAddr,
    mysql: SocketAddr,
    nodes: Vec<(Process, SocketAddr)>,
    coordinator: Process,
    data_dir: &'a DataDir,
    processes: &'a mut Processes,
}

/// Starts a cluster, gives it to `work`, and stops it. Gives `None` if told to stop early.
pub async fn with_cluster(
    options: &Options,
    work: impl AsyncFnOnce(&mut Cluster) -> Result<()>,
) -> Result<Option<()>> {
    let replicas = options.replicas.unwrap_or(1);
    ensure!(replicas <= options.nodes, "--replicas {replicas} needs --nodes {replicas} or more");
    let end = options.lifetime.end()?;
    let data_dir = DataDir::open(options.data_dir.as_deref(), options.nodes)?;
    let mut processes = Processes::default();
    let start_and_work =
        async { work(&mut Cluster::start(options, &data_dir, &mut processes).await?).await };
    let result = tokio::select! {
        biased;
        () = end => Ok(None),
        result = start_and_work => result.map(Some),
    };
    processes.stop().await;
    result
}

impl<'a> Cluster<'a> {
    async fn start(
        options: &Options,
        data_dir: &'a DataDir,
        processes: &'a mut Processes,
    ) -> Result<Self> {
        let (secret, mut nodes) = (data_dir.cluster_secret()?, Vec::new());
        let share = options.memory.share(usize::from(options.nodes) + 1)?;
        let budget = format!("--memory-budget={share}");
        for number in 1..=options.nodes {
            let mut command = process::command("storage-node", &secret)?;
            command.args(["--listen", "127.0.0.1:0", "--data-dir"]).arg(data_dir.node(number));
            command.arg(&budget);
            command.args(options.cache.size.map(|size| format!("--cache-size={}", size.as_u64())));
            command.arg(format!("--threads={}", CORES.div_ceil(options.nodes.into())));
            let mut node = processes.spawn(format!("storage-node {number}"), command)?;
            let address = reported(&mut node, "storage-node", processes).await?;
            nodes.push((node, address));
        }
        let mut command = process::command("coordinator", &secret)?;
        command.arg(budget).arg(format!("--shutdown-timeout={SHUTDOWN_SECONDS}"));
        // The lock on the data directory shows that the last coordinator has gone.
        command.arg("--take-over");
        command.args(options.replicas.map(|replicas| format!("--replicas={replicas}")));
        command.args(nodes.iter().map(|(_, address)| format!("--nodes={address}")));
        command.arg(format!("--mysql-port={}", options.ports.mysql_port));
        command.arg(format!("--grpc-port={}", options.ports.grpc_port));
        let mut coordinator = processes.spawn("coordinator".into(), command)?;
        let mysql = reported(&mut coordinator, "mysql", processes).await?;
        let grpc = reported(&mut coordinator, "grpc", processes).await?;
        Ok(Self { grpc, mysql, nodes, coordinator, data_dir, processes })
    }

    /// One line for each process and address. Scripts read these lines, so their form is fixed.
    pub fn describe(&self) -> String {
        let nodes = self.nodes.iter();
        let mut lines: Vec<_> = nodes
            .map(|(node, address)| format!("{} pid {} {address}", node.name, node.pid))
            .collect();
        lines.push(format!("coordinator pid {}", self.coordinator.pid));
        lines.push(format!("mysql {}", self.mysql));
        lines.push(format!("grpc {}", self.grpc));
        lines.push(format!("data {}", self.data_dir.path().display()));
        lines.join("\n")
    }
}

/// The address that a starting process prints next. Any child's death ends the wait, since the
/// coordinator would go on waiting for a node that could not open its data.
async fn reported(
    process: &mut Process,
    label: &str,
    processes: &mut Processes,
) -> Result<SocketAddr> {
    tokio::select! {
        Some(address) = process.address(label) => Ok(address),
        death = processes.next_death() => bail!("the cluster did not start: {death}"),
    }
}

/// Prints a line. The cluster carries on if nobody reads its output any more.
fn say(text: &str) {
    writeln!(std::io::stdout(), "{text}").ok();
}
