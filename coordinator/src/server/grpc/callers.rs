//! Which clients are connected. A session outlasts its connections, but its row locks must not.

use std::collections::HashSet;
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

/// How long a connection that the server has ended waits for the client to end it too.
const LINGER: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Callers(Arc<Mutex<HashSet<SocketAddr>>>);

impl Callers {
    pub fn add(&self, stream: TcpStream) -> Caller {
        let address = stream.peer_addr().ok();
        self.0.lock().extend(address);
        Caller { stream, address, callers: self.clone(), linger: None }
    }

    pub fn has(&self, address: SocketAddr) -> bool {
        self.0.lock().contains(&address)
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
        self.address.map(|address| self.callers.0.lock().remove(&address));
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
        Pin::new(&mut self.stream).poll_read(task, into)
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
