//! The two ways in: the gRPC SQL service and the MySQL protocol.
//!
//! Each turns its protocol's requests into calls on a [`Session`](crate::session::Session), and
//! neither parses a statement.

mod grpc;
mod literal;
mod login;
mod mysql;
mod shutdown;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tonic::transport::server::TcpIncoming;
use unnestdb_common::context::CORES;
use unnestdb_common::{Error, Result};

use crate::parser::STACK_BYTES;
use crate::session::Engine;
use shutdown::Shutdown;
pub use tls::Tls;

/// The largest request that either server takes: MySQL's default `max_allowed_packet`.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;

/// How long gRPC gets to send the last answers, once every statement has ended.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// TCP probes a silent client after the first of these times, and then three times at the second.
const KEEPALIVE: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(5));

pub struct Config {
    /// With it, gRPC takes only TLS, and the MySQL protocol offers it.
    pub tls: Option<Tls>,
    /// Lets clients beyond loopback in without TLS, and into accounts that have no password.
    pub is_insecure: bool,
    /// How long running statements get to finish, once the server is told to stop.
    pub shutdown_timeout: Duration,
}

/// What both protocols share.
struct Server {
    engine: Arc<Engine>,
    config: Config,
    shutdown: Shutdown,
}

/// Serves clients until `stop` completes, and then lets their running statements finish. Needs the
/// runtime of [`runtime`].
pub async fn serve(
    engine: Arc<Engine>,
    config: Config,
    mysql: TcpListener,
    grpc: TcpListener,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let server = Arc::new(Server { engine, config, shutdown: Shutdown::default() });
    let mut grpc = tokio::spawn(grpc::serve(server.clone(), grpc));
    tokio::select! {
        result = &mut grpc => return result.map_err(Error::internal)?,
        never = mysql::serve(server.clone(), mysql) => match never {},
        () = stop => {}
    }
    let abandoned = server.shutdown.drain(server.config.shutdown_timeout).await;
    if abandoned > 0 {
        tracing::warn!(abandoned, "stopping with statements that are still running");
    }
    tokio::time::timeout(FLUSH_TIMEOUT, grpc).await.ok();
    Ok(())
}

/// A runtime whose threads have the stack that the deepest statement needs. It has few workers,
/// since they only move bytes and each message would wake an idle one.
pub fn runtime() -> std::io::Result<Runtime> {
    Builder::new_multi_thread()
        .worker_threads(CORES.div_ceil(2))
        .max_blocking_threads(grpc::BLOCKING_THREADS)
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
}

/// A connection breaks if its client's machine has vanished, which frees that client's row locks.
fn connections(listener: TcpListener) -> TcpIncoming {
    (TcpIncoming::from(listener).with_nodelay(Some(true)).with_keepalive(Some(KEEPALIVE.0)))
        .with_keepalive_interval(Some(KEEPALIVE.1))
        .with_keepalive_retries(Some(3))
}

/// An error's message, cut to MySQL's limit. It may quote a value of any size, and clients keep it
/// in a fixed buffer or an HTTP/2 header.
fn client_message(error: &Error) -> &str {
    const MAX_BYTES: usize = 511;
    &error.message[..error.message.floor_char_boundary(MAX_BYTES)]
}
