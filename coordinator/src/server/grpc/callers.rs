//! Which clients are connected. A session outlasts its connections, but its row locks must not.

use std::collections::HashSet;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tonic::transport::server::{Connected, TcpConnectInfo};

#[derive(Clone, Default)]
pub struct Callers(Arc<Mutex<HashSet<SocketAddr>>>);

impl Callers {
    pub fn add(&self, stream: TcpStream) -> Caller {
        let address = stream.peer_addr().ok();
        self.0.lock().extend(address);
        Caller { stream, address, callers: self.clone() }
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

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context) -> Polled<()> {
        Pin::new(&mut self.stream).poll_shutdown(task)
    }
}
