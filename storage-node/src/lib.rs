//! A storage node: shards of versioned keys in one RocksDB, and the coprocessor that reads them.
//!
//! A write arrives in `service`, is replicated by `raft`, and is applied by its `shard`'s state
//! machine, which keeps versions through `mvcc` in the `engine`. A read arrives in `scans` or on one
//! of the `lines`, passes its shards' checks and goes through the column `cache` or `mvcc` to the
//! `coprocessor`. This crate knows nothing about SQL text or the catalog.

mod cache;
mod coprocessor;
mod directory;
mod engine;
mod lines;
mod metrics;
mod mvcc;
mod node;
mod pace;
mod raft;
mod scans;
mod service;
mod shard;
mod staging;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};
use unnestdb_common::Error;
use unnestdb_common::protocol::{Answer, MemberCertificate};
use unnestdb_proto::line;
use unnestdb_proto::link::{self, CONNECTION_WINDOW_BYTES, FRAME_BYTES, STREAM_WINDOW_BYTES};

use lines::Lines;
use node::Node;
use raft::Replicas;

/// How long running requests get to finish once the node is told to stop.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
/// A coordinator that vanishes without closing its connection loses its scans after twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(30);
const RECLAIM_INTERVAL: Duration = Duration::from_secs(1);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct Config {
    /// Created if it does not exist.
    pub data_dir: PathBuf,
    /// The most memory for the column cache. Zero switches it off.
    pub cache_bytes: usize,
    /// The most memory for RocksDB's block cache and write buffers together.
    pub engine_bytes: usize,
    /// The most threads for one pushed-down task.
    pub threads: usize,
    /// How much of each shard's Raft log is kept for replicas that fall behind.
    pub log_bytes: usize,
    /// With it, only the cluster's members get in. Without it, anyone does.
    pub member: Option<MemberCertificate>,
}

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot open the data directory {}: {cause}", path.display())]
    DataDirectory { path: PathBuf, cause: String },
    #[error("cannot go on with the data directory {}: {cause}", path.display())]
    Storage { path: PathBuf, cause: String },
    #[error("cannot use the cluster's certificate: {0}")]
    Certificate(String),
    #[error("cannot serve gRPC")]
    Transport(#[from] tonic::transport::Error),
}

/// Opens the data directory and answers the coordinator on `listener` until `shutdown` completes.
/// It calls `ready` in between. It stops as soon as a write to the disk fails, since only a restart
/// finds out what the disk holds then.
///
/// Pushed-down expressions run on the runtime's blocking threads, which need stacks as large as the
/// planner's.
pub async fn serve(
    config: Config,
    listener: TcpListener,
    ready: impl FnOnce() + Send,
    shutdown: impl Future<Output = ()> + Send,
) -> Result<(), ServeError> {
    let (path, threads) = (config.data_dir.clone(), config.threads);
    let cache = cache::Limits::new(config.cache_bytes);
    let tls = config.member.as_ref().map(|MemberCertificate { authority, certificate, key }| {
        link::tls(MemberCertificate::NAME, authority, certificate, key)
    });
    let line_tls =
        config.member.as_ref().map(|MemberCertificate { authority, certificate, key }| {
            line::Tls::new(MemberCertificate::NAME, authority, certificate, key)
                .map_err(|cause| ServeError::Certificate(cause.to_string()))
        });
    let line_tls = line_tls.transpose()?;
    let opening = async {
        let node = Arc::new(off_thread(move || Node::open(&config.data_dir, cache)).await?);
        Ok((Arc::new(Replicas::start(node.clone(), tls).await?), node))
    };
    let (replicas, node) = opening.await.map_err(|error: Error| ServeError::DataDirectory {
        path: path.clone(),
        cause: error.message,
    })?;

    let (stop, mut stopping) = watch::channel(());
    let scans = scans::Scans { node: node.clone(), threads };
    let lines = Lines::new(node.clone(), replicas.clone(), line_tls, stopping.clone());
    let mut server = Server::builder();
    if let Some(MemberCertificate { authority, certificate, key }) = config.member {
        let tls = ServerTlsConfig::new()
            .identity(Identity::from_pem(certificate, key))
            .client_ca_root(Certificate::from_pem(authority))
            .timeout(HANDSHAKE_TIMEOUT);
        server = server.tls_config(tls)?;
    }
    let server = server
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .http2_keepalive_interval(Some(KEEP_ALIVE))
        .http2_keepalive_timeout(Some(KEEP_ALIVE))
        // Hanging up on a scan is how every LIMIT ends, so resets are no sign of abuse.
        .http2_max_pending_accept_reset_streams(Some(usize::MAX))
        .http2_max_local_error_reset_streams(Some(usize::MAX))
        .add_routes(service::routes(scans, replicas.clone()))
        .serve_with_incoming_shutdown(
            lines.take_from(TcpIncoming::from(listener).with_nodelay(Some(true))),
            async move { stopping.changed().await.unwrap_or_default() },
        );
    let drained = async {
        server.await?;
        stop.closed().await;
        Ok(())
    };
    let grace_is_over = async {
        shutdown.await;
        stop.send_replace(());
        tokio::time::sleep(SHUTDOWN_GRACE).await;
    };
    ready();
    let failure = tokio::select! {
        drained = drained => return drained,
        () = grace_is_over => return Ok(()),
        never = metrics::follow_sizes(node.clone()) => match never {},
        failure = replicas.tend(config.log_bytes) => failure,
        failure = reclaim(node) => failure,
    };
    Err(ServeError::Storage { path, cause: failure.message })
}

async fn reclaim(node: Arc<Node>) -> Error {
    loop {
        tokio::time::sleep(RECLAIM_INTERVAL).await;
        let engine = node.engine.clone();
        if let Err(failure) = off_thread(move || engine.reclaim()).await {
            return failure;
        }
    }
}

/// Runs work that may wait for the disk.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}

/// Runs one request's work, so that a panic fails that request and no other.
fn contain_panic<T>(work: impl FnOnce() -> Answer<T>) -> Answer<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::internal(format!("a storage node's request panicked: {cause}")).into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let error = Error::from(contain_panic::<()>(|| panic!("boom")).unwrap_err());
        assert!(error.message.ends_with("panicked: boom"), "{error}");
    }
}
