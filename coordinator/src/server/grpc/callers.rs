//! Which clients are connected. A session outlasts its connections, but its row locks must not.
//!
//! A request is read whole before its password is checked, so what strangers send is bounded here.

use std::collections::HashMap;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};
use tonic::transport::server::{Connected, TcpConnectInfo};

use crate::server::MAX_REQUEST_BYTES;

/// How long a connection that the server has ended waits for the client to end it too.
const LINGER: Duration = Duration::from_secs(1);

/// What any connection may send before it has logged in.
const FREE_BYTES: usize = 64 << 10;
/// What all those that have not may send together, beyond that.
const STRANGERS_BYTES: usize = 4 * MAX_REQUEST_BYTES;

#[derive(Clone, Default)]
pub struct Callers(Arc<Mutex<Connections>>);

#[derive(Default)]
struct Connections {
    /// The bytes that each has sent, or `None` once it has logged in.
    sent: HashMap<SocketAddr, Option<usize>>,
    strangers_bytes: usize,
}

impl Connections {
    /// Tells whether the connection may go on.
    fn count(&mut self, address: SocketAddr, bytes: usize) -> bool {
        let Some(Some(sent)) = self.sent.get_mut(&address) else { return true };
        *sent += bytes;
        let charged = sent.saturating_sub(FREE_BYTES).min(bytes);
        self.strangers_bytes += charged;
        charged == 0 || self.strangers_bytes <= STRANGERS_BYTES
    }

    fn stop_counting(&mut self, address: SocketAddr) {
        let sent = self.sent.get_mut(&address).and_then(Option::take);
        self.strangers_bytes -= sent.unwrap_or(0).saturating_sub(FREE_BYTES);
    }
}

impl Callers {
    pub fn add(&self, stream: TcpStream) -> Caller {
        let address = stream.peer_addr().ok();
        self.0.lock().sent.extend(address.map(|address| (address, Some(0))));
        Caller { stream, address, callers: self.clone(), linger: None }
    }

    pub fn has(&self, address: SocketAddr) -> bool {
        self.0.lock().sent.contains_key(&address)
    }

    /// For a connection that has shown a password or a session's id.
    pub fn trust(&self, address: Option<SocketAddr>) {
        address.inspect(|&address| self.0.lock().stop_counting(address));
    }
}

/// A connection that is listed for as long as it is open.
pub struct Caller {
    stream: TcpStream,
    address: Option<SocketAddr>,
    callers: Callers,
    linger: Option<Pin<Box<Sleep>>>,
}

impl Drop for Caller {
    fn drop(&mut self) {
        if let Some(address) = self.address {
            let mut connections = self.callers.0.lock();
            connections.stop_counting(address);
            connections.sent.remove(&address);
        }
    }
}

impl Connected for Caller {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.stream.connect_info()
    }
}

type Polled<T> = Poll<io::Result<T>>;

impl AsyncRead for Caller {
    fn poll_read(mut self: Pin<&mut Self>, task: &mut Context, into: &mut ReadBuf) -> Polled<()> {
        let before = into.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(task, into))?;
        let bytes = into.filled().len() - before;
        let may_go_on = self.address.is_none_or(|own| self.callers.0.lock().count(own, bytes));
        Poll::Ready(if may_go_on { Ok(()) } else { Err(io::ErrorKind::OutOfMemory.into()) })
    }
}

impl AsyncWrite for Caller {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context, bytes: &[u8]) -> Polled<usize> {
        Pin::new(&mut self.stream).poll_write(task, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        task: &mut Context,
        slices: &[IoSlice],
    ) -> Polled<usize> {
        Pin::new(&mut self.stream).poll_write_vectored(task, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context) -> Polled<()> {
        Pin::new(&mut self.stream).poll_flush(task)
    }

    /// A closed socket answers the client's next frame with a reset, which would destroy the replies
    /// that are still on their way. So it reads on until the client has closed.
    fn poll_shutdown(self: Pin<&mut Self>, task: &mut Context) -> Polled<()> {
        let Self { stream, linger, .. } = self.get_mut();
        if linger.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(task))?;
        }
        let (linger, mut room) = (linger.get_or_insert_with(|| Box::pin(sleep(LINGER))), [0; 1024]);
        while linger.as_mut().poll(task).is_pending() {
            let mut ignored = ReadBuf::new(&mut room);
            ready!(Pin::new(&mut *stream).poll_read(task, &mut ignored))?;
            if ignored.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strangers_share_one_allowance_which_does_not_hold_up_small_requests() {
        let [greedy, late, small, known] = [1, 2, 3, 4].map(|port| ([127, 0, 0, 1], port).into());
        let sent = [greedy, late, small, known].map(|address| (address, Some(0))).into();
        let mut connections = Connections { sent, strangers_bytes: 0 };
        connections.stop_counting(known);
        assert!(connections.count(greedy, FREE_BYTES + STRANGERS_BYTES));
        assert!(!connections.count(late, FREE_BYTES + 1));
        assert!(connections.count(small, FREE_BYTES));
        assert!(connections.count(known, 2 * STRANGERS_BYTES));
        connections.stop_counting(greedy);
        connections.stop_counting(late);
        assert!(connections.count(small, STRANGERS_BYTES));
    }
}
