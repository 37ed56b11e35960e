//! The two ways in: the gRPC SQL service and the MySQL protocol.
//!
//! Each turns its protocol's requests into calls on a [`Session`](crate::session::Session), and
//! neither parses a statement.

mod grpc;
mod listener;
mod literal;
mod login;
mod mysql;
mod shutdown;
mod throttle;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use unnestdb_common::budget::ClientMemory;
use unnestdb_common::context::CORES;
use unnestdb_common::{Error, Result};

use crate::parser::STACK_BYTES;
use crate::session::Engine;
use crate::state::MAX_CONNECTIONS;
use listener::{Capacity, Occupancy};
use shutdown::Shutdown;
use throttle::Throttle;
pub use tls::Tls;

/// A request of up to this size is not counted, so that KILL and DEALLOCATE always get through.
const FREE_REQUEST_BYTES: usize = 16 << 10;

/// Counts a request that has grown to `bytes` against the process's budget.
fn hold_request(memory: &mut ClientMemory, bytes: usize) -> Result<()> {
    memory.require(if bytes > FREE_REQUEST_BYTES { bytes } else { 0 }, "the request")
}

/// How long gRPC gets to send the last answers, once every statement has ended.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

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
    throttle: Throttle,
    /// Of both ports together.
    occupancy: Occupancy,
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
    let (shutdown, throttle, occupancy) = Default::default();
    let server = Arc::new(Server { engine, config, shutdown, throttle, occupancy });
    let connections = Capacity::now(&server).per_port;
    if connections < MAX_CONNECTIONS {
        tracing::warn!(
            connections,
            "the hard limit on open files lowers the connections that a port takes"
        );
    }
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

/// An error's message, cut to MySQL's limit. It may quote a value of any size, and clients keep it
/// in a fixed buffer or an HTTP/2 header.
fn client_message(error: &Error) -> &str {
    const MAX_BYTES: usize = 511;
    &error.message[..error.message.floor_char_boundary(MAX_BYTES)]
}
