//! Serves a data directory that is open, and runs its work in the background.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};
use unnestdb_common::protocol::{Condition, MemberCertificate};
use unnestdb_common::{Error, Result};
use unnestdb_proto::line;
use unnestdb_proto::link::{
    self, CONNECTION_WINDOW_BYTES, FRAME_BYTES, HANDSHAKE_TIMEOUT, STREAM_WINDOW_BYTES,
};

use crate::engine::Engine;
use crate::lines::Lines;
use crate::node::{Halt, Node};
use crate::raft::Replicas;
use crate::scans::Scans;
use crate::{Config, ServeError, metrics, off_thread, service};

/// How long running requests get to finish once the node is told to stop.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
/// A coordinator that vanishes without closing its connection loses its scans after twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(30);

/// Gives `None` once it has stopped because `shutdown` completed.
pub async fn run(
    node: Arc<Node>,
    config: &Config,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) -> Result<Option<Halt>, ServeError> {
    let tls = config.member.as_ref().map(|MemberCertificate { authority, certificate, key }| {
        link::tls(MemberCertificate::NAME, authority, certificate, key)
    });
    let line_tls =
        config.member.as_ref().map(|MemberCertificate { authority, certificate, key }| {
            line::Tls::new(MemberCertificate::NAME, authority, certificate, key)
                .map_err(|cause| ServeError::Certificate(cause.to_string()))
        });
    let fail = |error: Error| match node.engine.damage.cause() {
        Some(cause) => Ok(Some(Halt::Quarantine(Condition::Quarantined(cause.to_owned())))),
        None => Err(ServeError::Storage { path: config.data_dir.clone(), cause: error.message }),
    };
    let replicas = match Replicas::new(node.clone(), tls) {
        Ok(replicas) => Arc::new(replicas),
        Err(error) => return fail(error),
    };
    // Until the cluster is founded there is nothing that an old copy could lack.
    let must_be_checked = node.place().is_some_and(|place| place.is_founded);
    if !must_be_checked && let Err(error) = replicas.start().await {
        return fail(error);
    }

    let (stop, mut stopping) = watch::channel(());
    let scans = Scans { node: node.clone(), threads: config.threads };
    let lines = Lines::new(node.clone(), replicas.clone(), line_tls.transpose()?, stopping.clone());
    let server = builder(config)?
        .add_routes(service::routes(scans, replicas.clone()))
        .serve_with_incoming_shutdown(
            lines.take_from(TcpIncoming::from(listener).with_nodelay(Some(true))),
            async move { stopping.changed().await.unwrap_or_default() },
        );
    let drained = async {
        server.await?;
        stop.closed().await;
        Ok(None)
    };
    let grace_is_over = async {
        shutdown.await;
        stop.send_replace(());
        tokio::time::sleep(SHUTDOWN_GRACE).await;
    };
    let take_part = async {
        node.watermarks.begin().await?;
        if must_be_checked {
            replicas.start().await?;
        }
        node.watermarks.keep_stored().await
    };
    let failure = tokio::select! {
        biased;
        halt = node.halted() => return Ok(Some(halt)),
        drained = drained => return drained,
        () = grace_is_over => return Ok(None),
        never = metrics::follow_sizes(node.clone()) => match never {},
        never = node.engine.scrub(|| node.cluster_shards()) => match never {},
        Err(failure) = take_part => failure,
        failure = replicas.tend(config.log_bytes) => failure,
        failure = every_second(&node, Engine::reclaim) => failure,
        failure = every_second(&node, Engine::persist_sync_point) => failure,
    };
    fail(failure)
}

/// A gRPC server that lets only the cluster's members in, if the node has their certificate.
pub fn builder(config: &Config) -> Result<Server, ServeError> {
    let mut server = Server::builder();
    if let Some(MemberCertificate { authority, certificate, key }) = &config.member {
        let tls = ServerTlsConfig::new()
            .identity(Identity::from_pem(certificate, key))
            .client_ca_root(Certificate::from_pem(authority))
            .timeout(HANDSHAKE_TIMEOUT);
        server = server.tls_config(tls)?;
    }
    Ok(server
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .http2_keepalive_interval(Some(KEEP_ALIVE))
        .http2_keepalive_timeout(Some(KEEP_ALIVE))
        // Hanging up on a scan is how every LIMIT ends, so resets are no sign of abuse.
        .http2_max_pending_accept_reset_streams(Some(usize::MAX))
        .http2_max_local_error_reset_streams(Some(usize::MAX)))
}

/// Ends when the work fails.
async fn every_second(node: &Node, work: fn(&Engine) -> Result<()>) -> Error {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let engine = node.engine.clone();
        if let Err(failure) = off_thread(move || work(&engine)).await {
            return failure;
        }
    }
}
