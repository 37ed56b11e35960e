//! `unnest storage-node`.

use std::io::Write;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use unnestdb_common::context::CORES;
use unnestdb_storage_node::Config;

use crate::monitor::Health;
use crate::port::Port;
use crate::{memory, server};

#[derive(clap::Args)]
pub struct Options {
    /// Where the node keeps its data; made if it is missing.
    #[arg(long, env = "UNNEST_DATA_DIR", value_name = "DIR")]
    data_dir: PathBuf,
    /// The address for the coordinator and the other nodes to call; port 0 picks a free one.
    #[arg(long, env = "UNNEST_LISTEN", value_name = "IP:PORT", default_value = "127.0.0.1:4100")]
    listen: SocketAddr,
    #[command(flatten)]
    cache: CacheSize,
    /// The most threads for one pushed-down task; the number of cores by default.
    #[arg(long, env = "UNNEST_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// How much of each shard's log is kept; a replica that falls further behind is copied anew.
    #[arg(long, env = "UNNEST_RAFT_LOG_SIZE", value_name = "SIZE", default_value = "16MiB")]
    raft_log_size: ByteSize,
    #[command(flatten)]
    server: server::Options,
}

#[derive(Clone, Copy, Default, clap::Args)]
pub struct CacheSize {
    /// The most memory for a storage node's column cache, such as 512MiB; 30% of its budget by default, and 0 switches it off.
    #[arg(long = "cache-size", env = "UNNEST_CACHE_SIZE", value_name = "SIZE")]
    pub size: Option<ByteSize>,
}

pub async fn run(options: Options) -> Result<()> {
    let member = options.server.member()?;
    options.server.check_exposure(
        options.listen.ip(),
        member.is_some(),
        "--cluster-secret-file",
    )?;
    let memory::Caches { cache_bytes, engine_bytes } =
        memory::limit_node(options.server.memory.budget()?, options.cache.size)?;
    let (monitor, end) = options.server.start()?;
    let listener = Port::claim(options.listen, "--listen")?.listen()?;
    writeln!(std::io::stdout(), "storage-node {}", listener.local_addr()?)?;
    let threads = options.threads.map_or(*CORES, usize::from);
    let log_bytes = options.raft_log_size.as_u64().try_into()?;
    let config = Config {
        data_dir: options.data_dir,
        cache_bytes,
        engine_bytes,
        threads,
        log_bytes,
        member,
    };
    Ok(unnestdb_storage_node::serve(config, listener, || monitor.set(Health::Serving), end).await?)
}
