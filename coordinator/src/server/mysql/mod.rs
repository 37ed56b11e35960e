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

use tokio::net::{TcpListener, TcpStream};

use self::sockets::Sockets;
use self::wire::Wire;
use super::Server;
use super::listener::{ConnectionPermit, Listener, too_many_connections};
use crate::parser::STACK_BYTES;

/// Accepts clients until it is dropped.
pub(super) async fn serve(server: Arc<Server>, listener: TcpListener) -> Infallible {
    let sockets = Arc::new(Sockets::default());
    tokio::select! {
        never = accept(&server, &sockets, listener) => never,
        never = sockets.watch() => never,
    }
}

async fn accept(server: &Arc<Server>, sockets: &Arc<Sockets>, listener: TcpListener) -> Infallible {
    let mut listener = Listener::new(server.clone(), listener);
    loop {
        let (stream, permit) = listener.accept().await;
        if let Err(error) = admit(server, sockets, stream, permit) {
            tracing::debug!("a new MySQL connection broke: {error}");
        }
    }
}

fn admit(
    server: &Arc<Server>,
    sockets: &Arc<Sockets>,
    stream: TcpStream,
    permit: Option<ConnectionPermit>,
) -> io::Result<()> {
    let stream = Arc::new(stream.into_std()?);
    if let Some(permit) = permit {
        stream.set_nonblocking(false)?;
        let (server, sockets, stream) = (server.clone(), sockets.clone(), stream.clone());
        let thread =
            std::thread::Builder::new().name("mysql-client".into()).stack_size(STACK_BYTES);
        let started = thread.spawn(move || {
            if let Err(error) = connection::serve(&server, &sockets, stream) {
                tracing::debug!("a MySQL connection broke: {error}");
            }
            drop(permit);
        });
        let Err(error) = started else { return Ok(()) };
        tracing::warn!("cannot start a thread for a MySQL client: {error}");
    }
    // This does not block, since the socket's empty buffer has room for one short packet.
    response::send_error(&mut Wire::new(stream)?, &too_many_connections())
}
