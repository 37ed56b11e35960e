//! `unnest coordinator`.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use unnestdb_coordinator::cluster::{Cluster, ClusterConfig, Succession};
use unnestdb_coordinator::server::{Config, Tls, serve};
use unnestdb_coordinator::session::Engine;

use crate::monitor::Health;
use crate::port::Port;
use crate::{memory, secrets, server, text_file};

#[derive(clap::Args)]
pub struct Options {
    /// The storage nodes, separated by commas; one that is new joins the cluster.
    #[arg(
        long,
        env = "UNNEST_NODES",
        value_name = "HOST:PORT",
        value_delimiter = ',',
        required = true
    )]
    nodes: Vec<String>,
    /// The number of data shards, if this start creates the cluster.
    #[arg(long, env = "UNNEST_SHARDS", default_value_t = 12)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    shards: u16,
    /// The copies of each shard from now on; a new cluster has 3, or 1 with fewer nodes.
    #[arg(long, env = "UNNEST_REPLICAS", value_parser = clap::value_parser!(u8).range(1..))]
    replicas: Option<u8>,
    /// Take the lease from another coordinator at once, where this one would stand by.
    #[arg(long)]
    take_over: bool,
    /// The address that both client ports listen on.
    #[arg(long, env = "UNNEST_HOST", value_name = "IP", default_value = "127.0.0.1")]
    host: IpAddr,
    #[command(flatten)]
    ports: ClientPorts,
    /// A file with the password that root gets if it has none.
    #[arg(long, env = "UNNEST_ROOT_PASSWORD_FILE", value_name = "FILE")]
    root_password_file: Option<PathBuf>,
    /// Make root anew, with every privilege and the password in --root-password-file.
    #[arg(long, requires = "root_password_file")]
    reset_root: bool,
    /// The certificate chain for both client ports, in PEM.
    #[arg(long, env = "UNNEST_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM.
    #[arg(long, env = "UNNEST_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Append slow statements to this file as lines of JSON, and not to the log.
    #[arg(long, env = "UNNEST_SLOW_QUERY_LOG", value_name = "FILE")]
    pub slow_query_log: Option<PathBuf>,
    /// How long running statements get to finish after SIGTERM or SIGINT.
    #[arg(long, env = "UNNEST_SHUTDOWN_TIMEOUT", value_name = "SECONDS", default_value_t = 20)]
    shutdown_timeout: u32,
    #[command(flatten)]
    server: server::Options,
}

#[derive(clap::Args)]
pub struct ClientPorts {
    /// The port for MySQL clients; 0 picks a free one.
    #[arg(long, env = "UNNEST_MYSQL_PORT", value_name = "PORT", default_value_t = 4000)]
    pub mysql_port: u16,
    /// The port for gRPC clients; 0 picks a free one.
    #[arg(long, env = "UNNEST_GRPC_PORT", value_name = "PORT", default_value_t = 4001)]
    pub grpc_port: u16,
}

pub async fn run(options: Options) -> Result<()> {
    let Options { nodes, shards, replicas, take_over, host, ports, reset_root, server, .. } =
        options;
    let root_password = options.root_password_file.as_deref().map(secrets::read).transpose()?;
    let tls = options
        .tls_cert
        .zip(options.tls_key)
        .map(|(chain, key)| read_tls(&chain, &key))
        .transpose()?;
    let flags = "--root-password-file, --tls-cert and --tls-key";
    server.check_exposure(host, root_password.is_some() && tls.is_some(), flags)?;
    let cluster = ClusterConfig { nodes, shards, replicas, member: server.member()? };
    memory::limit_coordinator(server.memory.budget()?)?;
    let (monitor, end) = server.start()?;
    let mut end = pin!(end);

    // A busy port shows at once, yet no client gets in before the cluster can serve it.
    let mysql = Port::claim(SocketAddr::new(host, ports.mysql_port), "--mysql-port")?;
    let grpc = Port::claim(SocketAddr::new(host, ports.grpc_port), "--grpc-port")?;
    let standby = monitor.clone();
    let connect = move || {
        let announce = || standby.set(Health::Standby);
        let succession =
            if take_over { Succession::TakeOver } else { Succession::StandBy(&announce) };
        Cluster::connect(&cluster, succession, Handle::current())
    };
    let cluster = tokio::select! {
        cluster = spawn_blocking(connect) => cluster?.context("cannot open the cluster")?,
        () = &mut end => return Ok(()),
    };
    let opened = cluster.clone();
    let open = move || {
        let engine = Engine::open(opened)?;
        match root_password {
            Some(password) if reset_root => engine.reset_root(&password)?,
            Some(password) => engine.set_first_root_password(&password)?,
            None => {}
        }
        anyhow::Ok(engine)
    };
    let shutdown_timeout = Duration::from_secs(options.shutdown_timeout.into());
    let config = Config { tls, is_insecure: server.insecure, shutdown_timeout };
    let work = async {
        let engine = tokio::select! {
            engine = spawn_blocking(open) => engine?.context("cannot open the cluster")?,
            () = &mut end => return Ok(()),
        };
        let _refresher = engine.refresh_statistics()?;
        engine.collect_garbage()?;

        let (mysql, grpc) = (mysql.listen()?, grpc.listen()?);
        monitor.set(Health::Serving);
        writeln!(std::io::stdout(), "mysql {}", mysql.local_addr()?)?;
        writeln!(std::io::stdout(), "grpc {}", grpc.local_addr()?)?;
        Ok(serve(engine, config, mysql, grpc, end).await?)
    };
    let result = tokio::select! {
        result = work => result,
        cause = cluster.deposed() => bail!("stopping, to be started again as a standby: {}", cause.message),
    };
    cluster.release_lease().await;
    result
}

fn read_tls(chain: &Path, key: &Path) -> Result<Tls> {
    let tls = Tls::from_pem(text_file::read(chain)?.as_bytes(), text_file::read(key)?.as_bytes());
    let tls = tls.map_err(|error| anyhow!(error.message));
    tls.with_context(|| format!("cannot use {} with {}", chain.display(), key.display()))
}
