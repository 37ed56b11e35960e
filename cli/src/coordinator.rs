//! `unnest coordinator`.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use tokio::runtime::Handle;
use unnestdb_coordinator::cluster::{Cluster, ClusterConfig};
use unnestdb_coordinator::server::{grpc, mysql};
use unnestdb_coordinator::session::Engine;

use crate::lifetime::Lifetime;
use crate::port::Port;

#[derive(clap::Args)]
pub struct Options {
    /// The storage nodes, separated by commas.
    #[arg(long, value_name = "HOST:PORT", value_delimiter = ',', required = true)]
    nodes: Vec<String>,
    /// The number of data shards, if this start creates the cluster.
    #[arg(long, default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..=1024))]
    shards: u16,
    /// The address that both client ports listen on.
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    host: IpAddr,
    #[command(flatten)]
    ports: ClientPorts,
    #[command(flatten)]
    lifetime: Lifetime,
}

#[derive(clap::Args)]
pub struct ClientPorts {
    /// The port for MySQL clients; 0 picks a free one.
    #[arg(long, value_name = "PORT", default_value_t = 4000)]
    pub mysql_port: u16,
    /// The port for gRPC clients; 0 picks a free one.
    #[arg(long, value_name = "PORT", default_value_t = 4001)]
    pub grpc_port: u16,
}

pub async fn run(options: Options) -> Result<()> {
    let end = options.lifetime.end()?;
    tokio::select! {
        result = serve(options) => result,
        () = end => Ok(()),
    }
}

async fn serve(options: Options) -> Result<()> {
    let address = |port| SocketAddr::new(options.host, port);
    // A busy port shows at once, yet no client gets in before the cluster can serve it.
    let mysql_port = Port::claim(address(options.ports.mysql_port), "--mysql-port")?;
    let grpc_port = Port::claim(address(options.ports.grpc_port), "--grpc-port")?;

    let config = ClusterConfig { nodes: options.nodes, shards: options.shards };
    let open = move || Engine::open(Cluster::connect(&config, Handle::current())?);
    let engine = tokio::task::spawn_blocking(open).await?.context("cannot open the cluster")?;
    let _refresher = engine.refresh_statistics()?;

    let (mysql_listener, grpc_listener) = (mysql_port.listen()?, grpc_port.listen()?);
    writeln!(std::io::stdout(), "mysql {}", mysql_listener.local_addr()?)?;
    writeln!(std::io::stdout(), "grpc {}", grpc_listener.local_addr()?)?;
    tokio::select! {
        never = mysql::serve(engine.clone(), mysql_listener) => match never {},
        result = grpc::serve(engine, grpc_listener) => Ok(result?),
    }
}
