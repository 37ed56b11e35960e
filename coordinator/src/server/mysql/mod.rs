//! The MySQL client/server protocol, on one blocking thread for each connection.
//!
//! `wire` frames packets, `handshake` lets a client in once it has given `proof` of its password,
//! and `connection` reads its commands. Those about prepared `statements` have their values in
//! `binary` form. `response` and `column` write the answers, and `sockets` notices a client that
//! leaves before its answer.

mod binary;
mod column;
mod connection;
mod handshake;
mod proof;
mod response;
mod sockets;
mod statements;
mod wire;

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_stream::StreamExt;
use unnestdb_common::Code;

use self::sockets::Sockets;
use self::wire::Wire;
use super::Server;
use crate::parser::STACK_BYTES;
use crate::session::MAX_CONNECTIONS;

/// A failure to accept, such as having no file descriptor left, would recur at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Accepts clients until it is dropped.
pub(super) async fn serve(server: Arc<Server>, listener: TcpListener) -> Infallible {
    let sockets = Arc::new(Sockets::default());
    tokio::select! {
        never = accept(&server, &sockets, listener) => never,
        never = sockets.watch() => never,
    }
}

async fn accept(server: &Arc<Server>, sockets: &Arc<Sockets>, listener: TcpListener) -> Infallible {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let mut connections = super::connections(listener);
    loop {
        let accepted = connections.next().await.unwrap_or(Err(io::ErrorKind::NotConnected.into()));
        if let Err(error) = accepted.and_then(|stream| admit(server, sockets, &places, stream)) {
            tracing::warn!("cannot accept a MySQL client: {error}");
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

fn admit(
    server: &Arc<Server>,
    sockets: &Arc<Sockets>,
    places: &Arc<Semaphore>,
    stream: TcpStream,
) -> io::Result<()> {
    let stream = stream.into_std()?;
    let Ok(place) = places.clone().try_acquire_owned() else {
        // The socket is still non-blocking, and its empty buffer has room for one short packet.
        let mut wire = Wire::new(stream);
        let refusal = Code::TooManyConnections.error("Too many connections");
        return response::send_error(&mut wire, &refusal);
    };
    stream.set_nonblocking(false)?;
    let (server, sockets) = (server.clone(), sockets.clone());
    let thread = std::thread::Builder::new().name("mysql-client".into()).stack_size(STACK_BYTES);
    thread.spawn(move || {
        if let Err(error) = connection::serve(&server, &sockets, stream) {
            tracing::debug!("a MySQL connection broke: {error}");
        }
        drop(place);
    })?;
    Ok(())
}
