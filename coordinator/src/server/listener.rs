//! Accepts connections, and decides which of them there is room for.
//!
//! Each takes a file descriptor. Clients must leave enough of those for the coordinator to reach its
//! nodes and to spill, or every statement would fail once a crowd had connected.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;
use tokio::net::{TcpListener, TcpStream};
use tokio_stream::StreamExt;
use tonic::transport::server::TcpIncoming;
use unnestdb_common::{Code, Error, open_files};

use super::Server;
use crate::state::MAX_CONNECTIONS;

/// The gRPC connections that may be open only to be told that there is no room.
pub const MAX_REFUSED: usize = 64;
/// The standard streams, logs, listeners and the runtime, the monitoring port's connections, spill
/// files, and refused clients.
const OWN_FILES: usize = 32 + 128 + 128 + MAX_REFUSED;
/// The lines and the gRPC channels to one node.
const FILES_PER_NODE: usize = 64 + 2;

/// A failure to accept would recur at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
/// TCP probes a silent client after the first of these times, and then three times at the second.
const KEEPALIVE: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(5));

/// The most connections of clients.
#[derive(Debug, PartialEq)]
pub struct Capacity {
    in_all: usize,
    pub per_port: usize,
}

impl Capacity {
    pub fn now(server: &Server) -> Self {
        Self::of(open_files::limit(), server.engine.node_count())
    }

    fn of(files: usize, nodes: usize) -> Self {
        // A statement does without a line that cannot be opened, so many nodes need not shut all clients out.
        let in_all = files.saturating_sub(OWN_FILES + nodes * FILES_PER_NODE).max(files / 8);
        // A crowd on one port leaves an operator a way in by the other.
        Self { in_all, per_port: (in_all - in_all / 8).min(MAX_CONNECTIONS) }
    }
}

/// Counts the permits that hold a share of it.
#[derive(Default)]
pub struct Occupancy(Arc<()>);

impl Occupancy {
    fn take(&self, most: usize) -> Option<Arc<()>> {
        Some(self.0.clone()).filter(|share| Arc::strong_count(share) - 1 <= most)
    }
}

/// Held for as long as a connection is open.
pub struct ConnectionPermit {
    _shares: [Arc<()>; 2],
}

pub struct Listener {
    server: Arc<Server>,
    incoming: TcpIncoming,
    occupancy: Occupancy,
    /// Given up when the process has no descriptor left, so that a client can be accepted and told so.
    spare: Option<OwnedFd>,
}

impl Listener {
    /// A connection breaks if its client's machine has vanished, which frees that client's row locks.
    pub fn new(server: Arc<Server>, listener: TcpListener) -> Self {
        let incoming = (TcpIncoming::from(listener).with_nodelay(Some(true)))
            .with_keepalive(Some(KEEPALIVE.0))
            .with_keepalive_interval(Some(KEEPALIVE.1))
            .with_keepalive_retries(Some(3));
        Self { server, incoming, occupancy: Occupancy::default(), spare: spare() }
    }

    /// A connection without a permit must be refused with [`too_many_connections`].
    pub async fn accept(&mut self) -> (TcpStream, Option<ConnectionPermit>) {
        loop {
            match self.incoming.next().await.unwrap_or(Err(io::ErrorKind::NotConnected.into())) {
                Ok(stream) => return (stream, self.permit()),
                Err(error) => {
                    let is_full =
                        matches!(Errno::from_io_error(&error), Some(Errno::MFILE | Errno::NFILE));
                    if self.spare.take_if(|_| is_full).is_none() {
                        tracing::warn!("cannot accept a client: {error}");
                        tokio::time::sleep(ACCEPT_PAUSE).await;
                    }
                }
            }
        }
    }

    fn permit(&mut self) -> Option<ConnectionPermit> {
        self.spare = Some(self.spare.take().or_else(spare)?);
        let Capacity { in_all, per_port } = Capacity::now(&self.server);
        Some(ConnectionPermit {
            _shares: [self.occupancy.take(per_port)?, self.server.occupancy.take(in_all)?],
        })
    }
}

fn spare() -> Option<OwnedFd> {
    io::stderr().as_fd().try_clone_to_owned().ok()
}

pub fn too_many_connections() -> Error {
    Code::TooManyConnections.error("Too many connections")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_get_the_descriptors_that_the_coordinator_does_not_need() {
        assert_eq!(Capacity::of(1024, 3), Capacity { in_all: 474, per_port: 415 });
        assert_eq!(Capacity::of(1024, 30), Capacity { in_all: 128, per_port: 112 });
        assert_eq!(Capacity::of(4096, 3).per_port, MAX_CONNECTIONS);
    }
}
